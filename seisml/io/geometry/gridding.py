"""Picks and grids, sampled at a survey's traces. Holes stay holes, and nothing is extrapolated
by more than the picks' own spacing allows."""

from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.geometry.grid import Grid, Lines
from seisml.io.limits import MAX_SURFACE_NODES

_ON_LINE = 0.1
"""Coordinates are rounded, so a pick within this share of a line number is on that line."""
_NEIGHBOURS, _BATCH = 8, 200_000


def bilinear(z: Doubles, a: Doubles, b: Doubles) -> Doubles:
    """`z` at fractional indices, which broadcast; NaN outside it, or next to a NaN that counts."""

    def corners(index: Doubles, size: int) -> list[tuple[np.ndarray, Doubles]]:
        index = np.where(np.abs(index - np.round(index)) < 1e-3, np.round(index), index)
        inside = (index >= 0) & (index <= size - 1)
        low = np.floor(np.where(inside, index, 0)).astype(np.int64)
        share = np.where(inside, index - low, np.nan)
        if np.all(~inside | (share == 0)):
            return [(low, 1 - share)]
        return [(low, 1 - share), (np.where(share > 0, low + 1, low), share)]

    rows, columns = corners(a, z.shape[0]), corners(b, z.shape[1])
    return np.sum([z[i, j] * (u * v) for i, u in rows for j, v in columns], axis=0)


def grid_picks(
    path: Path, grid: Grid, lines: Doubles, z: Doubles, interpolate: bool, tolerance: float
) -> tuple[Doubles, str | None]:
    """The horizon on `grid` from picks at fractional `lines`, and a word on any interpolation."""
    whole = np.round(lines)
    on_lines = np.all(np.abs(lines - whole) <= _ON_LINE, axis=1)
    if on_lines.mean() < 0.98:
        return _scattered(grid, lines, z), "Its picks lie between traces, and are interpolated."
    if not on_lines.all():
        whole, z = whole[on_lines], z[on_lines]
    (rows, a, row_gap), (columns, b, column_gap) = (
        _own_lines(numbers, survey, interpolate)
        for numbers, survey in zip(whole.T, (grid.inlines, grid.crosslines), strict=True)
    )
    near = (rows >= 0) & (columns >= 0)
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if not near.any():
        return np.full(grid.shape, np.nan), None
    if shape[0] * shape[1] > MAX_SURFACE_NODES:
        raise InputError(f"{path}: its picks span over {MAX_SURFACE_NODES} nodes. Export fewer.")
    near &= ~np.isnan(z)
    picks = np.full(shape, np.nan)
    picks[rows[near], columns[near]] = z[near]
    clashes = np.flatnonzero(near & (np.abs(picks[rows, columns] - z) > tolerance))
    if len(clashes):
        k = clashes[0]
        raise InputError(
            f"{path}: inline {whole[k, 0]:g}, crossline {whole[k, 1]:g} is picked twice, at "
            f"{z[k]:g} and {picks[rows[k], columns[k]]:g} ({len(clashes)} such picks). Export one "
            "horizon with one value a trace."
        )
    between = np.any(a % 1 > 0) or np.any(b % 1 > 0)
    note = f"It is picked every {row_gap:g} by {column_gap:g} lines, and interpolated between."
    return bilinear(picks, a[:, None], b), note if between else None


def _own_lines(
    numbers: Doubles, survey: Lines, interpolate: bool
) -> tuple[np.ndarray, Doubles, float]:
    """Along one axis: each pick's place among the picked lines near the survey (-1 if far), each
    survey line's fractional place among them, and the picks' usual gap. A wider gap is a hole."""
    picked = np.unique(numbers)
    gaps = np.sort(np.diff(picked))
    usual = float(gaps[len(gaps) // 2]) if len(gaps) else 1.0
    picked = picked[(picked >= survey.first - usual) & (picked <= survey.last + usual)]
    if not len(picked):
        return np.full(len(numbers), -1), np.full(survey.count, np.nan), usual
    lines = np.where(
        (numbers >= picked[0]) & (numbers <= picked[-1]), np.searchsorted(picked, numbers), -1
    )
    place = np.interp(survey.numbers, picked, np.arange(len(picked)), np.nan, np.nan)
    below = np.nan_to_num(place).astype(np.int64)
    bridged = (np.diff(picked, append=np.inf)[below] <= usual) & interpolate
    return lines, np.where((place == below) | bridged, place, np.nan), usual


def _scattered(grid: Grid, lines: Doubles, z: Doubles) -> Doubles:
    """A plane through the nearest picks, for each trace that has a pick near it."""
    from scipy.spatial import KDTree  # slow to import

    first, step = (
        (grid.inlines.first, grid.crosslines.first),
        (grid.inlines.step, grid.crosslines.step),
    )
    points = (lines - first) / step
    tree, count = KDTree(points, balanced_tree=False, compact_nodes=False), min(_NEIGHBOURS, len(z))
    gaps = tree.query(points[:: len(z) // 2000 + 1], k=[2])[0]
    spacing = float(np.median(gaps)) if len(z) > 2 else 0.0
    reach = max(0.75 * spacing, 0.71)
    out = np.full(grid.shape[0] * grid.shape[1], np.nan)
    for start in range(0, len(out), _BATCH):
        cells = np.arange(start, min(start + _BATCH, len(out)))
        nodes = np.column_stack(np.divmod(cells, grid.shape[1]))
        distance, near = tree.query(
            nodes, range(1, count + 1), distance_upper_bound=3 * reach, workers=-1
        )
        near = np.minimum(near, len(z) - 1)
        covered = (distance[:, 0] <= reach) & ~np.isnan(z[near[:, 0]])
        distance, near = distance[covered] / reach, near[covered]
        weight = np.where(np.isnan(z[near]), 0, 1 / (distance**2 + 0.01) ** 2)
        offsets = (points[near] - nodes[covered, None]) / reach
        design = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=-1)
        weighted = (design * weight[..., None]).swapaxes(1, 2)
        # The damping lays the plane flat across picks that are all in a row.
        normal = weighted @ design + np.diag([0, 1e-4, 1e-4])
        plane = np.linalg.solve(normal, weighted @ np.nan_to_num(z[near])[..., None])
        out[cells[covered]] = plane[:, 0, 0]
    return out.reshape(grid.shape)
