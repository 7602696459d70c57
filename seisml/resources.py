"""The cores and the memory that the machine, a container or a SLURM job allows."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def usable_cores(processes: int = 1) -> int:
    """For each of `processes` that share this machine, container or job."""
    shared = [os.cpu_count() or 1, _variable("SLURM_CPUS_ON_NODE")]
    for folder in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in _words(folder / name))
                shared.append(quota / period if quota > 0 else math.inf)
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else math.inf]
    # A batch script has the cores of all its tasks.
    if "SLURM_STEP_NUM_TASKS" in os.environ or "SLURM_CPUS_ON_NODE" not in os.environ:
        limits.append(_variable("SLURM_CPUS_PER_TASK"))
    return max(1, int(min(min(shared) / processes, *limits)))


def memory_limit() -> float:
    """The bytes that the processes of this machine, container or job may take together."""
    cores = min(_variable("SLURM_CPUS_ON_NODE"), os.cpu_count() or 1)
    limits = [
        _variable("SLURM_MEM_PER_NODE") * 2**20,
        _variable("SLURM_MEM_PER_CPU") * cores * 2**20,
    ]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(*_words(folder / name)))
    return min(limits)


def _variable(name: str) -> float:
    """Infinite if it is unset or zero, which SLURM uses for no limit."""
    text = os.environ.get(name, "")
    return (text.isdecimal() and int(text)) or math.inf


def _words(path: Path) -> list[str]:
    return path.read_text(encoding="ascii").split()


def _lines(name: str) -> list[str]:
    try:
        return (_PROCESS / name).read_text(errors="replace").splitlines()
    except OSError:
        return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup, version 1 or 2, and of those that enclose it."""
    groups = {}
    for line in _lines("cgroup"):
        _, names, path = line.split(":", 2)
        if controller in names.split(",") or not names:
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        fields = line.split()
        root, mount, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1]
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container may see its own group at the mount point, under the host's name for it.
            inside = groups[kind].is_relative_to(root)
            below = groups[kind].relative_to(root) if inside else PurePosixPath()
            yield from (mount / part for part in (below, *below.parents))


def wait_briefly() -> None:
    """For a process that only runs seisml, before torch is loaded. An idle OpenMP thread spins for
    milliseconds, and on a shared machine it then holds the core that its partner waits for."""
    if "torch" not in sys.modules and "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
