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
from seisml.ops.alignment import Picker, Picks, shifts_between_pairs
from seisml.ops.bins import between_bins, bin_spans, radius_in_bins
from seisml.ops.disagreement import Weigher
from seisml.ops.nodes import Nodes, local_sum, ratio, triangle
from seisml.ops.spans import whole_traces
from seisml.ops.stacking import normalised, total

SIDE = 4
_WIDE_LAG_COST = 0.3
"""In noise, a peak a period away must be this much higher than the nearest to be believed."""
_TRUSTED = (0.65, 0.8)
"""Between these correlations, the picks of the narrow window take over from the wide one's."""
_POOLED, _HOLE = (3, 16), 2
_CENTRING = 1


class Equations(NamedTuple):
    """A bin's misfit is `stiffness * (u - pull / stiffness)**2`, less a shift that all share."""

    pull: Tensor
    stiffness: Tensor


@dataclass(frozen=True)
class Step:
    """One update of the shifts, over `lateral` bins and `vertical` nodes each way.

    "smooth" forgets their detail. "fit" adds the shift that the window's misfit asks for. "detail"
    adds it only as far as samples that took no part in it agree, which is far in clean data.
    """

    kind: Literal["smooth", "fit", "detail"]
    lateral: float
    vertical: int

    @property
    def halo(self) -> int:
        return SIDE * (math.ceil(self.lateral) + _POOLED[0] * (self.kind == "detail") + _CENTRING)

    def __call__(self, shifts: Tensor, equations: Equations, live: Tensor) -> Tensor:
        pull, stiffness = equations
        sizes = self.lateral, self.vertical
        if self.kind == "smooth":
            return ratio(local_sum(stiffness * shifts, *sizes), local_sum(stiffness, *sizes))
        shares, misfit = normalised(stiffness), pull - stiffness * shifts
        misfit -= shares * total(misfit)
        change = ratio(local_sum(misfit, *sizes), local_sum(stiffness, *sizes))
        if self.kind == "detail":
            change *= self._confirmed(misfit, stiffness, stiffness * (1 - shares))
        return _centred(shifts + change, live)

    def _confirmed(self, misfit: Tensor, stiffness: Tensor, own: Tensor) -> Tensor:
        """The share of the shift from above and below a node that holds at the node itself."""
        reach, across = max(self.vertical, _HOLE + 2), triangle(self.lateral)
        around = [tap * (abs(k - reach) > _HOLE) for k, tap in enumerate(triangle(reach))]
        guess = ratio(*(convolve_volume(v, across, across, around) for v in (misfit, stiffness)))
        found, expected = total(guess * misfit), total(guess.square() * own)
        return ratio(local_sum(found, *_POOLED), local_sum(expected, *_POOLED)).clamp_(0, 1)


def _centred(shifts: Tensor, live: Tensor) -> Tensor:
    """Shifts that sum to zero keep events at the stacks' mean time."""
    sums = (local_sum(total(own), _CENTRING, 0) for own in (shifts * live, live))
    return shifts - ratio(*sums)


@dataclass(frozen=True)
class JointShifts:
    """`picker` has the narrow window, which suits clean data. The wide windows follow from
    `noise_length`, the noise's correlation length in traces. `stepout` is that of a median."""

    picker: Picker
    noise_length: float
    stepout: int = 6

    @property
    def nodes(self) -> Nodes:
        return self.picker.nodes

    @property
    def _wide(self) -> Picker:
        radius = max(round(8 + 0.7 * self.noise_length), self.picker.radius)
        window = max(4 * self.nodes.period, self.picker.window)
        limits = self.picker.strength / 2, self.picker.min_confidence / 2
        return Picker(self.nodes, self.picker.search, window, radius, *limits, SIDE, _WIDE_LAG_COST)

    @property
    def _weigher(self) -> Weigher:
        return Weigher.for_noise(self.nodes, self.noise_length)

    @property
    def picking_halo(self) -> int:
        return SIDE * math.ceil(radius_in_bins(self._wide.radius, SIDE))

    def pick(self, stacks: Tensor, spans: Tensor) -> list[Picks]:
        """With the narrow window, and with the wide one."""
        return shifts_between_pairs(stacks, spans, self.picker, self._wide)

    @property
    def guessing_halo(self) -> int:
        return SIDE * max(2, self.stepout // SIDE)

    def guess(self, narrow: Tensor, confidence: Tensor, wide: Tensor, binned: Tensor) -> Tensor:
        """The shifts to start from. `confidence` is that of the `narrow` picks, and `binned` has
        the spans of the bins."""
        live, cells = self.nodes.mask(binned), stencil(self.stepout // SIDE, square=True)
        narrow = steer(narrow, None, whole_traces(binned, self.nodes.count), cells)
        wide = ratio(local_sum(wide * live, 2, 3), local_sum(live, 2, 3))
        mean = ratio(*(local_sum(total(own), 2, 6) for own in (confidence * live, live)))
        trust = ((mean - _TRUSTED[0]) / (_TRUSTED[1] - _TRUSTED[0])).clamp_(0, 1)
        return torch.lerp(wide, narrow, trust * live)

    @property
    def measuring_halo(self) -> int:
        return self._weigher.precision_halo

    def measuring_floats(self, stacks: int) -> float:
        return (1.25 * stacks + 2) * self.nodes.samples + self._weigher.floats(stacks) / 2

    def measure(self, aligned: Tensor, shifts: Tensor, spans: Tensor) -> Equations:
        """Linearises the misfit of stacks that have been `aligned` by `shifts`."""
        nodes, precisions = self.nodes, self._weigher.precisions(aligned, spans)
        # Where there is no event, no misfit may ask for more than half a period.
        rows = linearised(aligned, precisions, nodes.step, spans, SIDE, nodes.period**-2)
        pull, stiffness = nodes.products(rows, torch.ones_like(rows))
        return Equations(stiffness * shifts - pull, stiffness)

    @property
    def steps(self) -> list[Step]:
        """What follows each measurement."""
        width, height = max(3.0, (8 + self.noise_length) / SIDE), 6 * self.nodes.period
        wide, half, quarter = (
            (max(width * part - 1, 0), self.nodes.radius(height * part)) for part in (1, 0.5, 0.25)
        )
        details = [Step("detail", *sizes) for sizes in (half, half, quarter, quarter)]
        return [Step("smooth", *wide), *[Step("fit", *wide)] * 3, *details]

    def align(self, stacks: Tensor, spans: Tensor, passes: int = 2) -> Tensor:
        """The whole method, on stacks that fit in memory."""
        narrow, wide = self.pick(stacks, spans)
        shifts = self.guess(narrow.shift, narrow.confidence, wide.shift, bin_spans(spans, SIDE))

        def aligned() -> Tensor:
            return warp(stacks, between_bins(shifts, SIDE, spans), self.nodes.step, spans)

        for _ in range(passes):
            equations = self.measure(aligned(), shifts, spans)
            for step in self.steps:
                shifts = step(shifts, equations, self.picker.live(spans))
        return aligned()
