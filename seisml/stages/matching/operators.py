"""The deterministic stages. Each offers candidates fitted to a sample, and applies itself.

A stage holds plain values only, so a checkpoint stores it as its fields.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from seisml.io.geometry.axis import Axis
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops import matching, positioning
from seisml.ops.analytic import lags_needed, shift_and_phase, unrotate
from seisml.ops.infill import fill_holes
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.tie.gains import bulk_gains
from seisml.ops.tie.overlaps import BLOCKS, TimeWindows, all_overlaps
from seisml.stages.matching.pair import DesignData
from seisml.stages.run import Run

_LARGEST_LOCAL_GAIN = 4.0
"""The largest local gain either way, 12 dB, so that a nearly dead trace is not blown up. Chosen by
hand."""
_POSITION_STEPS = 3
"""The Gauss-Newton steps to the bulk move. Each is good for under a trace, and two traces are the
limit."""
_LOCAL_DAMPING = 10
"""A local filter's damping over the global one's, since a trace has far fewer samples. Chosen by
hand."""


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One operator in the chain that matches a monitor to its base.

    Args:
        scale: A factor that is applied last. A least-squares fit shrinks its result by the share of
            noise, so a stage that `shrinks` gets the scale that makes it as loud as the base again.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    is_local: ClassVar[bool] = False
    shrinks: ClassVar[bool] = False
    halo: ClassVar[int] = 0
    extrapolates: ClassVar[bool] = False
    """Whether all of it is a trend, in which what chance puts in grows below the window."""
    fits_as_it_goes: ClassVar[bool] = False
    redoes: ClassVar[str] = ""
    """The stage whose input this one takes, if it comes next after it."""
    scale: float = 1.0

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        """Yields the forms of this stage to choose among.

        Args:
            x: (patch, inline, crossline, sample), a sample of the monitor, to which they are
                fitted.
            design: The design data of those traces.
            run: Gives the settings.
        """
        yield cls()

    def __call__(self, x: Tensor, design: DesignData, operators: Tensor | None = None) -> Tensor:
        """Applies the stage to the monitor `x`, with its `design` data and local `operators`."""
        return self._apply(x, design, operators) * (self.scale * design.live)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return x

    @property
    def mixes(self) -> bool:
        """Whether it can smooth sideways."""
        return False

    @property
    def drifts(self) -> bool:
        """Whether it has terms that change with time, which a rival may do without."""
        return False

    def summary(self, axis: Axis) -> str:
        """Returns a few words on the stage for the report, in the unit of `axis`."""
        return ""

    def floats(self, samples: int) -> float:
        """Returns the most values that the stage holds for a trace of so many `samples`."""
        return 22 * samples


@dataclass(frozen=True, kw_only=True)
class LocalStage(Stage):
    """A stage with an operator for each trace. An operator of zeros changes nothing.

    Args:
        radius: The traces each way that an operator is fitted to.
    """

    is_local = True
    radius: int

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        """Fits the operators, as (..., value), to the monitor `x` with its `design` data."""
        raise NotImplementedError

    def known(self, design: DesignData) -> Tensor:
        """Returns (..., 1) flags of the traces with enough `design` window in or around them."""
        designed = design.training.amax(dim=-1, keepdim=True)
        around = local_sum(designed, self.radius, 0) / local_sum(
            torch.ones_like(designed), self.radius, 0
        )
        return (designed > 0) | (around > 0.3)

    def __call__(self, x: Tensor, design: DesignData, operators: Tensor | None = None) -> Tensor:
        if operators is None:
            operators = fill_holes(self.estimate(x, design), self.known(design))
        return super().__call__(x, design, operators)

    def summary(self, axis: Axis) -> str:
        return f"smoothed over {2 * self.radius + 1} traces" if self.radius else "trace by trace"


def _radii(design: DesignData, smooth: bool = False) -> Sequence[int]:
    if smooth:
        return [(0,), (12, 40), (4, 10)][len(design.axes)]
    return [(0,), (0, 1, 2, 4, 8, 16), (0, 1, 2, 4)][len(design.axes)]


@dataclass(frozen=True, kw_only=True)
class Gain(Stage):
    """One factor for the whole monitor, which makes it as loud as the base."""

    name, title, shrinks = "gain", "Gain", True

    def summary(self, axis: Axis) -> str:
        return f"times {self.scale:.4g}"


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
        pair = (torch.stack([x, design.base]) * design.training)[..., design.rows].cpu()
        pair = pair.transpose(2, 3) if pair.shape[2] > pair.shape[3] else pair
        runs, (across, along) = pair.flatten(1, 2).contiguous(), pair.shape[2:4]
        places = torch.arange(runs[0, ..., 0].numel()).view(runs.shape[1:3])
        windows = TimeWindows(Nodes(runs.shape[-1], design.period))
        extent = float(along), float(across * len(x))
        overlaps = all_overlaps(runs, places * BLOCKS // places.numel(), extent, windows)
        gains = bulk_gains(overlaps, np.array([1, 1]), overlaps[0].noise_length())
        return cls(scale=float(gains[0]))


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
        size = x.shape[-1] + 2 * lags_needed(search) + 1
        reference = torch.fft.rfft(design.base * design.training, size).conj()

        def measured(volume: Tensor) -> list[float]:
            cross = torch.fft.rfft(volume * design.training, size) * reference
            return list(map(float, shift_and_phase(cross.flatten(0, -2).sum(0), size, search)))

        # The window's ends pull a large shift toward zero, so what is left is measured again.
        peak, centre, phase = measured(x)
        yield cls(shift=peak + measured(unrotate(x, 0, design.period, peak))[0], phase=0.0)
        _, later, turned = measured(unrotate(x, phase, design.period, centre))
        yield cls(shift=centre + later, phase=math.remainder(phase + turned, math.tau))

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return unrotate(x, self.phase, design.period, self.shift)

    def summary(self, axis: Axis) -> str:
        late = f"{self.shift * axis.interval:.2f} {axis.unit}"
        return f"late by {late}, phase {math.degrees(self.phase):.0f}°"


@dataclass(frozen=True, kw_only=True)
class Position(LocalStage):
    """Removes a smooth lateral misplacement. Each trace's operator adds to the bulk move.

    Args:
        bulk: The move of the whole survey: in inlines, in crosslines and in samples.
    """

    name, title, halo = "position", "Positioning", positioning.HALO + 1
    bulk: Sequence[float]

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        stage = cls(radius=0, bulk=[0.0] * 3)
        for _ in range(_POSITION_STEPS):
            equations = stage._equations(x, design).flatten(0, -3).sum(dim=0)
            more = positioning.solved_moves(equations[None, None])[0, 0].tolist()
            stage = replace(
                stage, bulk=[move + step for move, step in zip(stage.bulk, more, strict=True)]
            )
        return (replace(stage, radius=radius) for radius in _radii(design, smooth=True))

    @property
    def mixes(self) -> bool:
        return True

    def _equations(self, x: Tensor, design: DesignData) -> Tensor:
        x, base, live, mask = (
            v[..., design.rows] for v in (x, design.base, design.live, design.training)
        )
        moves = table(self.bulk, x.device).expand(*x.shape[:-1], 3)
        return positioning.move_equations(
            positioning.moved(x.contiguous(), live, moves), base, live, mask
        )

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        return positioning.solved_moves(self._equations(x, design), self.radius)[..., :2].clamp(
            -1, 1
        )

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return positioning.moved(x, design.live, operators + table(self.bulk[:2], x.device))

    def summary(self, axis: Axis) -> str:
        moves = f"{self.bulk[0]:z.2f} inlines and {self.bulk[1]:z.2f} crosslines off on average"
        return f"{moves}, {super().summary(axis)}"


@dataclass(frozen=True, kw_only=True)
class Statics(LocalStage):
    """Removes one delay from each trace.

    Args:
        search: The largest delay either way, in samples.
    """

    name, title = "statics", "Statics"
    search: float

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        search = run.in_samples("search.statics", run.settings.search.statics, design.period / 2)
        return (cls(radius=radius, search=search) for radius in _radii(design))

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        margin = lags_needed(self.search)
        rows = slice(max(design.rows.start - margin, 0), design.rows.stop + margin)
        x, base, mask = (volume[..., rows] for volume in (x, design.base, design.training))
        return matching.static_shifts(x, base, mask, self.search, self.radius)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return warp(x, operators.expand_as(x))


@dataclass(frozen=True, kw_only=True)
class Trend(Stage):
    """Removes a delay and a loss of amplitude that grow linearly with time.

    Args:
        drift: The delay over the design window's length, in samples.
        decay: The loss over that length, as a natural logarithm.
        centre: Where both are zero, on the scale of `DesignData.time`.
    """

    name, title, shrinks = "trend", "Drift and decay", True
    extrapolates = True
    drift: float
    decay: float
    centre: float

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        mask, base = design.training, design.base

        def slope(volume: Tensor) -> Tensor:
            half = torch.full_like(volume, 0.25)
            return 2 * (warp(volume, half) - warp(volume, -half)) * mask

        def mean_time(volume: Tensor) -> tuple[float, float]:
            """The mean and the variance of time, weighted by power."""
            weights = (volume * mask).square().flatten(0, -2).sum(dim=0, dtype=torch.float64)
            mean = ratio(weights @ design.time.double(), weights.sum())
            return float(mean), float(
                ratio(weights @ (design.time.double() - mean) ** 2, weights.sum())
            )

        stage = cls(drift=0.0, decay=0.0, centre=mean_time(slope(x))[0])
        for _ in range(3):
            y = stage(x, design)
            change = slope(y) * (design.time - stage.centre)
            drift = float(ratio((change * (base - y)).sum(), change.square().sum()))
            # Matching where the power lies in time is not biased by noise, as least squares is.
            (found, spread), (wanted, _) = mean_time(y), mean_time(base)
            decay = min(max((wanted - found) / (2 * spread + 1e-6), -1), 1)
            stage = replace(stage, drift=stage.drift + drift, decay=stage.decay + decay)
        yield from (replace(stage, decay=0.0), replace(stage, drift=0.0), stage)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        time = design.time - self.centre
        return warp(x, (self.drift * time).expand_as(x)).mul_((self.decay * time).exp())

    def summary(self, axis: Axis) -> str:
        late, lost = self.drift * axis.interval, 20 * self.decay / math.log(10)
        return f"{late:.2f} {axis.unit} later and {lost:.1f} dB weaker over the window"


@dataclass(frozen=True, kw_only=True)
class LocalGain(LocalStage):
    """Makes each trace as loud as the base. Its operator is the logarithm of its gain."""

    name, title = "local_gain", "Local gain"

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        return (cls(radius=radius) for radius in _radii(design))

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        powers = (matching.power(volume, design.training).float() for volume in (design.base, x))
        wanted, found = (local_sum(part, self.radius, 0) for part in powers)
        gain = ratio(wanted, found).sqrt().clamp(1 / _LARGEST_LOCAL_GAIN, _LARGEST_LOCAL_GAIN)
        return gain.log() * (found > 0)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return x * torch.exp(operators)


@dataclass(frozen=True, kw_only=True)
class _Filter(Stage):
    """Adds filtered copies of the trace, of its neighbours and of the trace times time.

    Each length is in taps each way, and -1 leaves that term out. Fitting the correction and not
    the whole filter means that damping leaves frequencies without data unchanged.
    """

    shrinks, halo = True, 1
    half: int
    stride: int
    neighbours: int = -1
    slow: int = -1

    @property
    def mixes(self) -> bool:
        return self.neighbours >= 0

    @property
    def drifts(self) -> bool:
        return self.slow >= 0

    def _columns(self, x: Tensor, design: DesignData) -> list[Tensor]:
        terms = [(x, self.half)]
        if self.neighbours >= 0:
            others = matching.neighbour_differences(x, design.live, design.axes)
            terms += [(other, self.neighbours) for other in others]
        if self.slow >= 0:
            terms.append((x * design.time, self.slow))
        return [view for term, half in terms for view in matching.lagged(term, half, self.stride)]

    def _equations(self, x: Tensor, design: DesignData, pooled: bool) -> Tensor:
        columns = [column[..., design.rows] for column in self._columns(x, design)]
        error, mask = (design.base - x)[..., design.rows], design.training[..., design.rows]
        return matching.normal_equations(columns, error, mask, pooled)

    def _terms(self, axis: Axis) -> str:
        length = f"{(2 * self.half * self.stride + 1) * axis.interval:g} {axis.unit} long"
        more = [("neighbours", self.neighbours), ("slow terms", self.slow)]
        return ", with ".join([length, *(name for name, half in more if half >= 0)])


def _taps(period: float, periods: float) -> tuple[int, int]:
    """Taps each way for `periods`, and their stride: a dozen a period are enough."""
    stride = max(1, round(period / 12))
    return max(1, round(periods * period / stride)), stride


@dataclass(frozen=True, kw_only=True)
class Wiener(_Filter):
    """One least-squares filter for the whole monitor.

    Args:
        taps: The filter's correction to the trace, for each term in turn.
    """

    name, title = "wiener", "Wiener filter"
    taps: Sequence[float] = ()

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        settings, period = run.settings.wiener, design.period
        given = run.in_samples("wiener.length", settings.length, 0) / (2 * period)
        lateral = settings.neighbours and design.axes
        for periods in [given] if given else [0.5, 1.0]:
            half, stride = _taps(period, periods)
            for neighbours in [-1, _taps(period, 0.25)[0]] if lateral else [-1]:
                for slow in [-1, max(half // 2, 1)] if settings.slow_terms else [-1]:
                    shape = cls(half=half, stride=stride, neighbours=neighbours, slow=slow)
                    yield shape.fitted(x, design, settings.damping)

    @classmethod
    def classical(cls, x: Tensor, design: DesignData) -> Self:
        """Returns the baseline: a filter of two periods, fitted to `x` by its `design` data."""
        half, stride = _taps(design.period, 1.0)
        return cls(half=half, stride=stride).fitted(x, design, 1e-3)

    def fitted(self, x: Tensor, design: DesignData, damping: float) -> Self:
        """Returns this filter with its least-squares taps.

        Args:
            x: (..., inline, crossline, sample), the monitor.
            design: The design data of those traces.
            damping: As a share of the trace's power.
        """
        taps = matching.solve_damped(self._equations(x, design, pooled=True), damping)
        return replace(self, taps=taps.tolist())

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return matching.add_filtered(x, self._columns(x, design), table(self.taps, x.device))

    def summary(self, axis: Axis) -> str:
        return self._terms(axis)


@dataclass(frozen=True, kw_only=True)
class LocalWiener(_Filter, LocalStage):
    """A least-squares filter for each trace.

    Args:
        damping: As a share of the trace's power.
    """

    name, title = "local_wiener", "Local Wiener filters"
    damping: float

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        settings, (half, stride) = run.settings.wiener, _taps(design.period, 0.25)
        common = {"stride": stride, "damping": _LOCAL_DAMPING * settings.damping}
        for neighbours in [-1, 1] if settings.neighbours and design.axes else [-1]:
            yield from (
                cls(radius=r, neighbours=neighbours, half=half, **common) for r in _radii(design)
            )
        yield from (
            cls(radius=r, half=_taps(design.period, 1.0)[0], **common) for r in _radii(design)[:2]
        )

    @classmethod
    def classical(cls, x: Tensor, design: DesignData) -> Self:
        """Returns a plain filter of two periods for each trace of `x`, with its `design` data."""
        half, stride = _taps(design.period, 1.0)
        return cls(half=half, stride=stride, radius=0, damping=1e-3)

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        equations = self._equations(x, design, pooled=False)
        summed = local_sum(equations.flatten(-2), self.radius, 0).view_as(equations)
        return matching.solve_damped(summed, self.damping)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return matching.add_filtered(x, self._columns(x, design), operators)

    def summary(self, axis: Axis) -> str:
        return f"{self._terms(axis)}, {LocalStage.summary(self, axis)}"

    def floats(self, samples: int) -> float:
        taps = 2 * self.half + 1 + 4 * max(2 * self.neighbours + 1, 0)
        return super().floats(samples) + 10 * taps**2


STAGES: dict[str, type[Stage]] = {
    kind.name: kind
    for kind in (Gain, BulkShift, Position, Statics, Trend, LocalGain, Wiener, LocalWiener)
}
