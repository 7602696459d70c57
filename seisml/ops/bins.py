"""Square bins of traces, for fields that are smooth sideways. Axes end in (inline, crossline, n).

Bins count from the first trace, so a tile must start on a multiple of `side`.
"""

import torch
import torch.nn.functional as functional
from torch import Tensor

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


def bin_means(field: Tensor, weights: Tensor, side: int) -> Tensor:
    return ratio(total(_members(field * weights, side)), total(_members(weights, side)))


def at_traces(field: Tensor, side: int, shape: tuple[int, ...]) -> Tensor:
    """Each trace of a grid of `shape` gets the value of its bin."""
    for axis, size in zip((-2, -3), reversed(shape), strict=True):
        field = field.index_select(axis, torch.arange(size, device=field.device) // side)
    return field
