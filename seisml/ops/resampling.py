"""Coarser and finer sampling along the last axis, by a whole factor, with a windowed sinc."""

import math
from collections.abc import Sequence

import numpy as np
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.tables import table, upload

REACH = 4
"""The half-length of the sinc, in coarse samples. The shipped network was trained with it."""


def _taps(factor: int) -> list[float]:
    places = [k / factor for k in range(1 - REACH * factor, REACH * factor)]
    sincs = [math.sin(math.pi * x) / (math.pi * x) if x else 1.0 for x in places]
    return [
        sinc * math.cos(math.pi * x / REACH / 2) ** 2 for sinc, x in zip(sincs, places, strict=True)
    ]


def decimated(volume: Tensor, factor: int) -> Tensor:
    """Returns every `factor`-th sample of a (..., sample) `volume`, without aliasing."""
    smooth = convolve(volume, [tap / factor for tap in _taps(factor)], -1)
    return smooth[..., ::factor].contiguous()


def interpolated(volume: Tensor, factor: int, samples: int) -> Tensor:
    """Undoes `decimated` for the band that it kept. It has gradients.

    Args:
        volume: (..., sample), decimated.
        factor: The decimation.
        samples: The length of the result.
    """
    # Row j of this matrix gives the fine samples from the coarse one j - REACH + 1 further on.
    taps = table([0.0, *_taps(factor)], volume.device).view(2 * REACH, factor).flip(0)
    around = functional.pad(volume, (REACH - 1, REACH)).unfold(-1, 2 * REACH, 1)
    return (around @ taps).flatten(-2)[..., :samples]


def interpolate_axes(
    field: Tensor, places: Sequence[np.ndarray], first_axis: int | None = None
) -> Tensor:
    """Interpolates a coarse field linearly, one axis at a time. It is constant beyond its ends.

    Args:
        field: Any shape.
        places: For each of some adjacent axes, the fractional indices that are wanted along it.
        first_axis: The first of those axes, counted from the end. By default they are the last.
    """
    for axis, indices in enumerate(places, start=first_axis or -len(places)):
        at = upload(indices.clip(0, field.shape[axis] - 1), field.device)
        above, below = (field.index_select(axis, k.long()) for k in (at.floor(), at.ceil()))
        field = above + (below - above) * at.frac().to(field.dtype).view(-1, *[1] * (-1 - axis))
    return field
