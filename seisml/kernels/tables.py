"""Brings small arrays, such as a filter's taps, to a device without making it wait."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor


def table(values: Any, device: torch.device, dtype: type = np.float32) -> Tensor:
    """`values` as a tensor, which is shared and must not be changed.

    A copy to a GPU waits for all the work before it, so each table is copied only once.
    """
    array: np.ndarray = np.asarray(values, dtype)
    return _uploaded(array.tobytes(), array.dtype, array.shape, device)


@functools.lru_cache(maxsize=256)
def _uploaded(content: bytes, dtype: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # or a later caller could not take gradients through it
        return torch.from_numpy(np.frombuffer(content, dtype).reshape(shape).copy()).to(device)


def upload(values: np.ndarray, device: torch.device) -> Tensor:
    """For what changes from tile to tile. From pinned memory, the copy waits for nothing."""
    tensor = torch.from_numpy(np.ascontiguousarray(values))
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)


def to_host(tensors: Sequence[Tensor]) -> list[np.ndarray]:
    """Copies tensors of one type from their device, with a single wait for it."""
    if not tensors or tensors[0].is_cpu:
        return [tensor.numpy().copy() for tensor in tensors]
    joined = torch.cat([tensor.flatten() for tensor in tensors]).cpu()
    pieces = joined.split([tensor.numel() for tensor in tensors])
    return [piece.view(tensor.shape).numpy() for piece, tensor in zip(pieces, tensors, strict=True)]
