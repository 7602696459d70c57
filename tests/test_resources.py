"""Threads and memory under the limits of a container or a job."""

import os
import subprocess
import sys

import pytest
import torch
from jobs import job, run

from seisml import resources
from seisml.engine.launcher import Launch
from seisml.runtime.budget import library_bytes, thread_count, working_memory
from seisml.stages.settings import RunSettings
from seisml.training.settings import Trainer


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """64 cores and no cgroup, until the returned function mounts one."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMP_NUM"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(
        os, "sysconf", {"SC_PHYS_PAGES": 10**8, "SC_PAGE_SIZE": 1000}.get, raising=False
    )
    monkeypatch.setattr(resources, "_PROCESS", tmp_path)

    def mount(membership, root, kind, files):
        (tmp_path / "cgroup").write_text(f"{membership}\n")
        (tmp_path / "mountinfo").write_text(
            f"1 0 8:1 / / rw - ext4 disk rw\n9 1 0:5 {root} {tmp_path}/fs rw shared:4 - {kind}\n"
        )
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{text}\n")

    return mount


V1, V2 = "cgroup cgroup rw,cpu,cpuacct,memory", "cgroup2 cgroup2 rw"
QUOTA = {"cpu.cfs_quota_us": 250_000, "cpu.cfs_period_us": 100_000}
JOB = {"job/memory.max": 3 * 10**9, "job/step/memory.max": "max", "job/step/cpu.max": "max 100000"}


@pytest.mark.parametrize(
    ("group", "cores", "memory"),
    [
        (("0::/", "/", V2, {"cpu.max": "400000 100000", "memory.max": 2 * 10**9}), 4, 2e9),
        (("0::/", "/", V2, {"cpu.max": "50000 100000", "memory.max": "max"}), 1, 1e11),
        (("0::/job/step", "/", V2, JOB), 64, 3e9),
        (
            ("4:cpu,memory:/docker/a", "/docker/a", V1, QUOTA | {"memory.limit_in_bytes": 10**9}),
            2,
            1e9,
        ),
        (("4:cpu,memory:/", "/", V1, {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100}), 64, 1e11),
    ],
    ids=["container", "half a core", "job", "version 1", "unlimited"],
)
def test_cgroups(machine, group, cores, memory):
    machine(*group)
    assert (resources.usable_cores(), resources.memory_limit()) == (cores, memory)


@pytest.mark.parametrize(
    ("variables", "cores", "mebibytes"),
    [
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "MEM_PER_CPU": 500}, 8, 4000),
        ({"CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2, "STEP_NUM_TASKS": 4, "MEM_PER_NODE": 900}, 2, 900),
        ({"CPUS_PER_TASK": 3, "MEM_PER_NODE": 0}, 3, 1e11 / 2**20),
    ],
    ids=["batch script", "step", "all memory"],
)
def test_slurm_without_cgroups(monkeypatch, variables, cores, mebibytes):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (resources.usable_cores(), resources.memory_limit()) == (cores, mebibytes * 2**20)


def test_processes_share_the_limits(machine, monkeypatch):
    machine("0::/", "/", V2, {"cpu.max": "800000 100000", "memory.max": 6 * 10**9})
    monkeypatch.setattr(torch, "get_num_threads", lambda: 32)
    one, four = RunSettings(), RunSettings(trainer=Trainer(devices=4))
    assert working_memory(one, None) == (2 * 10**9, None)
    assert thread_count(one, None) == 8
    for settings, launch in ((four, None), (four, Launch(1, 4)), (one, Launch(1, 8, 1, 4))):
        memory, warning = working_memory(settings, launch)
        assert 5e9 < 4 * (memory + library_bytes()) < 6e9
        assert (thread_count(settings, launch), warning) == (2, None)
    monkeypatch.setenv("OMP_NUM_THREADS", "32")
    assert thread_count(one, None) == 32


@pytest.mark.parametrize(("limit", "taken"), [(4, 2), (8, 2), (12, 3), (64, 4)])
def test_auto_takes_a_quarter_of_the_machine_within_bounds(machine, limit, taken):
    machine("0::/", "/", V2, {"cpu.max": "max 100000", "memory.max": limit * 10**9})
    assert working_memory(RunSettings(), None) == (taken * 10**9, None)


def test_auto_makes_room_for_the_tile_that_a_gpu_can_hold():
    sizes = [working_memory(RunSettings(), None, tile)[0] for tile in (1e8, 4e9, 40e9)]
    assert sizes == pytest.approx([4e9, 12e9, 24e9])
    assert working_memory(RunSettings(memory="1GB"), None, 40e9) == (10**9, None)


def test_a_run_fits_its_container_or_warns_before_it_starts(machine, tmp_path, capsys):
    machine("0::/", "/", V2, {"cpu.max": "100000 100000", "memory.max": 2 * 10**9})
    settings = job("enhance", tmp_path / "in")
    metrics = run(settings, tmp_path / "auto").metrics
    assert metrics["memory_bytes"] + library_bytes() < 2e9
    assert (metrics["threads"], capsys.readouterr().err) == (1, "")
    assert run(settings, tmp_path / "set", memory="2GB").metrics["memory_bytes"] == 2e9
    assert "allows 2 GB" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("own", "spins"),
    [({}, "3000"), ({"GOMP_SPINCOUNT": "7"}, "7"), ({"OMP_WAIT_POLICY": "active"}, "None")],
)
def test_the_command_shortens_openmps_wait_unless_the_user_has_chosen(own, spins):
    code = "import os, seisml.cli; seisml.cli.main(['run', '--help'])\n"
    code += "print(os.getenv('GOMP_SPINCOUNT'))"
    others = {k: v for k, v in os.environ.items() if k not in ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY")}
    printed = subprocess.check_output([sys.executable, "-c", code], env=others | own, text=True)
    assert printed.split()[-1] == spins
