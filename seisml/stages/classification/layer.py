"""The interval that is classified, and the objects cut from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import MemoryStore
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.errors import InputError
from seisml.io.surfaces.window import Window
from seisml.kernels.tables import upload
from seisml.ops.strata import fill_missing, interval_positions, sample_at
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.run import Run
from seisml.stages.statistics import SurveyStatistics

MOST_TRAINING_VALUES = 12_000_000
"""The most values in all training objects together: 48 MB."""
_VALUES_AT_ONCE = 1 << 22
"""The most values in a batch of objects: 16 MB. It changes no result."""
_MOST_VALUES = 20_000
"""The most values in one object, which leaves 600 objects to train on."""
_FAR_OFF = 2.0
"""An input whose RMS is this many times off the training input's is taken to be in other units."""


@dataclass(frozen=True)
class Objects:
    """A batch of sub-cubes.

    Args:
        cells: The inline and the crossline index of each.
        values: (object, channel, inline, crossline, sample).
        traces: (object,), the number of live traces in each.
    """

    cells: tuple[np.ndarray, np.ndarray]
    values: Tensor
    traces: Tensor


class Layer:
    """Reads the inputs once along the horizons, and then serves sub-cubes of unit RMS.

    What inference must repeat (the samples across the interval, and each input's scale) is kept in
    the checkpoint, and taken from there if it is already in it.

    Args:
        run: The run, which gives the settings and the engine.
        window: The layer's top and base.
        statistics: The inputs and their live samples.
    """

    def __init__(
        self, run: Run[ClassificationSettings], window: Window, statistics: SurveyStatistics
    ) -> None:
        self._run, self._statistics, self.window = run, statistics, window
        axis, grid = run.survey.axis, run.survey.grid
        ends = (np.stack([window.top, window.base], axis=-1) - axis.start) / axis.interval
        self._ends = MemoryStore(np.nan_to_num(ends).clip(-1, axis.count))
        defined = ~np.isnan(window.top)
        inside = defined & (ends[..., 0] > -0.01) & (ends[..., 1] < axis.count - 0.99)
        self.live = inside & _covers(statistics.spans.values, ends).all(axis=0)
        self.counts = {
            "outside_window": int(np.sum(~defined & statistics.live.any(axis=0))),
            "past_the_data": int(np.sum(defined & ~inside)),
            "dead_or_muted": int(np.sum(inside & ~self.live)),
        }
        if not self.live.any():
            raise InputError(
                f"The window holds no live data: it reaches past the traces ({axis}) at "
                f"{self.counts['past_the_data']}, and {self.counts['dead_or_muted']} are dead or "
                "muted in it. Check window.top and its length or base."
            )
        # A line has no neighbours across it.
        a, b = (
            size if lines > 1 else 1
            for size, lines in zip(run.settings.subcube, grid.shape, strict=True)
        )
        self.thickness = float(np.median((window.base - window.top)[self.live]))
        self.shape = self._checked_shape((len(statistics.planes), a, b, self._samples()))
        self._slab = run.engine.store(self.shape[0], length=self.shape[-1])
        self.offsets, self.scales = self._scaling(self._flatten())

    def _samples(self) -> int:
        """Nine tenths of the layer are sampled at least as finely as the data."""
        thick = np.quantile((self.window.base - self.window.top)[self.live], 0.9)
        return (
            self._run.settings.samples
            or int(np.ceil(thick / self._run.survey.axis.interval - 1e-3)) + 1
        )

    def _checked_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        run, fitted, axis = self._run, self._run.checkpoint.fitted, self._run.survey.axis
        trained = fitted.setdefault("shape", list(shape))
        thickness, interval = (
            fitted.setdefault("thickness", self.thickness),
            fitted.setdefault("interval", axis.interval),
        )
        if trained[:3] != list(shape[:3]):
            raise InputError(
                f"{run.checkpoint.path} was trained on {trained[0]} inputs and sub-cubes of "
                f"{trained[1]} by {trained[2]}; here there are {shape[0]} and {shape[1]} by "
                f"{shape[2]}. Give such inputs, or train again."
            )
        if np.prod(trained) > _MOST_VALUES:
            raise InputError(
                f"An object would hold {np.prod(trained)} values, and the limit is {_MOST_VALUES}. "
                "Give a thinner window, fewer samples or a smaller subcube."
            )
        constant = np.ptp((self.window.base - self.window.top)[self.live]) < 1e-3
        if not np.isclose(self.thickness, thickness, rtol=0.01 if constant else 0.33):
            message = (
                f"The window is {self.thickness:g} {axis.unit} thick, and the model was trained "
                f"on {thickness:g}."
            )
            if constant:
                raise InputError(f"{message} Give that thickness, or train again.")
            run.warnings.append(f"{message} Its waveforms are stretched to fit.")
        if interval != axis.interval:
            run.warnings.append(
                f"The inputs are sampled every {axis.interval:g} {axis.unit}, and the model was "
                f"trained at {interval:g}. They are resampled; check that their band is alike."
            )
        return tuple(trained)

    def _positions(self, tile: Tile) -> Tensor:
        top, base = tile.read(self._ends).unbind(-1)
        return interval_positions(top, base, self.shape[-1])

    def _flatten(self) -> np.ndarray:
        """Fills the slab, and returns each input's sum and sum of squares in it."""
        run, moments = self._run, np.zeros((2, self.shape[0]))
        floats = 2 * run.survey.axis.count + (20 + 2 * self.shape[0]) * self.shape[-1]
        tile_results = TileResults(moments=moments, blank=np.zeros_like(self.live))
        for tile in run.engine.tiles("Sampling the layer", 0, floats):
            positions = self._positions(tile)
            rows = torch.arange(positions[..., 0].numel(), device=tile.device).view(
                positions.shape[:2]
            )
            planes = (tile.read(plane).flatten(0, 1) for plane in self._statistics.planes)
            slab = torch.stack([sample_at(traces, rows, positions) for traces in planes])
            tile.write(self._slab, slab)
            blank = (slab == 0).all(dim=-1).all(dim=0).cpu().numpy() & self.live[tile.core]
            tile_results.put("blank", tile.core, blank)
            values = slab[:, upload(self.live[tile.core] & ~blank, tile.device)].double()
            sums = torch.stack([values, values.square()]).sum(dim=(2, 3))
            tile_results.add_to("moments", sums.cpu().numpy())
        self.live &= ~tile_results["blank"]
        self.counts["dead_or_muted"] += int(tile_results["blank"].sum())
        if not moments[1].all():
            path = self._statistics.planes[int(moments[1].argmin())].volume.path
            raise InputError(f"{path}: it is all zeros in the window. Check window.top.")
        return moments / (self.live.sum() * self.shape[-1])

    def _scaling(self, moments: np.ndarray) -> tuple[Tensor, Tensor]:
        """An attribute far from zero, such as coherence, loses its mean. Amplitude does not, as
        the mean of a thin layer is signal."""
        run, statistics, fitted = self._run, self._statistics, self._run.checkpoint.fitted
        traces = statistics.sample()
        one_sided = (traces.sum(dim=(1, 2)).abs() > 0.5 * traces.abs().sum(dim=(1, 2))).numpy()
        offsets = moments[0] * one_sided
        scales = np.sqrt(np.maximum(moments[1] - offsets**2, 1e-12 * moments[1]))
        levels = np.sqrt(statistics.energy.sum(axis=1) / statistics.live_samples)
        rounded = (np.float32(values).tolist() for values in (offsets, scales, levels))
        trained = np.array(fitted.setdefault("scaling", list(rounded)))
        factors = levels / trained[2]
        for k, (plane, factor) in enumerate(zip(statistics.planes, factors, strict=True)):
            far_off = not 1 / _FAR_OFF < factor < _FAR_OFF
            rescales = not run.trains and (
                far_off if run.settings.rescale is None else run.settings.rescale
            )
            trained[:2, k] *= factor if rescales else 1
            if far_off:
                run.warnings.append(
                    f"{plane.volume.path.name} has {factor:.3g} times the RMS of the training "
                    f"input, and was {'' if rescales else 'not '}scaled to it. See rescale."
                )
        offset, scale = torch.tensor(trained[:2], dtype=torch.float32, device=run.engine.device)
        return offset.view(-1, 1, 1, 1), scale.view(-1, 1, 1, 1)

    def objects(self, stage: str, wanted: np.ndarray) -> Iterator[Objects]:
        """Yields batches of the objects where the mask `wanted` is true, in the pass `stage`."""
        (channels, a, b, samples), follow = self.shape, self._run.settings.follow
        floats = 4 * channels * (samples if follow else self._run.survey.axis.count) + 4 * samples
        batch = max(1, _VALUES_AT_ONCE // (channels * a * b * samples) // (1 if follow else 8))
        for tile in self._run.engine.tiles(stage, max(a, b) // 2, floats):
            cells = np.argwhere(wanted[tile.core]) + np.array([part.start for part in tile.core])
            if not len(cells):
                continue
            cut = self._following(tile) if follow else self._flat(tile)
            origin = np.array([part.start for part in tile.padded])
            for start in range(0, len(cells), batch):
                some = cells[start : start + batch]
                values, live = cut(upload(some - origin, tile.device))
                yield Objects(
                    (some[:, 0], some[:, 1]), fill_missing(values, live), live.sum(dim=(1, 2))
                )

    def at(self, stage: str, cells: np.ndarray) -> Tensor:
        """Returns the objects at `cells`, rows of (inline, crossline), in a pass named `stage`."""
        distinct, back = np.unique(cells, axis=0, return_inverse=True)
        row = np.full(self.live.shape, -1, np.int32)
        row[tuple(distinct.T)] = np.arange(len(distinct))
        tile_results = TileResults(values=np.empty((len(distinct), *self.shape), np.float32))
        for objects in self.objects(stage, row >= 0):
            tile_results.put("values", row[objects.cells], objects.values.cpu().numpy())
        return torch.from_numpy(tile_results["values"][back.ravel()]).to(self._run.engine.device)

    def waveforms(self, tile: Tile) -> Tensor:
        """Returns the layer on `tile` as (channel, inline, crossline, sample), zero if dead."""
        live = tile.read(MemoryStore(self.live[None, ..., None]))
        return (tile.read(self._slab) - self.offsets).div_(self.scales).mul_(live)

    def patches(self, centres: np.ndarray, size: tuple[int, int]) -> Tensor:
        """Returns patches of the `waveforms`, as (patch, channel, inline, crossline, sample).

        Args:
            centres: Rows of (inline, crossline) indices.
            size: The inlines and crosslines of a patch. It is zero past the survey's edge.
        """
        channels, samples = self.shape[0], self.shape[3]
        results = TileResults(values=np.zeros((len(centres), channels, *size, samples), np.float32))
        for tile in self._run.engine.tiles("Sampling", max(size) // 2, 3 * channels * samples):
            first, stop = np.array([(lines.start, lines.stop) for lines in tile.core]).T
            if len(rows := np.flatnonzero(((centres >= first) & (centres < stop)).all(axis=1))):
                i, j = upload(centres[rows] - [lines.start for lines in tile.padded], tile.device).T
                results.put(
                    "values", rows, _neighbours(self.waveforms(tile), *size)[i, j].cpu().numpy()
                )
        return torch.from_numpy(results["values"]).to(self._run.engine.device)

    def _following(self, tile: Tile) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        _, a, b, _ = self.shape
        slab = self.waveforms(tile)
        cubes, present = (
            _neighbours(v, a, b) for v in (slab, tile.read(MemoryStore(self.live[None, ..., None])))
        )

        def cut(centres: Tensor) -> tuple[Tensor, Tensor]:
            i, j = centres.unbind(1)
            return cubes[i, j].contiguous(), present[i, j][:, 0, ..., 0]

        return cut

    def _flat(self, tile: Tile) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """Neighbours are read at the centre's times, so they need no pick of their own."""
        _, a, b, _ = self.shape
        planes = [tile.read(plane).flatten(0, 1) for plane in self._statistics.planes]
        positions, ends, spans = (
            self._positions(tile),
            tile.read(self._ends),
            tile.read(self._statistics.spans),
        )
        numbers = torch.arange(len(planes[0]), device=tile.device).view(1, *ends.shape[:2], 1)
        rows, around = _neighbours(numbers, a, b), _neighbours(spans, a, b)

        def cut(centres: Tensor) -> tuple[Tensor, Tensor]:
            i, j = centres.unbind(1)
            members, at = rows[i, j][:, 0, ..., 0], positions[i, j][:, None, None]
            values = torch.stack([sample_at(traces, members, at) for traces in planes], dim=1)
            live = _covers(around[i, j], ends[i, j][:, None, None, None]).all(dim=1)
            return (values - self.offsets) / self.scales, live

        return cut


def _neighbours(volume: Tensor, a: int, b: int) -> Tensor:
    """(channel, i, j, n) to a view (i, j, channel, a, b, n), which is zero outside."""
    padded = torch.nn.functional.pad(volume, (0, 0, b // 2, b // 2, a // 2, a // 2))
    return padded.unfold(1, a, 1).unfold(2, b, 1).permute(1, 2, 0, 4, 5, 3)


def _covers(spans: Any, ends: Any) -> Any:
    """Whether a trace is live at the middle of the interval, and so over at least half of it."""
    middle = (ends[..., 0] + ends[..., 1]) / 2
    return (spans[..., 0] - 0.5 <= middle) & (middle < spans[..., 1] - 0.5) & (spans[..., 1] > 0)
