"""Time-lapse shifts: small, smooth, and to be measured to a fraction of a sample."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.bridge import bridge
from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.shifts import shifts_at_nodes
from seisml.ops.spans import live_spans

_SKIP_PERIODS, _JUMP_PERIODS = 0.4, 0.05


class TimeShifts(NamedTuple):
    """At the nodes. `skipped` is true where a pick jumps by a cycle from one trace to the next,
    and `at_limit` where the search was too short."""

    shift: Tensor
    confidence: Tensor
    skipped: Tensor
    at_limit: Tensor


def time_shifts_halo(radius: int) -> int:
    return 4 * radius + 1


def time_shifts(
    monitor: Tensor,
    base: Tensor,
    nodes: Nodes,
    search: float,
    window: float,
    radius: int,
    min_confidence: float,
    guess: Tensor | None = None,
) -> TimeShifts:
    """The shifts at the nodes, in samples, positive where `monitor` is late.

    Where the waveforms differ, as they do inside a changed reservoir, a correlation peak is no
    shift, so the shift is interpolated there. A second pass on the aligned monitor removes the
    bias that a peak has between two lags.

    Args:
        guess: Shifts in the right cycle, which take the place of the first pass.
    """
    vertical = nodes.radius(window / 2)

    def smoothed(shift: Tensor, weight: Tensor) -> Tensor:
        return ratio(*(local_sum(v, radius, vertical) for v in (shift * weight, weight)))

    def measured(moving: Tensor, reach: float) -> tuple[Tensor, Tensor, Tensor]:
        shift, confidence = shifts_at_nodes(moving, base, nodes, reach, window, radius)
        trusted = confidence > min_confidence
        smooth = smoothed(bridge(shift, trusted), confidence.square() * trusted + 1e-3)
        return smooth, confidence, shift.where(trusted, torch.nan)

    if guess is None:
        first, _, picks = measured(monitor, search)
    else:
        live = nodes.mask(live_spans(base))
        smooth, picks = smoothed(guess, live), guess.where(live > 0, torch.nan)
        # What smoothing would change by much is no noise, but a jump at a fault.
        first = torch.lerp(
            smooth,
            guess,
            ((guess - smooth).abs() / (_JUMP_PERIODS * nodes.period) - 1).clamp_(0, 1),
        )
    rest, confidence, _ = measured(warp(monitor, first, nodes.step), max(nodes.period / 4, 1))
    skipped = torch.zeros_like(picks, dtype=torch.bool)
    for axis in (0, 1):
        jumps = picks.diff(dim=axis, prepend=picks.narrow(axis, 0, 1)).abs()
        skipped |= jumps > (_SKIP_PERIODS if guess is None else 2 * _SKIP_PERIODS) * nodes.period
    confidence *= local_sum(skipped.float(), 2 * radius, nodes.radius(window)) == 0
    return TimeShifts(first + rest, confidence, skipped, picks.abs() > search)
