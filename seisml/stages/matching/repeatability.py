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
from seisml.stages.matching.operators import LocalGain, Statics
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.stage import Gain

_MOST_TRACES = 10_000
"""About the most traces that are measured, unless maps are asked for. They fill a picture."""
_CHUNK_TRACES = 256
"""The traces that are compared at once. It bounds memory."""


@dataclass
class Record:
    """The repeatability after one stage in one window.

    Args:
        maps: (inline, crossline, measure), and NaN outside the window.
        autocorrelations: (3, lag), those of the base, the monitor and their difference.
    """

    maps: np.ndarray
    autocorrelations: np.ndarray

    def numbers(self) -> dict[str, float]:
        """Returns each measure by name.

        Powers are pooled over the traces, and the rest are medians.
        """
        medians = np.nanmedian(self.maps.reshape(-1, len(MEASURES)), axis=0)
        powers = torch.from_numpy(self.autocorrelations[:, 0])
        pooled = {"nrms": nrms_of(*powers), "rms_ratio": (powers[1] / powers[0]).sqrt()}
        return {
            k: float(pooled.get(k, median)) for k, median in zip(MEASURES, medians, strict=True)
        }


class Repeatability:
    """Measures the monitor against the base, on every `step`-th line of a large survey.

    Its `operators` are the maps of the stages that have one value a trace.

    Args:
        pair: The monitor, its base and their design window.
        views: Takes each stage's sections, if it is given.
        every_trace: Whether no line may be left out.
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
        self.grid = Grid(*(Lines.spanning(axis.numbers[k :: self.step]) for axis, k in lines))
        self._maps, self._sums, self.operators = TileResults(), TileResults(), TileResults()

    @property
    def records(self) -> dict[str, dict[str, Record]]:
        """What has been measured, by stage and then by window."""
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
        """Measures one tile.

        Args:
            stage: The title of the stage that has just been applied.
            tile: The tile.
            block: (inline, crossline, sample), the monitor on it.
            operators: That stage's operator for each trace, if it is a local one.
        """
        pair, step = self._pair, self.step
        if self.views is not None:
            tile.write(self.views.sink(stage), block)
        skips = [
            (first - lines.start) % step
            for first, lines in zip(self._first, tile.core, strict=True)
        ]
        inside = slice(skips[0], None, step), slice(skips[1], None, step)
        monitor = tile.crop(block)[inside]
        rows, columns = (
            slice(lines.start + skip, lines.stop, step)
            for lines, skip in zip(tile.core, skips, strict=True)
        )
        base = pair.tensor(pair.base.read((rows, columns)))
        corner = [
            (lines.start + skip) // step for lines, skip in zip(tile.core, skips, strict=True)
        ]
        for window, spans in self._windows.items():
            mask = pair.mask(spans, (rows, columns))
            parts = base * mask, monitor * mask
            cells = np.argwhere((parts[0].any(dim=-1) & parts[1].any(dim=-1)).cpu().numpy())
            for some in np.split(cells, range(0, len(cells), _CHUNK_TRACES))[1:]:
                used = spans[:, rows, columns][:, *some.T].reshape(-1, 2)
                used = used[used[:, 1] > used[:, 0]]
                place = *pair.tensor(some).T, slice(used[:, 0].min(), used[:, 1].max())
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
        """Returns a unit and the factor to it for each map of `operators`, on this `axis`."""
        return {Statics.title: (axis.unit, axis.interval), LocalGain.title: ("dB", 20 / np.log(10))}

    @property
    def chain(self) -> list[str]:
        """The names of the input and of each stage, in order."""
        return [name for name in self.records if name != BASELINE]
