"""Residual event alignment across the offsets of gathers, which are (gather, offset, sample)."""

import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.bridge import bridge
from seisml.kernels.warp import warp
from seisml.ops.gradients import without_gradients
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.shifts import shifts_at_nodes
from seisml.ops.spans import live_spans, span_mask

_RADIUS, _LEAST_CONFIDENCE, _PASSES = 2, 0.4, 2


@without_gradients
def flatten_gathers(gathers: Tensor, period: float, search: float, window: float) -> Tensor:
    """Moves events to their time at the nearest offsets, by at most `search` samples.

    Traces must be in order of offset, with dead ones anywhere. Shifts are first added up from
    each trace to the next, which follows a moveout of more than a cycle, and then refined against
    the stack. They are smooth over a few offsets, so noise is not aligned into false events.

    Args:
        gathers: (gather, offset, sample), and the shape of the result.
        period: The dominant period, in samples.
        search: The largest shift, in samples.
        window: The length of the correlation window, in samples.
    """
    (count, fold, samples), nodes = gathers.shape, Nodes(gathers.shape[-1], period)
    spans = live_spans(gathers)
    masks, live = span_mask(spans, samples), nodes.mask(spans)

    def picked(moving: Tensor, reference: Tensor, reach: float) -> Tensor:
        # One line of all gathers, kept apart by dead traces.
        lines = [
            functional.pad(v, (0, 0, 0, _RADIUS)).view(1, -1, samples) for v in (moving, reference)
        ]
        shift, confidence = shifts_at_nodes(lines[0], lines[1], nodes, reach, window, _RADIUS)
        filled = bridge(shift, confidence > _LEAST_CONFIDENCE)
        return filled.view(count, -1, nodes.count)[:, :fold] * live

    def smooth(shift: Tensor) -> Tensor:
        parts = (local_sum(v[:, None], 1, 1)[:, 0] for v in (shift * live, live))
        return ratio(*parts)

    earlier = functional.pad(gathers[:, :-1], (0, 0, 1, 0))
    shift = picked(gathers, earlier * masks, period / 4).cumsum(dim=1)
    nearest = live * (live.cumsum(dim=1) <= 2)
    for _ in range(_PASSES):
        aligned = warp(gathers, shift.clamp(-search, search), nodes.step, spans)
        others = (aligned.sum(dim=1, keepdim=True) - aligned) * masks
        shift = smooth(shift + picked(aligned, others, period / 3))
        shift = shift - ratio(*((v * nearest).sum(1, keepdim=True) for v in (shift, nearest)))
    return warp(gathers, shift.clamp_(-search, search), nodes.step, spans)
