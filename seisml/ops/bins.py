"""Square bins of traces, for fields that are smooth sideways. Axes end in (inline, crossline, n).

Bins count from the first trace, so a tile must start on a multiple of `side`.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.ops.nodes import ratio
from seisml.ops.spans import union_spans
from seisml.ops.stacking import total


def _members(field: Tensor, side: int) -> list[Tensor]:
    inlines, crosslines = field.shape[-3:-1]
    if inlines % side or crosslines % side:
        field = functional.pad(field, (0, 0, 0, -crosslines % side, 0, -inlines % side))
    return [field[..., i::side, j::side, :] for i in range(side) for j in range(side)]


def bin_spans(spans: Tensor, side: int) -> Tensor:
    """From the first live sample of any trace in a bin to the last."""
    return union_spans(torch.stack(_members(spans, side)))


def bin_sums(field: Tensor, side: int) -> Tensor:
    return total(_members(field, side))


def bin_means(field: Tensor, side: int) -> Tensor:
    """Over all traces of a bin, dead ones too: a dip is measured there from its neighbours."""
    return bin_sums(field, side) / bin_sums(torch.ones_like(field[..., :1]), side)


def at_traces(field: Tensor, side: int, shape: Sequence[int]) -> Tensor:
    """Each trace of a grid of `shape` gets the value of its bin."""
    i, j = (torch.arange(size, device=field.device) // side for size in shape)
    bins = (i[:, None] * field.shape[-2] + j).flatten()
    return field.flatten(-3, -2).index_select(-2, bins).unflatten(-2, shape)


def between_bins(field: Tensor, side: int, spans: Tensor) -> Tensor:
    """Linear from bins of side 1, or of an even side, to the live traces of `spans`.

    The halo is `side // 2`.
    """
    if side == 1:
        return field
    # On the bins' values, a mean that is as wide as a bin is linear interpolation.
    alive = (spans[..., 1:] > 0).float()
    taps = [[0.5, *[1.0] * (side - 1), 0.5] if n > 1 else UNCHANGED for n in spans.shape[-3:-1]]
    steps = at_traces(field, side, spans.shape[-3:-1]).mul_(alive)
    whole = convolve_volume(alive, taps[0], taps[1], UNCHANGED)
    return convolve_volume(steps, taps[0], taps[1], UNCHANGED).mul_(ratio(alive, whole))


def radius_in_bins(radius: float, side: int) -> float:
    """That of a triangle over bins which is about as wide as one of `radius` over traces."""
    return max((radius + 1) / side - 1 - (side - 1) / 4, 0)
