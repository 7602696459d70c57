"""Smooth interpolation across the holes of a map."""

import torch
import torch.nn.functional as functional
from torch import Tensor

_RELAXATIONS = 20
"""The smoothing steps at each scale. They need only remove the kinks that the coarser scale left.
"""


def fill_holes(values: Tensor, known: Tensor) -> Tensor:
    """Fills the holes of maps, as if a membrane were stretched over them.

    Args:
        values: (..., inline, crossline, channel), and the shape of the result.
        known: (..., inline, crossline, 1), false in the holes. A map with nothing known becomes
            zeros.
    """
    maps = values.where(known, 0).reshape(-1, *values.shape[-3:]).movedim(-1, 1)
    mask = known.reshape(-1, *known.shape[-3:]).movedim(-1, 1)
    return _filled(maps, mask).movedim(1, -1).reshape(values.shape)


def _filled(maps: Tensor, known: Tensor) -> Tensor:
    """Starts from the filled map of half the size, so that a wide hole needs few relaxations."""
    size = maps.shape[-2:]
    if max(size) == 1:
        return maps
    halved = (size[0] + 1) // 2, (size[1] + 1) // 2
    share = functional.adaptive_avg_pool2d(known.to(maps.dtype), halved)
    coarse = functional.adaptive_avg_pool2d(maps, halved) / share.clamp(min=1e-6)
    guess = functional.interpolate(_filled(coarse, share > 0), size, mode="bilinear")
    for _ in range(_RELAXATIONS):
        padded = functional.pad(torch.where(known, maps, guess), (1, 1, 1, 1), mode="replicate")
        guess = functional.avg_pool2d(padded, 3, 1)
    return torch.where(known, maps, guess)
