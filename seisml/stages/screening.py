"""Screens the inputs during their first pass, and then reads them without what it found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import ABSENT, EVERYWHERE, Grid, Integers, Region
from seisml.io.segy.survey import Plane
from seisml.io.segy.volume import Floats
from seisml.kernels.tables import upload
from seisml.ops import screening
from seisml.ops.extrapolation import GapFiller
from seisml.ops.screening import UsualLevels
from seisml.ops.spans import live_spans
from seisml.stages.inputs import short_names
from seisml.stages.run import Run

_SAMPLED_TRACES = 200
"""The traces of each input that show its usual level, which they give to within a tenth."""
_MOST_WILD = 1 / 8
"""A trace with more than this share of wild samples is left out whole. Chosen by hand."""
_BRIDGED = 4
"""The longest run of samples, about half of a period, that its own trace fills in well. Wild
samples that lie this close together make one run."""
_MUCH_CLIPPED = 5e-4
"""An input gets a warning if this share of its samples is clipped. It changes no result."""


@dataclass(frozen=True)
class Finding:
    """Wild samples in one trace, a bad trace, or a swath of such traces.

    Args:
        plane: The input that holds it.
        name: A name that tells that input from the others.
        grid: The grid of `cells`.
        axis: The axis of `samples`.
        kind: What it is.
        cells: (trace, 2), the inline and crossline indices of its traces.
        samples: Its first sample and one past its last.
        times: How many times louder than its surroundings it is.
    """

    plane: Plane
    name: str
    grid: Grid
    axis: Axis
    kind: Literal["wild samples", "bad trace", "loud swath"]
    cells: NDArray[np.integer]
    samples: tuple[int, int]
    times: float


@dataclass(frozen=True)
class ScreenedPlane(Plane):
    """An input whose bad traces are dead, and whose wild samples are filled in as it is read.

    Args:
        runs: (run, 3), the flat cell, the first sample and one past the last of each wild run.
        filler: Fills a run from the samples above and below it.
    """

    runs: NDArray[np.int64]
    filler: GapFiller

    def read(self, region: Region = EVERYWHERE) -> Floats:
        shape = self.index.shape[:2]
        rows, columns = (np.arange(size)[lines] for size, lines in zip(shape, region, strict=True))
        return self._filled(super().read(region), rows[:, None] * shape[1] + columns)

    def read_cells(self, cells: Integers) -> Floats:
        return self._filled(super().read_cells(cells), cells)

    def _filled(self, traces: Floats, cells: Integers) -> Floats:
        flat, traces = cells.ravel(), np.ascontiguousarray(traces)
        runs, order = self.runs[np.isin(self.runs[:, 0], flat)], flat.argsort()
        runs[:, 0] = order[np.searchsorted(flat, runs[:, 0], sorter=order)]
        self.filler.fill(traces.reshape(-1, traces.shape[-1]), runs)
        return traces


class Screen:
    """Looks at each tile of the first pass, and then says what the inputs are without.

    Args:
        run: It is given the findings, and a warning of clipped inputs.
        planes: The inputs. Those of a single file are the offsets of its gathers.
    """

    def __init__(self, run: Run[Any], planes: Sequence[Plane]) -> None:
        self._run, self._planes, device = run, planes, run.engine.device
        is_gathers = len(planes) > 1 and all(p.volume is planes[0].volume for p in planes)
        self._around = screening.neighbourhoods(run.engine.shape, is_gathers)
        levels, self._fillers = [], []
        for plane in planes:
            cells = np.random.default_rng(0).permutation(np.flatnonzero(plane.live))
            traces = plane.read_cells(cells[:_SAMPLED_TRACES] if len(cells) else np.zeros(1, int))
            traces = screening.without_spikes(torch.from_numpy(traces)).numpy()
            levels.append(screening.usual_levels(torch.from_numpy(traces)))
            self._fillers.append(GapFiller.of(traces))
            self._warn_if_clipped(plane, traces)
        each = zip(*levels, strict=True)
        self._usual = UsualLevels(*(upload(torch.stack(part).numpy(), device) for part in each))
        shape = len(planes), *run.engine.shape, 2
        self._results = TileResults(levels=np.full(shape, np.nan, np.float16))

    def _name(self, plane: Plane) -> str:
        """The file's name, unless another input has the same."""
        path = plane.volume.path
        paths = list(dict.fromkeys([*(volume.path for volume in self._run.survey.volumes), path]))
        is_shared = sum(other.name == path.name for other in paths) > 1
        return short_names(paths)[paths.index(path)] if is_shared else path.name

    def _warn_if_clipped(self, plane: Plane, traces: Floats) -> None:
        start, share = f"{self._name(plane)} is clipped", screening.clipped_share(traces)
        if share > _MUCH_CLIPPED and not any(w.startswith(start) for w in self._run.warnings):
            self._run.warnings.append(
                f"{start}: about {share:.2%} of its samples lie at its largest or smallest value. "
                "Its strongest amplitudes are too low, and so are the result's. If they matter, "
                "export it again as floats."
            )

    def examine(self, tile: Tile, traces: Tensor) -> None:
        """Notes what is wild in the core of a tile, and sets it to zero.

        Args:
            tile: It has a halo of `screening.HALO`.
            traces: (plane, inline, crossline, sample).
        """
        peaks = screening.block_peaks(traces)
        tile.hand_over(self._results.sink("levels"), screening.trace_levels(peaks, self._usual))
        places, times = screening.wild_samples(traces, peaks, self._usual.floors, self._around)
        if not len(places):
            return
        lengths = live_spans(traces).diff()[tuple(places.T[:3])]
        traces[tuple(places.T)] = 0
        rows = torch.cat([places.double(), lengths.double(), times[:, None].double()], 1)
        runs = _runs(rows.cpu().numpy())
        bad = upload(runs[runs[:, 5] > 0, :3].astype(np.int64), tile.device)
        traces[tuple(bad.T)] = 0
        runs[:, 1:3] += [lines.start for lines in tile.padded]
        for axis, lines in enumerate(tile.core, start=1):
            runs = runs[(runs[:, axis] >= lines.start) & (runs[:, axis] < lines.stop)]
        self._results.put(f"runs {tile.core}", ..., runs, runs.shape)

    def screened(self, spans: NDArray[np.int32], has_spares: bool) -> list[Plane]:
        """Returns the inputs without what was found, and tells the run of that.

        Args:
            spans: (plane, inline, crossline, 2), the live samples after `examine`.
            has_spares: Whether the planes are images of one earth. A trace with a long burst is
                then left out where another one can take its place.
        """
        levels = self._results.pop("levels")
        runs = np.concatenate([np.zeros((0, 7)), *self._results.values()])
        runs = runs[np.lexsort(runs.T[3::-1])]
        at = tuple(runs.T[:3].astype(int))
        times = np.stack([screening.loud_traces(level) for level in levels])
        is_bad = runs[:, 5] > 0
        if has_spares:
            sound = spans * (times == 0)[..., None]
            is_burst = runs[:, 4] - runs[:, 3] > _BRIDGED
            sound[*(index[is_burst] for index in at)] = 0
            covers = (sound[:, *at[1:], 0] <= runs[:, 3]) & (sound[:, *at[1:], 1] >= runs[:, 4])
            is_bad |= is_burst & covers.any(axis=0)
        np.maximum.at(times, at, runs[:, 6] * is_bad)
        runs = runs[times[at] == 0]
        return [self._without(k, runs[runs[:, 0] == k], times[k]) for k in range(len(times))]

    def _without(self, number: int, runs: NDArray[Any], times: NDArray[np.float32]) -> Plane:
        plane, survey = self._planes[number], self._run.survey
        whole, name = (0, survey.axis.count), self._name(plane)
        blank = Finding(plane, name, survey.grid, survey.axis, "bad trace", runs, whole, 0)
        self._run.findings += _findings(blank, runs, times)
        if times.any():
            plane = replace(plane, index=np.where(times[..., None] > 0, ABSENT, plane.index))
        if not len(runs):
            return plane
        i, j, first, stop = runs.T[1:5].astype(np.int64)
        filled = np.column_stack([i * times.shape[1] + j, first, stop])
        return ScreenedPlane(
            plane.volume, plane.index, plane.resample, filled, self._fillers[number]
        )


def _runs(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Joins wild samples into runs. A trace that is mostly wild becomes one run that is bad.

    A row of `samples` is its plane, inline, crossline and sample, its trace's live length, and its
    loudness. One of the result is the plane, inline, crossline, first sample, one past the last,
    1 if the trace is bad, and the loudness.
    """
    steps = np.diff(samples[:, :4], axis=0, prepend=np.full((1, 4), -1))
    new_trace = steps[:, :3].any(axis=1)
    trace = np.cumsum(new_trace) - 1
    is_bad = np.bincount(trace)[trace] > np.maximum(_MOST_WILD * samples[:, 4], _BRIDGED)
    starts = np.flatnonzero(new_trace | ((steps[:, 3] > _BRIDGED) & ~is_bad))
    last, times = np.maximum.reduceat(samples[:, [3, 5]], starts).T
    return np.column_stack([samples[starts, :4], last + 1, is_bad[starts], times])


def _findings(blank: Finding, runs: NDArray[Any], times: NDArray[np.float32]) -> Iterator[Finding]:
    labels, _ = ndimage.label(times > 0, np.ones((3, 3)))
    for at in ndimage.value_indices(labels, ignore_value=0).values():
        kind: Any = "loud swath" if len(at[0]) > 1 else "bad trace"
        yield replace(blank, kind=kind, cells=np.transpose(at), times=float(np.median(times[at])))
    for _, i, j, first, stop, _, loudness in runs.tolist():
        cells, samples = np.array([[i, j]], int), (int(first), int(stop))
        yield replace(blank, kind="wild samples", cells=cells, samples=samples, times=loudness)
