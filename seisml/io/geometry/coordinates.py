"""The map between line numbers and coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seisml.io.geometry.grid import Grid

Doubles = NDArray[np.float64]


@dataclass(frozen=True)
class AffineGeometry:
    """A 3D survey, rotated or skewed: `(x, y) = origin + matrix @ (inline, crossline)`."""

    origin: Doubles
    matrix: Doubles
    grid: Grid
    per_degree: int = 0
    """If X and Y are angles, how many of their units make a degree."""

    def to_xy(self, inline: ArrayLike, crossline: ArrayLike) -> tuple[Doubles, Doubles]:
        i, j = np.asarray(inline, np.float64), np.asarray(crossline, np.float64)
        (a, b), (c, d) = self.matrix
        return self.origin[0] + a * i + b * j, self.origin[1] + c * i + d * j

    def to_lines(self, x: ArrayLike, y: ArrayLike) -> tuple[Doubles, Doubles]:
        """Fractional inline and crossline numbers."""
        u, v = np.asarray(x) - self.origin[0], np.asarray(y) - self.origin[1]
        (a, b), (c, d) = np.linalg.inv(self.matrix)
        return a * u + b * v, c * u + d * v

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbouring inlines, and between neighbouring crosslines."""
        steps = self.grid.inlines.step, self.grid.crosslines.step
        return tuple((np.hypot(*self.matrix) * steps).tolist())

    @property
    def bin_area(self) -> float:
        """The area of one bin, in square units of the coordinates."""
        return (
            abs(float(np.linalg.det(self.matrix)))
            * self.grid.inlines.step
            * self.grid.crosslines.step
        )

    @property
    def is_rectangular(self) -> bool:
        """Whether a grid with a right angle would put every trace within a quarter of a bin."""
        inline, crossline = self.matrix.T
        lean = abs(inline @ crossline) / (crossline @ crossline) / self.grid.crosslines.step
        return bool(lean * (self.grid.inlines.last - self.grid.inlines.first) < 0.25)

    @property
    def azimuth(self) -> float:
        """The direction of rising crossline numbers, in degrees clockwise from grid north."""
        return float(np.degrees(np.arctan2(*self.matrix[:, 1])) % 360)


@dataclass(frozen=True)
class LineGeometry:
    """A single line, straight or crooked: the `points` (trace, 2) of its traces at `numbers`."""

    numbers: Doubles
    points: Doubles
    grid: Grid
    per_degree: int = 0

    @property
    def _runs_along_inline(self) -> bool:
        return self.grid.shape[0] == 1

    def to_xy(self, inline: ArrayLike, crossline: ArrayLike) -> tuple[Doubles, Doubles]:
        along = np.broadcast_arrays(inline, crossline)[int(self._runs_along_inline)]
        x, y = (np.interp(along, self.numbers, values) for values in self.points.T)
        return x, y

    def to_lines(self, x: ArrayLike, y: ArrayLike) -> tuple[Doubles, Doubles]:
        """Fractional line numbers; NaN for a point more than a trace spacing from the line."""
        from scipy.spatial import KDTree  # slow to import, and `seisml info` must start quickly

        wanted = np.stack(np.broadcast_arrays(x, y), axis=-1).astype(np.float64)
        usable = np.all(np.abs(wanted) < 1e15, axis=-1)
        distance, near = KDTree(self.points).query(np.where(usable[..., None], wanted, 0))
        tangent = np.gradient(self.points, self.numbers, axis=0)[near]
        advance = np.sum((wanted - self.points[near]) * tangent, axis=-1)
        along = self.numbers[near] + advance / np.maximum(np.sum(tangent**2, axis=-1), 1e-12)
        along = np.where(usable & (distance <= self.spacing[0]), along, np.nan)
        if self._runs_along_inline:
            return along * 0 + self.grid.inlines.first, along
        return along, along * 0 + self.grid.crosslines.first

    @property
    def spacing(self) -> tuple[float, ...]:
        """The usual distance between neighbouring traces."""
        step = (self.grid.crosslines if self._runs_along_inline else self.grid.inlines).step
        gaps = np.hypot(*np.diff(self.points, axis=0).T) / np.diff(self.numbers)
        return (float(np.median(gaps)) * step,)


Geometry = AffineGeometry | LineGeometry


def fit_geometry(grid: Grid, lines: Doubles, points: Doubles) -> Geometry | None:
    """From rows of (inline, crossline) and of (x, y); None where they give no usable map."""
    located = points.any(axis=1)
    if located.mean() < 0.99:  # otherwise (0, 0) may be a true corner
        lines, points = lines[located], points[located]
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        return None
    if 1 in grid.shape:
        numbers, first = np.unique(lines[:, int(grid.shape[0] == 1)], return_index=True)
        return LineGeometry(numbers, points[first], grid) if len(numbers) > 1 else None

    centre = lines.mean(axis=0)
    design = np.column_stack([lines - centre, np.ones(len(lines))])
    kept = np.ones(len(lines), bool)
    for _ in range(4):  # a few junk headers must not tilt the fit
        solution, _, rank, _ = np.linalg.lstsq(design[kept], points[kept], rcond=None)
        misfit = np.hypot(*(design @ solution - points).T)
        kept = misfit <= 4 * np.median(misfit) + 1e-6
    matrix = solution[:2].T.astype(np.float64)
    geometry = AffineGeometry(solution[2] - matrix @ centre, matrix, grid)
    flat = abs(np.linalg.det(matrix)) <= 1e-3 * np.sum(matrix**2)
    if rank < 3 or flat or np.quantile(misfit, 0.9) > max(geometry.spacing):
        return None
    return geometry


def joined_geometry(geometries: Sequence[Geometry | None], grid: Grid) -> Geometry | None:
    """The first of `geometries`. A single line goes on as far as the others do, on `grid`."""
    first = next((geometry for geometry in geometries if geometry), None)
    if not isinstance(first, LineGeometry) or 1 not in grid.shape or first.grid == grid:
        return first
    lines = [geometry for geometry in geometries if isinstance(geometry, LineGeometry)]
    numbers, places = np.unique(np.concatenate([g.numbers for g in lines]), return_index=True)
    points = np.concatenate([geometry.points for geometry in lines])[places]
    return LineGeometry(numbers, points, grid, first.per_degree)
