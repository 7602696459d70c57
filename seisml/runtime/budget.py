"""The threads and the memory that each process of a run takes of what it is allowed."""

import math
import os

import torch

from seisml.engine.engine import SHARE
from seisml.engine.launcher import Launch
from seisml.resources import memory_limit, usable_cores
from seisml.runtime.device import process_count
from seisml.stages.settings import RunSettings

_USUAL_BYTES, _LEAST_BYTES = (2e9, 4e9), 1e8
_USUAL_SHARE = 0.25
"""Within that range, a run takes this share of a machine. Larger tiles have less halo to redo."""
_LARGEST_TILE = 8e9
"""Halos add little to such a tile, and none of its tensors has 2**31 values."""
_USABLE = 0.8
"""Of what the libraries leave. The rest is for tables of traces, and for files being written."""


def library_bytes() -> float:
    """What a process takes before any work. The CUDA build of torch is large on a CPU too."""
    return 1.2e9 if torch.version.cuda else 0.7e9


def _local_processes(settings: RunSettings, launch: Launch | None) -> int:
    return (launch and launch.local_size) or process_count(settings.trainer)


def thread_count(settings: RunSettings, launch: Launch | None) -> int:
    """No more than torch has now. OMP_NUM_THREADS overrules the limits."""
    threads = torch.get_num_threads()
    if "OMP_NUM_THREADS" not in os.environ:
        threads = min(threads, usable_cores(_local_processes(settings, launch) if launch else 1))
    return threads if launch else max(1, threads // process_count(settings.trainer))


def working_memory(
    settings: RunSettings, launch: Launch | None, device_tile: float = math.inf
) -> tuple[int, str | None]:
    """The bytes for each process, and a warning if they do not fit.

    Args:
        device_tile: The bytes that a tile may take on a GPU. `auto` makes room for it here.
    """
    processes, limit = _local_processes(settings, launch), memory_limit()
    usual = min(max(_USUAL_SHARE * limit / processes, _USUAL_BYTES[0]), _USUAL_BYTES[1])
    if device_tile < math.inf:
        usual = max(usual, min(device_tile, _LARGEST_TILE) / SHARE)
    room = limit / processes - library_bytes()
    memory = settings.memory_bytes or max(min(_USABLE * room, usual), _LEAST_BYTES)
    if memory <= room:
        return int(memory), None
    needed = processes * (memory + library_bytes())
    remedy = "Lower memory=, or ask" if room > _LEAST_BYTES else "Ask"
    return int(memory), (
        f"This machine, container or job allows {limit / 1e9:.2g} GB, and the run may need "
        f"{needed / 1e9:.2g} GB with its libraries, so the system may kill it. {remedy} for more."
    )
