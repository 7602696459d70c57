"""The stages that tie a monitor to its base with the estimators of `ops.tie`.

Those see the design window alone. So each stage carries what they find on below it, where a real
change must survive: a lateral move holds down the trace, and a wavelet from the window's end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from seisml.io.geometry.axis import Axis
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops.analytic import unrotate
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.tie import displacement, moves, wavelets
from seisml.ops.tie.bulk import bulk_tie
from seisml.ops.tie.gains import bulk_gains, gain_curves
from seisml.ops.tie.overlaps import Overlap, TimeWindows, all_overlaps
from seisml.stages.matching.operators import Wiener
from seisml.stages.matching.pair import DesignData
from seisml.stages.matching.stage import Gain, LocalStage, Stage
from seisml.stages.run import Run

_TO_THE_BASE = np.array([1, 1])
"""The anchors of the monitor and of the base."""
_STEPS = 3
"""The Gauss-Newton steps to a bulk move or a drift. Each is good for under a trace or a sample."""
_GAIN_PERIODS = 5
"""The length of a gain's windows, in periods. It is half of the usual one, so that a design window
holds several."""


def _overlap(x: Tensor, design: DesignData, periods: float = TimeWindows.periods) -> Overlap:
    """The monitor and the base where they are fitted, in runs along the patches' longer side."""
    pair = (torch.stack([x, design.base]) * design.training)[..., design.rows].cpu()
    pair = pair.transpose(2, 3) if pair.shape[2] > pair.shape[3] else pair
    runs, (across, along) = pair.flatten(1, 2).contiguous(), pair.shape[2:4]
    windows = TimeWindows(Nodes(runs.shape[-1], design.period), periods)
    return all_overlaps(runs, (along, across * len(x)), windows)[0]


def _slope(x: Tensor, design: DesignData) -> Tensor:
    half = torch.full_like(x, 0.25)
    return 2 * (warp(x, half) - warp(x, -half)) * design.training


def _delay(x: Tensor, design: DesignData, shape: Tensor | float) -> float:
    """The multiple of a delay of this `shape` that the monitor still has, if it is a small one."""
    change = _slope(x, design) * shape
    return float(ratio((change * (design.base - x)).sum(), change.square().sum()))


@dataclass(frozen=True, kw_only=True)
class SignalLevel(Gain):
    """One factor that makes the monitor's signal as loud as the base's, whatever noise each has.

    The other stages match the RMS. That dims a noisier monitor, and every reflector would then show
    in the difference.
    """

    name, title, shrinks = "level", "Signal level", False

    @classmethod
    def measured(cls, x: Tensor, design: DesignData) -> Self:
        """Returns the stage for the matched monitor `x`, by its `design` data."""
        overlap = _overlap(x, design)
        return cls(scale=float(bulk_gains([overlap], _TO_THE_BASE, overlap.noise_length())[0]))


@dataclass(frozen=True, kw_only=True)
class BulkShift(Stage):
    """Removes one delay and one phase rotation from the whole monitor.

    Args:
        shift: The delay, in samples.
        phase: The lead, in radians.
    """

    name, title = "phase", "Bulk shift and phase"
    shift: float
    phase: float

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        search = run.in_samples("search.bulk", run.settings.search.bulk, 4 * design.period)
        base = design.base * design.training

        def measured(phase: float, shift: float) -> tuple[float, float]:
            moved = unrotate(x, phase, design.period, shift) * design.training
            pair = torch.stack([moved, base])[..., design.rows].flatten(1, -2)
            later, turned, _ = bulk_tie(pair.cpu(), design.period, search)
            return later, turned

        def as_delay(shift: float, phase: float) -> float:
            return shift - phase / math.tau * design.period

        # The window's ends pull a large shift toward zero, so what is left is measured again.
        shift, phase = measured(0, 0)
        delay = as_delay(shift, phase)
        yield cls(shift=delay + as_delay(*measured(0, delay)), phase=0.0)
        later, turned = measured(phase, shift)
        yield cls(shift=shift + later, phase=math.remainder(phase + turned, math.tau))

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return unrotate(x, self.phase, design.period, self.shift)

    def summary(self, axis: Axis) -> str:
        late = f"{self.shift * axis.interval:.2f} {axis.unit}"
        return f"late by {late}, phase {math.degrees(self.phase):.0f}°"


@dataclass(frozen=True, kw_only=True)
class Wavelet(Stage):
    """Gives the monitor the base's wavelet, frequency by frequency, so also across a ghost's notch.

    Args:
        responses: (zone, frequency, 2), the real and the imaginary part of each zone's filter.
        knots: The centre of each zone, on the scale of `DesignData.time`.
    """

    name, title, shrinks = "wavelet", "Wavelet", True
    responses: Sequence[Any]
    knots: Sequence[float]

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        overlap = _overlap(x, design)
        filters, _ = wavelets.design(
            [overlap], _TO_THE_BASE, overlap.noise_length(), is_cautious=False
        )
        zones = slice(None if filters.varies(0) else 1)
        responses = filters.responses[0, zones]
        yield cls(
            responses=np.stack([responses.real, responses.imag], axis=-1).tolist(),
            knots=design.time_at(design.rows.start + filters.knots[zones]).tolist(),
        )

    def _filters(self, knots: np.ndarray) -> wavelets.Filters:
        return wavelets.Filters(np.array([self.responses]) @ [1, 1j], knots)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return self._filters(design.sample_at(self.knots)).apply(0, x)

    def summary(self, axis: Axis) -> str:
        if not self._filters(np.array(self.knots)).change_any:
            return "no clear difference"
        return "one filter" if len(self.knots) == 1 else f"{len(self.knots)} filters in time"


@dataclass(frozen=True, kw_only=True)
class Position(LocalStage):
    """Removes a smooth lateral misplacement. Each trace's operator adds to the bulk move.

    Args:
        bulk: The move of the whole survey: in inlines, in crosslines and in samples. The last is
            left to the statics, and serves only the fit.
    """

    name, title, halo = "position", "Positioning", displacement.HALO + moves.STEADY_HALO
    bulk: Sequence[float]

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        stage = cls(radius=0, bulk=[0.0] * 3)
        for _ in range(_STEPS):
            equations = stage._equations(x, design).flatten(0, -2).sum(dim=0)
            more = moves.steady_moves(equations[None, None])[0, 0].tolist()
            stage = replace(stage, bulk=np.add(stage.bulk, [*more, 0]).tolist())
            later = _delay(stage._moved(x, design.live), design, 1)
            stage = replace(stage, bulk=np.add(stage.bulk, [0, 0, later]).tolist())
        on_a_trace, on_a_line, in_3d = (0,), (12, 40), (4, 10)
        radii = (on_a_trace, on_a_line, in_3d)[len(design.axes)]
        return (replace(stage, radius=radius) for radius in radii)

    @property
    def mixes(self) -> bool:
        return True

    def _equations(self, x: Tensor, design: DesignData) -> Tensor:
        x, base, live, mask = (
            v[..., design.rows].contiguous() for v in (x, design.base, design.live, design.training)
        )
        nodes = Nodes(x.shape[-1], design.period)
        return moves.steady_equations(self._moved(x, live), base, mask, nodes)

    def _moved(self, x: Tensor, live: Tensor) -> Tensor:
        *sideways, delay = table(self.bulk, x.device)
        return warp(displacement.displaced(x, live, sideways), delay.expand_as(x))

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        return moves.steady_moves(self._equations(x, design), self.radius).clamp_(-1, 1)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        whole = operators + table(self.bulk[:2], x.device)
        return displacement.displaced(x, design.live, whole.split(1, dim=-1))

    def summary(self, axis: Axis) -> str:
        found = f"{self.bulk[0]:z.2f} inlines and {self.bulk[1]:z.2f} crosslines off on average"
        return f"{found}, {super().summary(axis)}"


@dataclass(frozen=True, kw_only=True)
class Trend(Stage):
    """Removes a delay that grows linearly with time, and a gain that changes smoothly with it.

    Args:
        drift: The delay over the design window's length, in samples.
        decay: The linear loss over that length, as a natural logarithm.
        centre: Where both are zero, on the scale of `DesignData.time`.
        knots: Some times on that scale.
        bends: The logarithm of a further gain at each. Past the ends it is held.
    """

    name, title, shrinks = "trend", "Drift and decay", True
    extrapolates = True
    drift: float
    decay: float
    centre: float
    knots: Sequence[float] = (0.0,)
    bends: Sequence[float] = (0.0,)

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        powers = _slope(x, design).square().flatten(0, -2).sum(dim=0, dtype=torch.float64)
        centre = float(ratio(powers @ design.time.double(), powers.sum()))
        drifted = cls(drift=0.0, decay=0.0, centre=centre)
        for _ in range(_STEPS):
            more = _delay(drifted(x, design), design, design.time - centre)
            drifted = replace(drifted, drift=drifted.drift + more)

        # The spectrum changes with time, so another wavelet would pass for a part of the gain.
        y = drifted(x, design)
        y, gained = Wiener.classical(y, design)(y, design), replace(drifted, drift=0.0)
        for _ in range(2):  # a curve flattens at its ends, so its first line is too gentle
            # However slight it is here, a trend grows below. The held-out blocks judge it.
            knots, logs = _gain_curve(gained(y, design), design, is_cautious=False)
            line = np.polyfit(knots, logs, 1)
            gained = replace(gained, decay=gained.decay + float(line[0]))
        both, bends = replace(gained, drift=drifted.drift), logs - np.polyval(line, knots)
        bent = replace(both, knots=knots.tolist(), bends=bends.tolist())
        held = replace(bent, decay=0.0, bends=(bends + both.decay * (knots - centre)).tolist())
        yield from (drifted, gained, both, bent, held)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        time = design.time - self.centre
        bends = np.interp(np.arange(x.shape[-1]), design.sample_at(self.knots), self.bends)
        gain = (self.decay * time + table(bends, x.device)).exp()
        return warp(x, (self.drift * time).expand_as(x)).mul_(gain)

    def summary(self, axis: Axis) -> str:
        loss = self.decay + self.bends[-1] - self.bends[0]
        late, lost = self.drift * axis.interval, 20 * loss / math.log(10)
        curved = ", along a curve" if any(self.bends) else ""
        return f"{late:.2f} {axis.unit} later and {lost:.1f} dB weaker over the window{curved}"


@dataclass(frozen=True, kw_only=True)
class SignalDecay(Trend):
    """Removes a clear decay of the monitor's signal that noise has hidden from the NRMS.

    Where the monitor is noisy, the gain that restores its signal raises its noise as well.
    """

    name, title, shrinks = "decay", "Signal decay", False

    @classmethod
    def measured(cls, x: Tensor, design: DesignData) -> Self:
        """Returns the stage for the matched monitor `x`, by its `design` data."""
        knots, logs = _gain_curve(x, design, is_cautious=True)
        return cls(
            drift=0.0, decay=float(np.polyfit(knots, logs, 1)[0]), centre=float(knots.mean())
        )


def _gain_curve(x: Tensor, design: DesignData, is_cautious: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times that span the fitted samples, and the logarithm of the monitor's gain at each."""
    overlap = _overlap(x, design, _GAIN_PERIODS)
    curve = gain_curves([overlap], _TO_THE_BASE, overlap.noise_length(), is_cautious)[0]
    fitted = np.flatnonzero(overlap.runs[0].flatten(0, 1).any(dim=0))
    first, last = fitted[[0, -1]] if len(fitted) > 1 else (0, len(curve) - 1)
    places = np.linspace(first, last, len(overlap.windows.starts) + 2).round().astype(int)
    return design.time_at(design.rows.start + places), np.log(curve[places])
