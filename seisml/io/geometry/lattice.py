"""Finds the bins of a 3D survey from the coordinates of its traces alone."""

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.coordinates import Doubles

_NEIGHBOURS = 40
"""Enough to reach the next line where bins are up to 16 times as long as they are wide."""
_SAMPLED = 2000
"""The traces whose neighbours give the first estimate of a bin."""
_OFF_CENTRE, _STRAYS = 0.25, 0.01
"""No more than this share of the traces may lie this many bins from the centre of one."""


def goes_back_and_forth(points: Doubles) -> bool:
    """Whether the way through the (trace, 2) `points` is too long for a line, even a closed one."""
    way = np.hypot(*np.diff(points, axis=0).T).sum()
    return bool(way > 2.5 * np.hypot(*np.ptp(points, axis=0))) or turns_often(points)


def turns_often(points: Doubles) -> bool:
    """Whether the way through `points` turns back as at the ends of three rows or more."""
    moves = np.diff(points, axis=0)
    return bool(np.count_nonzero(np.sum(moves[1:] * moves[:-1], axis=1) < 0) >= 4)


def lattice_numbers(points: Doubles, blur: float = 0) -> NDArray[np.int64] | None:
    """The (2, trace) inlines and crosslines of the (trace, 2) `points`, or None without a grid.

    Both count from 1. The crossline is the number that changes from trace to trace, and both rise
    through the file. Points within `blur` of each other are one.
    """
    from scipy.spatial import KDTree  # slow to import, and few files need it

    distinct = np.unique(points, axis=0)
    if blur:
        close = KDTree(distinct).query_pairs(blur, output_type="ndarray")
        distinct = np.delete(distinct, close[:, 1], axis=0)
    if (basis := _shortest_steps(distinct)) is None:
        return None
    origin = distinct[np.hypot(*(distinct - np.median(distinct, axis=0)).T).argmin()]
    # Rounded coordinates blur a single step, so the fit grows outward and sharpens as it goes.
    for reach in 2.0 ** np.arange(2, 18):
        places = np.round((distinct - origin) @ np.linalg.inv(basis))
        near = np.abs(places).max(axis=1) <= reach
        design = np.column_stack([places[near], np.ones(near.sum())])
        solution, _, rank, _ = np.linalg.lstsq(design, distinct[near], rcond=None)
        if rank == 3 and np.linalg.cond(solution[:2]) < _NEIGHBOURS:
            basis, origin = solution[:2], solution[2]
        if near.all():
            break
    exact = (points - origin) @ np.linalg.inv(basis)
    if np.mean(np.abs(exact - exact.round()).max(axis=1) > _OFF_CENTRE) > _STRAYS:
        return None
    numbers = exact.round().astype(np.int64).T
    numbers = numbers[np.argsort(np.count_nonzero(np.diff(numbers), axis=1), kind="stable")]
    numbers *= np.where(np.sign(np.diff(numbers)).sum(axis=1) < 0, -1, 1)[:, None]
    return np.asarray(numbers - numbers.min(axis=1, keepdims=True) + 1)


def _shortest_steps(points: Doubles) -> Doubles | None:
    """Rows of the usual step to the nearest trace, and to the nearest that is not in its line."""
    from scipy.spatial import KDTree

    if len(points) < 4:
        return None
    some = points[:: max(1, len(points) // _SAMPLED)]
    near = KDTree(points).query(some, min(_NEIGHBOURS, len(points) - 1) + 1)[1][:, 1:]
    steps = (points[near] - some[:, None]).reshape(-1, 2)
    candidates = steps[np.argsort(np.hypot(*steps.T), kind="stable")]
    found: list[Doubles] = []
    for _ in range(2):
        if len(candidates) < len(some) / 2:
            return None
        # Not the very shortest, which a trace with wrong coordinates may give.
        short = candidates[len(some) // 8]
        alike = np.hypot(*(steps - short).T) < 0.4 * np.hypot(*(found or [short])[0])
        found.append(steps[alike].mean(axis=0))
        across = np.abs(candidates @ [found[0][1], -found[0][0]]) / np.hypot(*found[0])
        candidates = candidates[across > 0.7 * np.hypot(*found[0])]
    return np.array(found)
