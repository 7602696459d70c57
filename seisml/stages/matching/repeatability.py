"""Measures how well the monitor repeats the base, after each stage and in each window."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Grid, Lines
from seisml.ops.matching import nrms_of
from seisml.qc.repeatability import BASELINE, INPUT, MEASURES, compare
from seisml.qc.views import Views
from seisml.stages.matching.operators import Gain, LocalGain, Statics
from seisml.stages.matching.pair import Pair

_MOST_TRACES, _CHUNK_TRACES = 10_000, 256


@dataclass
class Record:
    """One stage in one window. `maps` is (inline, crossline, measure), NaN outside the window."""

    maps: np.ndarray
    autocorrelations: np.ndarray

    def numbers(self) -> dict[str, float]:
        medians = np.nanmedian(self.maps.reshape(-1, len(MEASURES)), axis=0)
        powers = torch.from_numpy(self.autocorrelations[:, 0])
        pooled = {"nrms": nrms_of(*powers), "rms_ratio": (powers[1] / powers[0]).sqrt()}
        return {
            k: float(pooled.get(k, median)) for k, median in zip(MEASURES, medians, strict=True)
        }


class Repeatability:
    """Looks at every `step`-th line of a large survey, unless it must see `every_trace`.

    `records` is by stage and then by window, `operators` has the maps of the stages with one
    value a trace, and `views`, if given, gets each stage's sections.
    """

    def __init__(self, pair: Pair, views: Views | None, every_trace: bool) -> None:
        self._pair, self.views = pair, views
        design, share = pair.design, math.prod(pair.grid.shape) / _MOST_TRACES
        self._windows = {
            "design": design.training,
            "held_out": design.held_out,
            "reservoir": design.reservoir,
        }
        self.step = 1 if every_trace else math.ceil(share ** (1 / max(len(pair.frame.axes), 1)))
        # The lines go through a trace of the design window, however small that is.
        self._first = np.argwhere(design.area)[0] % self.step
        lines = zip((pair.grid.inlines, pair.grid.crosslines), self._first, strict=True)
        self.grid = Grid(*(Lines.spanning(own.numbers[k :: self.step]) for own, k in lines))
        self._maps, self._sums, self.operators = TileResults(), TileResults(), TileResults()

    @property
    def records(self) -> dict[str, dict[str, Record]]:
        return {
            stage: {
                window: Record(self._maps[stage, window], self._sums[stage, window])
                for window in self._windows
                if (stage, window) in self._maps
            }
            for stage, _ in self._maps
        }

    def measure(
        self, stage: str, tile: Tile, block: Tensor, operators: Tensor | None = None
    ) -> None:
        pair, step = self._pair, self.step
        if self.views is not None:
            tile.write(self.views.sink(stage), block)
        skips = [
            (first - own.start) % step for first, own in zip(self._first, tile.core, strict=True)
        ]
        inside = slice(skips[0], None, step), slice(skips[1], None, step)
        monitor = tile.crop(block)[inside]
        rows, columns = (
            slice(own.start + skip, own.stop, step)
            for own, skip in zip(tile.core, skips, strict=True)
        )
        base = pair.tensor(pair.base.read((rows, columns)))
        corner = [(own.start + skip) // step for own, skip in zip(tile.core, skips, strict=True)]
        for window, spans in self._windows.items():
            mask = pair.mask(spans, (rows, columns))
            parts = base * mask, monitor * mask
            cells = np.argwhere((parts[0].any(dim=-1) & parts[1].any(dim=-1)).cpu().numpy())
            for some in np.split(cells, range(0, len(cells), _CHUNK_TRACES))[1:]:
                own = spans[:, rows, columns][:, *some.T].reshape(-1, 2)
                own = own[own[:, 1] > own[:, 0]]
                place = *pair.tensor(some).T, slice(own[:, 0].min(), own[:, 1].max())
                self._add(stage, window, some + corner, *(part[place] for part in parts))
        if operators is not None and stage in (Statics.title, LocalGain.title):
            values = tile.crop(operators)[inside][..., 0].where(monitor.any(dim=-1), math.nan)
            place = tuple(slice(k, k + n) for k, n in zip(corner, values.shape, strict=True))
            self.operators.put(stage, place, values.cpu().numpy(), self.grid.shape, math.nan)

    def _add(self, stage: str, window: str, cells: np.ndarray, *traces: Tensor) -> None:
        found = compare(traces[0], traces[1], self._pair.period)
        found.measures[:, MEASURES.index("time_shift")] *= self._pair.frame.interval
        measures, shape = found.measures.float().cpu().numpy(), (*self.grid.shape, len(MEASURES))
        self._maps.put((stage, window), tuple(cells.T), measures, shape, math.nan)
        self._sums.add_to((stage, window), found.autocorrelations.cpu().numpy())

    @property
    def levelled(self) -> str:
        """The first stage at which the amplitudes can be compared."""
        return Gain.title if Gain.title in self.records else INPUT

    def operator_units(self, axis: Axis) -> dict[str, tuple[str, float]]:
        """For each of `operators`, a unit and the factor that converts to it."""
        return {Statics.title: (axis.unit, axis.interval), LocalGain.title: ("dB", 20 / np.log(10))}

    @property
    def chain(self) -> list[str]:
        """The names of the input and of each stage, in order."""
        return [name for name in self.records if name != BASELINE]
