"""A volume's traces under other numbers, in another unit, or only some of them.

Each function returns a new volume that reads the same files.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.geometry.grid import ABSENT, Integers
from seisml.io.segy.locating import locations
from seisml.io.segy.volume import Volume
from seisml.io.tables.vocabulary import SIZES

_GAP = 100
"""Dead traces between lines that lie end to end. No filter reaches as far."""
_FIRST_TRACE = 1_000_001
"""Their numbers start here, so that no pick lands on one by a number that means another trace."""


def numbered(
    volume: Volume, inlines: Integers, crosslines: Integers, placed: NDArray[np.bool_]
) -> Volume:
    """With these numbers for the traces that are `placed`, and without the others."""
    view, location = copy.copy(volume), volume.location
    view.place(inlines * placed, crosslines * placed, placed & ~volume.is_dead)
    view.__dict__.pop("shotpoints", None)
    fitted = (found for found in locations(view) if found.positions == location.positions)
    view.location = replace(location, geometry=next((f.geometry for f in fitted), None))
    if view.geometry and volume.geometry:
        geometry = replace(view.geometry, per_degree=volume.geometry.per_degree)
        view.location = replace(location, geometry=geometry)
    return _with_scaled_map(view, volume.rewritten.coordinate_factor)


def renumbered(volume: Volume, origin: Integers, steps: Integers) -> Volume:
    """The cell at position (i, j) gets the numbers `origin + steps @ (i, j)`, in outputs too."""
    numbers = origin[:, None] + steps @ np.divmod(volume.cells, volume.grid.shape[1])
    view = numbered(volume, numbers[0], numbers[1], volume.cells != ABSENT)
    view.rewritten = replace(volume.rewritten, numbers=True)
    return view


def in_unit(volume: Volume, unit: str, coordinates_too: bool) -> Volume:
    """With its depths converted to `unit`, and its `coordinates_too` or not."""
    view, factor = copy.copy(volume), SIZES[volume.unit][1] / SIZES[unit][1]
    start, interval = (round(factor * v, 6) for v in (volume.axis.start, volume.axis.interval))
    view.axis = replace(volume.axis, start=start, interval=interval, unit=unit)
    if not coordinates_too:
        return view
    view.rewritten = replace(volume.rewritten, coordinate_factor=factor)
    return _with_scaled_map(view, factor)


def _with_scaled_map(view: Volume, factor: float) -> Volume:
    if isinstance(geometry := view.geometry, AffineGeometry):
        geometry = replace(
            geometry, origin=geometry.origin * factor, matrix=geometry.matrix * factor
        )
    elif geometry:
        geometry = replace(geometry, points=geometry.points * factor)
    view.location = replace(view.location, geometry=geometry)
    return view


def subset(volume: Volume, chosen: NDArray[np.bool_], name: str) -> Volume:
    """The `chosen` traces of gathers, on the same grid, with `name` added to the file's name."""
    view = copy.copy(volume)
    view.location, view.path = volume.location, volume.path.with_stem(f"{volume.path.stem}_{name}")
    view.index = members(volume, chosen[volume.index] & (volume.index != ABSENT))
    view.rewritten = replace(volume.rewritten, fold=True)
    return view


def members(volume: Volume, chosen: NDArray[np.bool_]) -> Integers:
    """The index of `volume` with only the `chosen` (inline, crossline, fold) traces."""
    first = np.argsort(~chosen, axis=-1, kind="stable")[..., : max(chosen.sum(axis=-1).max(), 1)]
    return np.take_along_axis(np.where(chosen, volume.index, ABSENT), first, -1)


def end_to_end(volumes: Sequence[Volume]) -> list[Volume]:
    """Lays separate 2D lines out as one, with gaps, and each line alike in all `volumes`."""
    placed = [volume.cells != ABSENT for volume in volumes]
    numbers = [volume.grid.numbers(volume.cells.clip(0)) for volume in volumes]
    inlines, crosslines = np.hstack(
        [np.array(n)[:, p] for n, p in zip(numbers, placed, strict=True)]
    )
    names, line = np.unique(inlines, return_inverse=True)
    first, last = np.full(len(names), crosslines.max()), np.full(len(names), crosslines.min())
    np.minimum.at(first, line, crosslines)
    np.maximum.at(last, line, crosslines)
    step = max(int(np.gcd.reduce(crosslines - first[line])), 1)
    starts = _FIRST_TRACE + np.concatenate([[0], np.cumsum((last - first) // step + 1 + _GAP)])
    views = []
    for volume, (inline, crossline), known in zip(volumes, numbers, placed, strict=True):
        line = np.searchsorted(names, inline).clip(max=len(names) - 1)
        along = starts[line] + (crossline - first[line]) // step
        views.append(numbered(volume, np.zeros_like(along), along, known))
    return views
