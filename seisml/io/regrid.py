"""Moves a volume onto another survey's grid and axis."""

import itertools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.coordinates import AffineGeometry, Doubles
from seisml.io.geometry.grid import ABSENT, EVERYWHERE, Grid, Region
from seisml.io.geometry.resample import Resampler
from seisml.io.segy.volume import Floats
from seisml.io.surfaces.columns import Frame

_LOBES, _BLOCK = 3, 32
_SAME_BIN, _EXACT = 0.25, 0.02
"""In bins: coordinates that agree this well confirm the line numbers, or hit a trace."""


class Readable(Protocol):
    def read(self, region: Region) -> Floats: ...


def lines_on(target: Frame, source: Frame, inline: Doubles, crossline: Doubles) -> Doubles:
    """The fractional line numbers of `target` at line numbers of `own`, as (2, ...)."""
    if numbered_alike(target, source):
        return np.stack(np.broadcast_arrays(inline, crossline)).astype(float)
    assert target.geometry
    assert source.geometry
    return np.stack(target.geometry.to_lines(*source.geometry.to_xy(inline, crossline)))


def numbered_alike(a: Frame, b: Frame) -> bool:
    """Whether equal line numbers mean equal ground, as they must where coordinates are lacking."""
    if not isinstance(a.geometry, AffineGeometry) or not isinstance(b.geometry, AffineGeometry):
        return True
    lines = np.hstack([corners(a.geometry.grid), corners(b.geometry.grid)])
    gaps = np.subtract(a.geometry.to_xy(*lines), b.geometry.to_xy(*lines))
    return bool(np.hypot(*gaps).max() < _SAME_BIN * min(*a.geometry.spacing, *b.geometry.spacing))


def corners(grid: Grid) -> Doubles:
    ends = [(lines.first, lines.last) for lines in (grid.inlines, grid.crosslines)]
    return np.array(list(itertools.product(*ends)), float).T


class Placement:
    """Where each cell of `target` lies in `own`, whose live cells are `live`.

    Traces are copied if the bins coincide. Otherwise they are interpolated by a three-lobed
    Lanczos kernel, widened against aliasing toward coarser bins. A cell is live, and a sample
    muted, where the nearest trace is.
    """

    def __init__(self, source: Frame, live: NDArray[np.bool_], target: Frame) -> None:
        self._live, self._shape, self._samples = live, target.grid.shape, target.axis.count
        self._resample = None if source.axis == target.axis else Resampler(source.axis, target.axis)

        def origin_and_step(grid: Grid) -> Doubles:
            return np.array([[[v.first], [v.step]] for v in (grid.inlines, grid.crosslines)], float)

        theirs, ours = origin_and_step(target.grid), origin_and_step(source.grid)
        lines = theirs[:, 0] + theirs[:, 1] * np.array([[0, 1, 0], [0, 0, 1]])
        places = (lines_on(source, target, *lines) - ours[:, 0]) / ours[:, 1]
        self._origin, self._matrix = places[:, 0], places[:, 1:] - places[:, :1]
        error = np.abs(self._matrix - self._matrix.round()) @ self._shape
        error += np.abs(self._origin - self._origin.round())
        self.interpolates = error.max() > _EXACT or np.abs(self._matrix).sum(axis=1).max() > 1.5
        self.keeps_numbers = numbered_alike(source, target) and not self.interpolates

    def _places(self, region: Region) -> Doubles:
        cells = np.meshgrid(
            *(np.arange(n)[r] for n, r in zip(self._shape, region, strict=True)), indexing="ij"
        )
        return np.tensordot(self._matrix, cells, 1) + self._origin[:, None, None]

    def nearest(self, region: Region = EVERYWHERE) -> NDArray[np.int64]:
        """The flat number of the nearest own cell, or `ABSENT` if that is not live."""
        cells = np.floor(self._places(region) + 0.5).astype(np.int64)
        inside = np.all((cells >= 0) & (cells < np.reshape(self._live.shape, (2, 1, 1))), axis=0)
        flat = np.ravel_multi_index(tuple(cells), self._live.shape, mode="clip")
        return np.where(inside & self._live.ravel()[flat], flat, ABSENT)

    def read(self, source: Readable, region: Region) -> Floats:
        rows, columns = (range(n)[r] for n, r in zip(self._shape, region, strict=True))
        out = np.zeros((len(rows), len(columns), self._samples), np.float32)
        # In squares, as the box around a long strip of a rotated grid is most of the survey.
        for i, j in itertools.product(*(range(0, len(v), _BLOCK) for v in (rows, columns))):
            a, b = rows[i : i + _BLOCK], columns[j : j + _BLOCK]
            square = slice(a.start, a.stop), slice(b.start, b.stop)
            nearest = self.nearest(square)
            if (live := nearest != ABSENT).any():
                traces = self._traces(source, self._places(square)[:, live], nearest[live])
                traces = self._resample(traces) if self._resample else traces
                out[i : i + _BLOCK, j : j + _BLOCK][live] = traces
        return out

    def _traces(self, source: Readable, places: Doubles, nearest: NDArray[np.int64]) -> Floats:
        stretch = np.maximum(np.hypot(*self._matrix.T), 1)
        reach = np.ceil(_LOBES * stretch).astype(int) * self.interpolates
        cells = np.array(np.unravel_index(nearest, self._live.shape))
        first = np.maximum(cells.min(axis=1) - reach, 0)
        stop = np.minimum(cells.max(axis=1) + reach + 1, self._live.shape)
        block = source.read((slice(first[0], stop[0]), slice(first[1], stop[1])))
        closest = block[*(cells - first[:, None])]
        if not self.interpolates:
            return closest
        distances = [
            (np.arange(first[k], stop[k]) - places[k, :, None]) / stretch[k] for k in (0, 1)
        ]
        a, b = (np.sinc(d) * np.sinc(d / _LOBES) * (np.abs(d) < _LOBES) for d in distances)
        weights = (a[:, :, None] * b[:, None] / stretch.prod()).reshape(len(a), -1)
        from scipy import sparse  # slow to import, and few runs need it

        matrix, traces = (
            sparse.csr_array(weights.astype(np.float32)),
            block.reshape(-1, block.shape[-1]),
        )
        support = np.maximum(matrix @ _between_mutes(traces), 0.2 / stretch.prod())
        return np.asarray(matrix @ traces / support * _between_mutes(closest), np.float32)


def _between_mutes(traces: Floats) -> Floats:
    started = np.logical_or.accumulate(traces != 0, axis=-1)
    return (started & np.logical_or.accumulate(traces[:, ::-1] != 0, axis=-1)[:, ::-1]).astype("f4")


@dataclass(frozen=True)
class Placed:
    """A source on its own grid, read as if it were on the target's."""

    source: Readable
    placement: Placement

    def read(self, region: Region) -> Floats:
        return self.placement.read(self.source, region)
