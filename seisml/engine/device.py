"""Which device a run uses."""

import math

import torch

from seisml.errors import InputError
from seisml.kernels.launch import require_cupy

_DEVICE_SHARE = 0.5


def choose_device(accelerator: str, count: int = 1, rank: int = 0) -> torch.device:
    """The GPU if there is one, for "auto". A GPU without CuPy is an error, not a fallback."""
    if accelerator == "cpu" or (accelerator == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            f"A GPU was asked for, and torch {torch.__version__} sees none. Run seisml doctor, or "
            "set trainer=cpu."
        )
    require_cupy()
    if count > torch.cuda.device_count():
        raise InputError(
            f"trainer.devices={count}, and torch sees {torch.cuda.device_count()} GPUs. Ask for "
            "fewer, or set trainer=cpu."
        )
    if count > 1:
        torch.cuda.set_device(rank % count)
    return torch.device("cuda", torch.cuda.current_device())


def tile_limit(device: torch.device) -> float:
    """The bytes that a tile may take of the device's own memory."""
    return _DEVICE_SHARE * torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else math.inf


def is_out_of_memory(error: Exception) -> bool:
    """As torch, NumPy and CuPy each say it."""
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or (
        isinstance(error, RuntimeError) and "can't allocate memory" in str(error)
    )
