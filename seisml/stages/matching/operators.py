"""The stages that follow the tie: a static and a gain for each trace, and Wiener filters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from seisml.io.geometry.axis import Axis
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops import matching
from seisml.ops.analytic import lags_needed
from seisml.ops.nodes import local_sum, ratio
from seisml.stages.matching.pair import DesignData
from seisml.stages.matching.stage import LocalStage, Stage
from seisml.stages.run import Run

_LARGEST_LOCAL_GAIN = 4.0
"""The largest local gain either way, 12 dB, so that a nearly dead trace is not blown up. Chosen by
hand."""
_LOCAL_DAMPING = 10
"""A local filter's damping over the global one's, since a trace has far fewer samples. Chosen by
hand."""


def _radii(design: DesignData) -> Sequence[int]:
    """Those that are tried on one trace, on a line and in 3D."""
    return [(0,), (0, 1, 2, 4, 8, 16), (0, 1, 2, 4)][len(design.axes)]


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
