"""Checks the picks of a horizon against the data. Picks are in samples, and NaN where absent."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft
from torch import Tensor

from seisml.ops.nodes import ratio
from seisml.ops.strata import sample_at

_FARTHEST = 10
"""A pick moves by at most so many samples, which is more than half of most periods."""
_JUMP_PERIODS, _COMPARED_PERIODS = 0.4, 3
"""A step of the picks from so many periods may be a skipped cycle. The traces on its two sides are
compared over the second number each way."""
_CLEARLY_BETTER = 0.15
"""It is one if they correlate so much better without the step than with it."""


def nearest_event(traces: Tensor, picks: Tensor, event: str) -> Tensor:
    """Returns the nearest "peak", "trough" or "zero" crossing, between samples.

    Args:
        traces: (..., sample).
        picks: (..., 1). One with no such event near it stays.
        event: Which kind is wanted.
    """
    signed = -traces if event == "trough" else traces
    # An extreme is where the slope, which lies between the samples, crosses zero.
    values, offset = (signed, 0.0) if event == "zero" else (signed.diff(), 0.5)
    before, after = values[..., :-1], values[..., 1:]
    if event == "zero":
        is_event = ((before > 0) & (after <= 0)) | ((before < 0) & (after >= 0))
    else:
        is_event = (before > 0) & (after <= 0) & (signed[..., 1:-1] > 0)
    places = torch.arange(before.shape[-1], device=traces.device) + offset
    places = places + ratio(before.abs(), (before - after).abs())
    distance, nearest = (places - picks).abs().where(is_event, torch.inf).min(dim=-1, keepdim=True)
    return places.gather(-1, nearest).where(distance <= _FARTHEST, picks)


def false_steps(traces: Tensor, picks: Tensor, period: float) -> Tensor:
    """Returns the steps of a horizon that the data do not take, as (2, inline, crossline).

    Each is the step to the next inline or crossline, and 0 where it is small, or is a fault.

    Args:
        traces: (inline, crossline, sample).
        picks: (inline, crossline).
        period: The dominant period, in samples.
    """
    reach, found = round(_COMPARED_PERIODS * period), picks.new_zeros(2, *picks.shape)
    around = torch.arange(-reach, reach + 1, device=picks.device)
    rows = torch.arange(picks.numel(), device=picks.device).view_as(picks)
    for axis in (0, 1):
        steps = picks.diff(dim=axis)
        jumps = (steps.abs() > _JUMP_PERIODS * period).nonzero(as_tuple=True)
        here, there, times = rows[jumps], rows.roll(-1, axis)[jumps], picks[jumps][:, None] + around
        ours, flat, followed = (
            sample_at(traces.flatten(0, 1), row, at)
            for row, at in ((here, times), (there, times), (there, times + steps[jumps][:, None]))
        )
        gain = _correlation(ours, flat) - _correlation(ours, followed)
        found[axis][jumps] = steps[jumps] * (gain > _CLEARLY_BETTER)
    return found


def _correlation(a: Tensor, b: Tensor) -> Tensor:
    return ratio((a * b).sum(dim=-1), a.norm(dim=-1) * b.norm(dim=-1))


def skipped_cycles(steps: NDArray[np.float32], period: float) -> NDArray[np.bool_]:
    """Returns the traces that lie a cycle from most others, by a horizon's `false_steps`.

    The `steps` are summed by least squares, so an outline with gaps still closes. Half the `period`
    counts as a cycle.
    """
    sources = sum(np.diff(steps[axis], axis=axis, prepend=0) for axis in (0, 1))
    i, j = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in steps.shape[1:])
    offsets = fft.idctn(
        fft.dctn(sources) / np.minimum(i[:, None] + j, -1e-12) * (i[:, None] + j < 0)
    )
    return np.asarray(np.abs(offsets - np.median(offsets)) > period / 2)
