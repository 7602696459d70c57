"""Samples traces along surfaces, between their samples."""

import functools

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.tables import table
from seisml.kernels.warp import TAPS, sinc_weights
from seisml.ops.stacking import total

_PHASES = 2048
"""The fractions of a sample for which sinc weights are tabled. A position is then off by under
1/4000."""


def interval_positions(top: Tensor, base: Tensor, count: int) -> Tensor:
    """Returns (..., count) even positions through a layer, so a thicker one is squeezed to fit.

    Args:
        top: (...), in samples.
        base: (...), in samples.
        count: The number of positions, both ends among them.
    """
    shares = torch.linspace(0, 1, count, device=top.device, dtype=top.dtype)
    return top[..., None] + (base - top)[..., None] * shares


def sample_at(traces: Tensor, rows: Tensor, positions: Tensor) -> Tensor:
    """Reads traces between their samples, by sinc interpolation.

    Args:
        traces: (trace, sample).
        rows: (...), the number of the trace to read. It broadcasts against `positions[..., 0]`.
        positions: (..., n), in samples, and the shape of the result.
    """
    samples, whole = traces.shape[-1], positions.floor()
    phase = ((positions - whole) * _PHASES).round().long()
    weights = table(_sinc_table(), traces.device).T
    first, origin = whole.long() - (TAPS // 2 - 1), rows[..., None] * samples
    return total(
        weights[k][phase] * traces.take(origin + (first + k).clamp_(0, samples - 1))
        for k in range(TAPS)
    )


def fill_missing(objects: Tensor, live: Tensor) -> Tensor:
    """Gives the missing traces of each sub-cube the mean of its others, in place.

    Zeros there would make edges and holes a class of their own.

    Args:
        objects: (object, channel, inline, crossline, sample).
        live: (object, inline, crossline).
    """
    partial = ~live.flatten(1).all(dim=1)
    some, present = objects[partial], live[partial][:, None, :, :, None]
    mean = total((some * present).flatten(2, 3).unbind(2)) / present.sum(dim=(2, 3)).clamp(min=1)
    objects[partial] = torch.where(present, some, mean[:, :, None, None])
    return objects


@functools.cache
def _sinc_table() -> np.ndarray:
    weights = sinc_weights(np.linspace(0, 1, _PHASES + 1))
    weights[[0, -1]] = weights[[0, -1]].round()  # so that whole positions are exact
    return np.ascontiguousarray(weights, np.float32)
