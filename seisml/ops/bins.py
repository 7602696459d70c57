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
    """Returns each bin's span, from the first live sample of any of its traces to the last.

    Args:
        spans: (..., inline, crossline, 2), the live samples of every trace.
        side: The side of a bin, in traces.
    """
    return union_spans(torch.stack(_members(spans, side)))


def bin_sums(field: Tensor, side: int) -> Tensor:
    """Returns the sum of a field over each bin.

    Args:
        field: (..., inline, crossline, n), at every trace.
        side: The side of a bin, in traces.
    """
    return total(_members(field, side))


def bin_means(field: Tensor, side: int) -> Tensor:
    """Returns the mean of a field over each bin.

    Dead traces count too, since a dip is measured there from its neighbours.

    Args:
        field: (..., inline, crossline, n), at every trace.
        side: The side of a bin, in traces.
    """
    return bin_sums(field, side) / bin_sums(torch.ones_like(field[..., :1]), side)


def at_traces(field: Tensor, side: int, shape: Sequence[int]) -> Tensor:
    """Gives each trace the value of its bin.

    Args:
        field: (..., inline, crossline, n), in bins.
        side: The side of a bin, in traces.
        shape: The inlines and crosslines of the result.
    """
    i, j = (torch.arange(size, device=field.device) // side for size in shape)
    bins = (i[:, None] * field.shape[-2] + j).flatten()
    return field.flatten(-3, -2).index_select(-2, bins).unflatten(-2, shape)


def between_bins(field: Tensor, side: int, spans: Tensor) -> Tensor:
    """Interpolates a field linearly from bins to the live traces.

    The halo is `side // 2`.

    Args:
        field: (..., inline, crossline, n), in bins.
        side: The side of a bin, in traces. It is 1, or even.
        spans: (..., inline, crossline, 2), the live samples of every trace.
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
    """Returns the radius of a triangle over bins that is about as wide as one over traces.

    Args:
        radius: The radius in traces.
        side: The side of a bin, in traces.
    """
    return max((radius + 1) / side - 1 - (side - 1) / 4, 0)
