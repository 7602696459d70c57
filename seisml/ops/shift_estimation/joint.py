"""Solves the shifts of all stacks together, over windows that hold enough samples of the noise.

Each stack `x_k(t + u_k)` should equal the weighted mean of the others. Picks between pairs choose
the cycle, and Gauss-Newton steps refine them. Shifts are in samples, at the nodes of bins of
`SIDE` traces, with the stacks along the first axis.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from seisml.kernels.convolve import convolve_volume
from seisml.kernels.misfit import misfit as linearised
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.kernels.warp import warp
from seisml.ops.bins import between_bins, bin_spans, radius_in_bins
from seisml.ops.disagreement import Weigher
from seisml.ops.nodes import Nodes, local_ratio, ratio, triangle
from seisml.ops.shift_estimation.pairs import shifts_between_pairs
from seisml.ops.shift_estimation.picking import Picker, Picks
from seisml.ops.shift_estimation.smoothing import mean_shifts
from seisml.ops.spans import whole_traces
from seisml.ops.stacking import normalised, total

SIDE = 4
"""The side of the bins in which shifts are solved, in traces. It is below the narrowest window."""
_WIDE_TRACES, _WIDE_PERIODS, _FITTED_PERIODS = 8, 4, 6
"""The least radius of the wide windows in traces, to which the noise's length adds, and the periods
over which shifts are picked and fitted in them. Chosen by hand; `benchmarks/thresholds.py` halves
and doubles them on other surveys."""
_WIDE_LAG_COST = 0.3
"""In noise, a peak a period away must correlate this much better than the nearest. Chosen by hand.
"""
_TRUSTED = (0.65, 0.8)
"""Between these correlations, which are SNRs of 3 and 6 dB, the narrow window's picks take over."""
_POOLED = (3, 16)
"""The radii, in bins and nodes, over which detail is tested for being confirmed. Chosen by hand."""
_HOLE = 2
"""The nodes each way that share a node's noise, one period, and so cannot confirm its shift."""
_OVER_RELAXATION = 1.5
"""A stack goes at most this many times the way to the mean of all. Noise in the slopes shortens a
step, so more than 1 converges sooner, and from 2 it would not converge in clean data."""
_CENTRING = 1
"""The radius, in bins, over which the mean shift is removed. It smooths over a stack's edge."""


class Equations(NamedTuple):
    """The linearised misfit of each bin, `stiffness * (u - pull / stiffness)^2`.

    A shift that all stacks share is free. Both fields are (stack, inline, crossline, node).

    Args:
        pull: The stiffness times the shift that the bin asks for.
        stiffness: The power of the reference's slope, over the variance of the noise.
    """

    pull: Tensor
    stiffness: Tensor

    def less(self, shifts: Tensor) -> "Equations":
        """Returns the equations that are left once something else has done these `shifts`."""
        return Equations(self.pull - self.stiffness * shifts, self.stiffness)


@dataclass(frozen=True)
class Step:
    """One update of the shifts.

    Args:
        kind: "smooth" forgets their detail. "fit" adds the shift that the window's misfit asks for.
            "detail" adds it only as far as samples that took no part in it agree, which is far in
            clean data.
        lateral: The window's radius, in bins.
        vertical: Its radius, in nodes.
    """

    kind: Literal["smooth", "fit", "detail"]
    lateral: float
    vertical: int

    @property
    def halo(self) -> int:
        """The traces that the step needs around a block."""
        return SIDE * (math.ceil(self.lateral) + _POOLED[0] * (self.kind == "detail") + _CENTRING)

    def __call__(self, shifts: Tensor, equations: Equations | Tensor, live: Tensor) -> Tensor:
        """Returns better `shifts` for the `equations`. Their mean is taken where `live` is 1."""
        pull, stiffness = equations
        sizes = self.lateral, self.vertical
        if self.kind == "smooth":
            return mean_shifts(shifts, stiffness, *sizes)
        misfit = _relative(pull - stiffness * shifts, stiffness)
        change = local_ratio(misfit, stiffness, *sizes)
        if self.kind == "detail":
            change *= local_ratio(*self.held_out(misfit, stiffness), *_POOLED).clamp_(0, 1)
        return _centred(shifts + change, live)

    def held_out(self, misfit: Tensor, stiffness: Tensor) -> tuple[Tensor, Tensor]:
        """Predicts each node's shift from the nodes above and below it, and tries that.

        Args:
            misfit: The pull that is left after the shifts so far.
            stiffness: As in `Equations`.

        Returns:
            The product of the prediction with the misfit, and the power of the prediction, both
            summed over the stacks. Their ratio is the share of the prediction that holds.
        """
        reach, across = max(self.vertical, _HOLE + 2), triangle(self.lateral)
        around = [tap * (abs(k - reach) > _HOLE) for k, tap in enumerate(triangle(reach))]
        guess = ratio(*(convolve_volume(v, across, across, around) for v in (misfit, stiffness)))
        return total(guess * misfit), total(guess * _relative(guess * stiffness, stiffness))


def _relative(pull: Tensor, stiffness: Tensor) -> Tensor:
    """Without the part that a shift of all stacks together would meet."""
    return pull - normalised(stiffness) * total(pull)


def _centred(shifts: Tensor, live: Tensor) -> Tensor:
    """Shifts that sum to zero keep events at the stacks' mean time."""
    return shifts - local_ratio(total(shifts * live), total(live), _CENTRING, 0)


@dataclass(frozen=True)
class JointShifts:
    """The parts of the method, for a caller that runs them over tiles or all at once.

    Args:
        picker: Has the narrow window, which suits clean data.
        noise_length: The noise's correlation length, in traces, from which the wide windows follow.
        stepout: The radius of the median of the narrow picks, in traces.
    """

    picker: Picker
    noise_length: float
    stepout: int = 6

    @property
    def nodes(self) -> Nodes:
        """The grid of the shifts."""
        return self.picker.nodes

    @property
    def _wide(self) -> Picker:
        radius = max(round(_WIDE_TRACES + 0.7 * self.noise_length), self.picker.radius)
        window = max(_WIDE_PERIODS * self.nodes.period, self.picker.window)
        limits = self.picker.strength / 2, self.picker.min_confidence / 2
        return Picker(self.nodes, self.picker.search, window, radius, *limits, SIDE, _WIDE_LAG_COST)

    @property
    def _weigher(self) -> Weigher:
        return Weigher.for_noise(self.nodes, self.noise_length)

    @property
    def picking_halo(self) -> int:
        """The traces that `pick` needs around a block."""
        return SIDE * math.ceil(radius_in_bins(self._wide.radius, SIDE))

    def pick(self, stacks: Tensor, spans: Tensor) -> list[Picks]:
        """Picks between all pairs of `stacks` inside `spans`, in the narrow and the wide window."""
        return shifts_between_pairs(stacks, spans, self.picker, self._wide)

    @property
    def guessing_halo(self) -> int:
        """The traces that `guess` needs around a block."""
        return SIDE * max(2, self.stepout // SIDE)

    def guess(self, narrow: Tensor, confidence: Tensor, wide: Tensor, binned: Tensor) -> Tensor:
        """Returns the shifts to start from: the narrow picks in clean data, or else the wide ones.

        Args:
            narrow: (stack, inline, crossline, node) in bins, the narrow window's picks.
            confidence: Their correlations.
            wide: The wide window's picks.
            binned: (stack, inline, crossline, 2), the live samples of the bins.
        """
        live, cells = self.nodes.mask(binned), stencil(self.stepout // SIDE, square=True)
        narrow = steer(narrow, None, whole_traces(binned, self.nodes.count), cells)
        wide = mean_shifts(wide, live, 2, 3)
        mean = local_ratio(total(confidence * live), total(live), 2, 6)
        trust = ((mean - _TRUSTED[0]) / (_TRUSTED[1] - _TRUSTED[0])).clamp_(0, 1)
        return torch.lerp(wide, narrow, trust * live)

    @property
    def measuring_halo(self) -> int:
        """The traces that `measure` needs around a block."""
        return self._weigher.precision_halo

    def measuring_floats(self, stacks: int) -> float:
        """Returns the values that `measure` holds for each trace of so many `stacks`."""
        return (1.25 * stacks + 2) * self.nodes.samples + self._weigher.floats(stacks) / 2

    def precisions(self, aligned: Tensor, spans: Tensor) -> Tensor:
        """Returns one over the noise variance of the `aligned` stacks, inside their `spans`."""
        return self._weigher.precisions(aligned, spans)

    def measure(
        self, aligned: Tensor, precisions: Tensor, shifts: Tensor, spans: Tensor
    ) -> Equations:
        """Linearises the misfit.

        Args:
            aligned: (stack, inline, crossline, sample), after `shifts`.
            precisions: From the method of that name.
            shifts: The shifts so far.
            spans: (stack, inline, crossline, 2), the live samples.
        """
        nodes = self.nodes
        # Where there is no event, no misfit may ask for more than half a period.
        rows = linearised(aligned, precisions, nodes.step, spans, SIDE, nodes.period**-2)
        pull, stiffness = nodes.products(rows, torch.ones_like(rows))
        # This is the whole way to the others. Two stacks that both went it would swap places.
        to_mean = 1 - normalised(self.picker.live(spans))
        pull *= (_OVER_RELAXATION * to_mean).clamp_(max=1)
        return Equations(stiffness * shifts - pull, stiffness)

    def window(self, part: float) -> tuple[float, int]:
        """Returns the radii, in bins and nodes, of this `part` of the widest window of a fit."""
        width = max(3.0, (_WIDE_TRACES + self.noise_length) / SIDE)
        height = _FITTED_PERIODS * self.nodes.period
        return max(width * part - 1, 0), self.nodes.radius(height * part)

    @property
    def steps(self) -> list[Step]:
        """The updates that follow each measurement, from wide windows to narrow ones."""
        wide = self.window(1)
        details = [Step("detail", *self.window(part)) for part in (0.5, 0.5, 0.25, 0.25)]
        return [Step("smooth", *wide), *[Step("fit", *wide)] * 3, *details]

    def align(self, stacks: Tensor, spans: Tensor, passes: int = 2) -> Tensor:
        """Runs the whole method on stacks that fit in memory, and returns them aligned.

        Args:
            stacks: (stack, inline, crossline, sample).
            spans: (stack, inline, crossline, 2), their live samples.
            passes: How many times the misfit is measured.
        """
        narrow, wide = self.pick(stacks, spans)
        shifts = self.guess(narrow.shift, narrow.confidence, wide.shift, bin_spans(spans, SIDE))

        def aligned() -> Tensor:
            return warp(stacks, between_bins(shifts, SIDE, spans), self.nodes.step, spans)

        for _ in range(passes):
            images = aligned()
            equations = self.measure(images, self.precisions(images, spans), shifts, spans)
            for step in self.steps:
                shifts = step(shifts, equations, self.picker.live(spans))
        return aligned()
