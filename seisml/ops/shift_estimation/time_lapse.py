"""Measures time-lapse shifts, which are small and smooth, to a fraction of a sample."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_sum
from seisml.ops.shift_estimation.picking import Picker, Picks
from seisml.ops.shift_estimation.smoothing import mean_shifts
from seisml.ops.spans import live_spans

_SKIP_PERIODS = 0.4
"""A jump of this many periods between two traces counts as a skipped cycle. It lies just under the
half period beyond which the next cycle is nearer. A guess may cross faults, and gets twice that."""
_JUMP_PERIODS = 0.05
"""A guess that smoothing would move by one to two times this many periods is left unsmoothed.
Chosen by hand, as more than noise moves a semi-global pick."""
_UNTRUSTED_WEIGHT = 1e-3
"""The weight of a filled-in pick beside a perfect one. It counts only where no pick is trusted."""


class TimeShifts(NamedTuple):
    """The shifts of a monitor against its base. Each field is (inline, crossline, node).

    Args:
        shift: In samples, positive where the monitor is late.
        confidence: The correlation after the shift, and zero near a skipped cycle.
        skipped: True where a pick jumps by a cycle from one trace to the next.
        at_limit: True where the search was too short.
    """

    shift: Tensor
    confidence: Tensor
    skipped: Tensor
    at_limit: Tensor


def time_shifts_halo(radius: int, has_guess: bool = False) -> int:
    """Returns the halo of `time_shifts` for its `radius`, which is less if it `has_guess`."""
    return (3 if has_guess else 4) * radius + 1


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
    """Picks, fills and smooths the shifts of a monitor, in two passes.

    Where the waveforms differ, as they do inside a changed reservoir, a correlation peak is no
    shift, so the shift is interpolated there. The second pass, on the aligned monitor, removes the
    bias that a peak has between two lags.

    Args:
        monitor: (inline, crossline, sample).
        base: Of the same shape.
        nodes: The grid of the result.
        search: The largest shift either way, in samples.
        window: The length of the correlation window, in samples.
        radius: Its half-width, in traces.
        min_confidence: The correlation above which a pick is trusted.
        guess: Shifts at the nodes, in the right cycle, which take the place of the first pass.
    """
    picker = Picker(nodes, search, window, radius, 0, min_confidence)
    sizes = radius, nodes.radius(window / 2)

    if guess is None:
        picks = picker(monitor, base)
        first = smoothed_picks(picks, picker)
        trusted = picks.shift.where(picks.confidence > min_confidence, torch.nan)
    else:
        live = nodes.mask(live_spans(base))
        smooth, trusted = mean_shifts(guess, live, *sizes), guess.where(live > 0, torch.nan)
        # What smoothing would change by much is no noise, but a jump at a fault.
        is_fault = ((guess - smooth).abs() / (_JUMP_PERIODS * nodes.period) - 1).clamp_(0, 1)
        first = torch.lerp(smooth, guess, is_fault)
    rest = replace(picker, search=max(nodes.period / 4, 1))(warp(monitor, first, nodes.step), base)
    skipped = _jumps(trusted, (1 if guess is None else 2) * _SKIP_PERIODS * nodes.period)
    is_clear = local_sum(skipped.float(), 2 * radius, nodes.radius(window)) == 0
    return TimeShifts(
        first + smoothed_picks(rest, picker),
        rest.confidence * is_clear,
        skipped,
        trusted.abs() > search,
    )


def smoothed_picks(picks: Picks, picker: Picker) -> Tensor:
    """Returns the mean of the trusted `picks` over the window of their `picker`."""
    weights = picks.confidence.square() * (picks.confidence > picker.min_confidence)
    sizes = picker.radius, picker.nodes.radius(picker.window / 2)
    return mean_shifts(picks.shift, weights + _UNTRUSTED_WEIGHT, *sizes)


def _jumps(shifts: Tensor, least: float) -> Tensor:
    """Returns true where a shift differs by over `least` from the trace before, on either axis."""
    steps = [shifts.diff(dim=axis, prepend=shifts.narrow(axis, 0, 1)).abs() for axis in (0, 1)]
    return (steps[0] > least) | (steps[1] > least)
