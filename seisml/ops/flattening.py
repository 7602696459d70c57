"""Residual event alignment across the offsets of gathers, which are (gather, offset, sample)."""

import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.gradients import without_gradients
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.shift_estimation.smoothing import mean_shifts
from seisml.ops.spans import live_spans, span_mask

_RADIUS = 2
"""The offsets each way in the correlation window. Chosen by hand: a moveout changes little over
five."""
_LEAST_CONFIDENCE = 0.4
"""The correlation above which a pick is trusted. Chosen by hand, a little above that for stacks."""
_PASSES = 2
"""The refinements against the stack. The second starts from a sharper stack than the first."""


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
        filled = Picker(nodes, reach, window, _RADIUS, 0, _LEAST_CONFIDENCE)(*lines).shift
        return filled.view(count, -1, nodes.count)[:, :fold] * live

    def smooth(shift: Tensor) -> Tensor:
        return mean_shifts(shift[:, None], live[:, None], 1, 1)[:, 0]

    earlier = functional.pad(gathers[:, :-1], (0, 0, 1, 0))
    shift = picked(gathers, earlier * masks, period / 4).cumsum(dim=1)
    nearest = live * (live.cumsum(dim=1) <= 2)
    for _ in range(_PASSES):
        aligned = warp(gathers, shift.clamp(-search, search), nodes.step, spans)
        others = (aligned.sum(dim=1, keepdim=True) - aligned) * masks
        shift = smooth(shift + picked(aligned, others, period / 3))
        shift = shift - ratio(*((v * nearest).sum(1, keepdim=True) for v in (shift, nearest)))
    return warp(gathers, shift.clamp_(-search, search), nodes.step, spans)
