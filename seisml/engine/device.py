"""Which device a run uses."""

import torch

from seisml.errors import InputError
from seisml.kernels.launch import require_cupy


def choose_device(accelerator: str) -> torch.device:
    """The GPU if there is one, for "auto". A GPU without CuPy is an error, not a fallback."""
    if accelerator == "cpu" or (accelerator == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            f"A GPU was asked for, and torch {torch.__version__} sees none. Run seisml doctor, or "
            "set trainer=cpu."
        )
    require_cupy()
    return torch.device("cuda", torch.cuda.current_device())
