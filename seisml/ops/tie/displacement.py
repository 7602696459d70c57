"""Moves a volume sideways by a field that changes from sample to sample."""

from collections.abc import Sequence

import torch
from torch import Tensor

from seisml.kernels.warp import TAPS, warp
from seisml.ops.nodes import local_ratio

LARGEST_MOVE = 3
"""The largest move that is removed, in traces. Steps from the slopes cannot see further."""
_FILLED = 2
"""The dead traces beside a live one that are filled in for the interpolator, which gives little
weight to any beyond."""
HALO = LARGEST_MOVE + TAPS // 2 + _FILLED
"""The traces each way that `displaced` reads."""


def displaced(volume: Tensor, live: Tensor, moves: Sequence[Tensor]) -> Tensor:
    """Returns `volume(i + u, j + v, t)`, by sinc interpolation along each lateral axis in turn.

    A dead sample counts as the mean of its live neighbours, and the survey's edge is continued.

    Args:
        volume: (..., inline, crossline, sample), zero where dead.
        live: Of the same shape, 1 or 0.
        moves: `u` and `v` in traces, each of which broadcasts to the volume.
    """
    volume = torch.where(live > 0, volume, local_ratio(volume, live, _FILLED, 0))
    for axis, move in zip((-3, -2), moves, strict=True):
        if volume.shape[axis] > 1:
            move = move.clamp(-LARGEST_MOVE, LARGEST_MOVE).expand_as(volume)
            volume = warp(volume.transpose(axis, -1), move.transpose(axis, -1)).transpose(axis, -1)
    return volume.contiguous().mul_(live)
