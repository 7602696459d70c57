"""Several volumes matched by line number and time."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.coordinates import AffineGeometry, Geometry, joined_geometry
from seisml.io.geometry.grid import (
    ABSENT,
    EVERYWHERE,
    Grid,
    Integers,
    Lines,
    Region,
    require_filled,
)
from seisml.io.geometry.resample import Resampler
from seisml.io.segy.matching import SAME_PLACE, in_unit_of, numbered_as
from seisml.io.segy.volume import Floats, Volume

_COMPARED_CELLS = 1000


@dataclass(frozen=True)
class Plane:
    """One trace a cell, on a survey's grid and axis: a stack, or one offset of gathers.

    `index` is (inline, crossline, member): the traces whose mean a cell holds.
    """

    volume: Volume
    index: Integers
    resample: Resampler | None

    @property
    def live(self) -> NDArray[np.bool_]:
        return self.index[..., 0] != ABSENT

    def read(self, region: Region = EVERYWHERE) -> Floats:
        return self._read(self.index[region])

    def read_cells(self, cells: Integers) -> Floats:
        """The traces of distinct flat cell numbers."""
        return self._read(self.index.reshape(-1, self.index.shape[-1])[cells])

    def _read(self, index: Integers) -> Floats:
        traces = self.volume.read_traces(index[..., 0])
        if index.shape[-1] > 1:
            fold = (traces != 0).astype(np.float32)
            for member in range(1, index.shape[-1]):
                more = self.volume.read_traces(index[..., member])
                traces += more
                fold += more != 0
            traces /= np.maximum(fold, 1)
        return self.resample(traces) if self.resample else traces


class Survey:
    """The common frame of `volumes`: the union of their lines, on the first one's axis.

    No trace is ever moved or interpolated sideways. Where a volume has none, it is dead. One in
    another unit, or on the same bins under other numbers, is replaced in `volumes` by a view.
    """

    def __init__(self, volumes: Sequence[Volume]) -> None:
        self.matched: list[str] = []
        volumes = [in_unit_of(v, volumes[0], volumes[0].unit, self.matched) for v in volumes]
        located = next((volume for volume in volumes if volume.geometry), volumes[0])
        volumes = [numbered_as(volume, located, self.matched) for volume in volumes]
        self.volumes, self.axis = volumes, volumes[0].axis
        self.grid = Grid(
            _union([volume.grid.inlines for volume in volumes]),
            _union([volume.grid.crosslines for volume in volumes]),
        )
        self.regridded: list[Volume] = []
        """The volumes whose own line numbers are not the grid's."""
        self._require_overlap()
        self._resamplers = {volume: self._resampler(volume) for volume in volumes}
        self.geometry: Geometry | None = joined_geometry([v.geometry for v in volumes], self.grid)
        self._note_unlocated(volumes)
        for volume in volumes:
            self._require_same_place(volume)
            if volume.grid != self.grid:
                self.matched.append(
                    f"{volume.path.name} covers {volume.grid}, and the inputs together "
                    f"{self.grid}. It is matched by line number and counts as dead elsewhere."
                )

    @property
    def warnings(self) -> list[str]:
        notes = (f"{v.files[0].name}: {note}" for v in self.volumes for note in v.notes.warnings)
        return [*dict.fromkeys(notes), *self.matched]

    @property
    def shotpoints(self) -> NDArray[np.float64] | None:
        return self.volumes[0].shotpoints if self.grid == self.volumes[0].grid else None

    @property
    def live(self) -> NDArray[np.bool_]:
        """Where any volume has a trace."""
        tables = (self.placed(volume, volume.index[..., 0]) for volume in self.volumes)
        return np.asarray(np.any([table != ABSENT for table in tables], axis=0))

    def placed(self, volume: Volume, table: Integers) -> Integers:
        """A table of trace numbers, moved from the grid of `volume` to the survey's."""
        if volume.grid == self.grid:
            return table
        moved = np.full((*self.grid.shape, *table.shape[2:]), ABSENT, table.dtype)
        rows = self.grid.inlines.index(volume.inlines)
        moved[np.ix_(rows, self.grid.crosslines.index(volume.crosslines))] = table
        return moved

    def plane(self, volume: Volume, index: Integers | None = None) -> Plane:
        """A stack, or the traces of gathers that `index`, on the volume's own grid, picks."""
        if index is None and volume.is_gathers:
            raise InputError(
                f"{volume.path}: it holds gathers (fold {volume.index.shape[2]}), and a stack is "
                "needed here. Stack it first."
            )
        table = self.placed(volume, volume.index if index is None else index)
        return Plane(volume, table, self._resamplers[volume])

    def _note_unlocated(self, volumes: Sequence[Volume], of_one_survey: bool = True) -> None:
        """Warns where only line numbers say that `volumes` lie on the same ground.

        Files `of_one_survey` on one grid, none of which has coordinates, give no cause for doubt.
        """
        names = [v.path.name for v in volumes if not v.geometry and v.options.x_byte != 0]
        is_alike = of_one_survey and not self.geometry and all(v.grid == self.grid for v in volumes)
        if names and len(volumes) > 1 and not is_alike:
            self.matched.append(
                f"Without coordinates, {', '.join(names)} can only be placed by line number. Check "
                "that the inputs are numbered alike, or set segy.x_byte."
            )

    def _require_overlap(self) -> None:
        if len(self.volumes) == 1:
            return
        for volume in self.volumes:
            others = [other for other in self.volumes if other is not volume]
            if not any(_shared_lines(volume, other)[0].size for other in others):
                raise InputError(
                    f"{volume.path}: its grid ({volume.grid}) does not match that of "
                    f"{others[0].path} ({others[0].grid}): it shares no trace with another input. "
                    "Give volumes of one survey, or set segy.inline_byte and segy.crossline_byte."
                )
        traces = sum(volume.layout.traces for volume in self.volumes)
        require_filled("The inputs", self.grid, traces, 1, "Give volumes of one survey")

    def _resampler(self, volume: Volume) -> Resampler | None:
        axis, common = volume.axis, self.axis
        if axis == common:
            return None
        overlap = min(axis.end, common.end) - max(axis.start, common.start)
        if overlap < 0.1 * min(axis.end - axis.start, common.end - common.start) or overlap < 0:
            raise InputError(
                f"{volume.path}: its vertical axis ({axis}) does not match that of "
                f"{self.volumes[0].path} ({common}): they hardly overlap. Give volumes of one "
                "domain, or mend the axis with segy.start and segy.interval."
            )
        resampler = Resampler(axis, common)
        done = ["resampled"] if resampler.interpolates else []
        done += ["cropped"] if axis.start < common.start or axis.end > common.end else []
        done += (
            ["muted where it ends"] if axis.start > common.start or axis.end < common.end else []
        )
        self.matched.append(
            f"{volume.path.name} runs from {axis}. It is {' and '.join(done)}, to fit the axis of "
            f"{self.volumes[0].path.name}, {common}."
        )
        return resampler

    def _require_same_place(self, volume: Volume) -> None:
        """Equal line numbers must mean equal ground, or the match would be plausible and wrong."""
        reference = next((other for other in self.volumes if other.geometry), None)
        if not (volume.geometry and reference and self.geometry) or reference is volume:
            return
        lines = _shared_lines(volume, reference)
        if not lines[0].size:
            return
        gaps = np.subtract(volume.geometry.to_xy(*lines), self.geometry.to_xy(*lines))
        apart = float(np.quantile(np.hypot(*gaps), 0.9))
        if apart > SAME_PLACE * min(max(self.geometry.spacing), max(volume.geometry.spacing)):
            raise InputError(
                f"{volume.path}: its grid does not match that of {reference.path}: the same line "
                f"numbers lie up to {apart:.4g} coordinate units apart, and its traces lie on "
                "other bins. Regrid it, or set "
                "segy.x_byte=0 if the coordinates are wrong and the line numbers right."
            )


def are_parts(volumes: Sequence[Volume]) -> bool:
    """Whether `volumes` are numbered alike and share no cell, as the parts of one survey do."""
    pairs = itertools.combinations(volumes, 2)
    return all(v.axis == volumes[0].axis for v in volumes) and not any(
        _shared_lines(a, b)[0].size or not _lie_alike(a, b) for a, b in pairs
    )


def _lie_alike(a: Volume, b: Volume) -> bool:
    if not isinstance(a.geometry, AffineGeometry) or not b.geometry:
        return True
    lines = b.grid.numbers(np.flatnonzero(b.live)[[0, -1]])
    gaps = np.subtract(a.geometry.to_xy(*lines), b.geometry.to_xy(*lines))
    return bool(np.hypot(*gaps).max() < max(a.geometry.spacing))


def _union(lines: Sequence[Lines]) -> Lines:
    ends = [(axis.first, min(axis.first + axis.step, axis.last), axis.last) for axis in lines]
    return Lines.spanning(np.ravel(ends))


def _shared_lines(a: Volume, b: Volume) -> tuple[Integers, Integers]:
    """The inlines and crosslines of some of the cells in which both have a live trace."""
    inlines, rows_a, rows_b = np.intersect1d(a.inlines, b.inlines, return_indices=True)
    crosslines, columns_a, columns_b = np.intersect1d(
        a.crosslines, b.crosslines, return_indices=True
    )
    i, j = np.nonzero(a.live[np.ix_(rows_a, columns_a)] & b.live[np.ix_(rows_b, columns_b)])
    stride = max(1, len(i) // _COMPARED_CELLS)
    return inlines[i[::stride]], crosslines[j[::stride]]
