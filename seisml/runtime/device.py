"""Which device a run uses, and what it has room for."""

import gc
import math
import re
import socket
import warnings

import torch

from seisml.engine.process_group import ProcessGroup
from seisml.errors import InputError
from seisml.kernels.launch import require_cupy
from seisml.runtime.gpu_faults import why_no_gpu, why_unusable
from seisml.training.settings import Trainer

_DEVICE_SHARE = 0.5
_OUT_OF_MEMORY = re.compile(
    r"out.of.memory|can't allocate memory|not enough memory|_ALLOC(ATION)?_FAILED|MemoryAllocation"
    # cuFFT has no better word for a plan that does not fit.
    r"|CUFFT_INTERNAL_ERROR",
    re.IGNORECASE,
)


def gpu_count(accelerator: str) -> int:
    """The GPUs that a run may use; 0 means the CPU. Nothing is opened on any of them."""
    with warnings.catch_warnings(action="ignore"):  # `why_no_gpu` says it better
        if accelerator != "cpu" and torch.cuda.is_available():
            return torch.cuda.device_count()
    if accelerator in ("gpu", "cuda"):
        cause = why_no_gpu() or "No NVIDIA driver or visible GPU was found."
        raise InputError(f"A GPU was asked for, and torch sees none. {cause} Or set trainer=cpu.")
    return 0


def process_count(trainer: Trainer) -> int:
    """The processes on each machine."""
    if isinstance(trainer.devices, tuple):
        return len(trainer.devices)
    if trainer.devices in ("auto", -1):
        return max(gpu_count(trainer.accelerator), 1)
    return int(trainer.devices)


def require_gpus(trainer: Trainer, is_launched: bool) -> None:
    """A launcher may show each process only its own GPU."""
    gpus, asked = gpu_count(trainer.accelerator), trainer.devices
    if isinstance(asked, tuple) and max(asked) >= gpus:
        raise InputError(
            f"trainer.devices={list(asked)} names GPUs, counted from 0, and the run has {gpus}. "
            "Name others, or give a number of processes, as in trainer.devices=2."
        )
    if not is_launched and 0 < gpus < process_count(trainer):
        raise InputError(
            f"trainer.devices={asked}, and torch sees {gpus} GPUs. Ask for fewer, or set "
            "trainer=cpu."
        )


def choose_device(accelerator: str, local_rank: int | None = None) -> torch.device:
    """The GPU if there is one, for "auto". One that cannot be used is an error, not a fallback.

    Args:
        local_rank: the process's number on its machine; None takes torch's current GPU. A
            launcher may show each process only its own.
    """
    count = gpu_count(accelerator)
    if not count:
        return torch.device("cpu")
    require_cupy()
    index = torch.cuda.current_device() if local_rank is None else local_rank % count
    device = torch.device("cuda", index)
    if fault := why_unusable(device):
        raise InputError(f"{fault} Or set trainer=cpu.")
    return device


def processes_on(device: torch.device, processes: ProcessGroup) -> int:
    """How many of the run's processes use this process's GPU."""
    on_gpu = device.type == "cuda"
    identity = on_gpu and (socket.gethostname(), str(torch.cuda.get_device_properties(device).uuid))
    everyones = processes.gather(identity)
    return everyones.count(identity) if on_gpu else 1


def tile_limit(device: torch.device) -> float:
    """The bytes that a tile may take of the device's own memory."""
    if device.type != "cuda":
        return math.inf
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return _DEVICE_SHARE * (torch.cuda.mem_get_info(device)[0] + cached)


def is_out_of_memory(error: Exception) -> bool:
    """As torch, NumPy, CuPy, the driver, cuBLAS, cuFFT, cuDNN and cuSOLVER each say it."""
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or (
        isinstance(error, RuntimeError) and bool(_OUT_OF_MEMORY.search(str(error)))
    )


def release_memory(device: torch.device) -> None:
    """The driver and NVIDIA's libraries cannot use what torch keeps for later."""
    gc.collect()
    if device.type == "cuda":
        torch.backends.cuda.cufft_plan_cache[device.index].clear()
        torch.cuda.empty_cache()
