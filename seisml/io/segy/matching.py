"""Brings a volume to another's unit and line numbers, by what its coordinates show."""

import numpy as np

from seisml.io.geometry.coordinates import AffineGeometry, Doubles, Geometry, LineGeometry
from seisml.io.geometry.grid import Grid, Integers
from seisml.io.segy.views import in_unit, renumbered
from seisml.io.segy.volume import Volume
from seisml.io.tables.vocabulary import SIZES

SAME_PLACE = 0.75
"""In bins. Equal line numbers stand if their coordinates agree this well, as with bin corners."""
_ON_BIN = 0.25
"""In bins. Other numbers replace them only if the traces lie this near to the centres."""
_COMPARED_CELLS = 1000


def in_unit_of(volume: Volume, first: Volume, unit: str, notes: list[str]) -> Volume:
    """Converts its depths to `unit`, and its coordinates if only then it lies near `first`."""
    if volume.unit == unit or "ms" in (volume.unit, unit):
        return volume
    factor, coordinates_too = SIZES[volume.unit][1] / SIZES[unit][1], False
    if volume.geometry and first.geometry:
        place, target = _centre(volume.geometry), _centre(first.geometry)
        coordinates_too = np.hypot(*(factor * place - target)) < 0.1 * np.hypot(*(place - target))
    what = "depths and coordinates" if coordinates_too else "depths"
    notes.append(f"{volume.path.name} is in {volume.unit}. Its {what} are converted to {unit}.")
    return in_unit(volume, unit, coordinates_too)


def _centre(geometry: Geometry) -> Doubles:
    lines = geometry.grid.inlines, geometry.grid.crosslines
    return np.array(geometry.to_xy(*((axis.first + axis.last) / 2 for axis in lines)))


def numbered_as(volume: Volume, reference: Volume, notes: list[str]) -> Volume:
    """Gives it the line numbers of `reference`, if it lies on the same bins under others."""
    if volume is reference or (found := _numbers_on(reference, volume)) is None:
        return volume
    view = renumbered(volume, *found)
    notes.append(
        f"{volume.path.name} ({volume.grid}) lies on the bins of {reference.path.name} under other "
        f"numbers. It is matched by its coordinates, as {view.grid}. Set segy.x_byte=0 if the "
        "coordinates are wrong and the numbers right."
    )
    return view


def _numbers_on(reference: Volume, volume: Volume) -> tuple[Integers, Integers] | None:
    """The numbers on `reference` of the first cell of `volume`, and their change with each step."""
    ours, theirs = volume.geometry, reference.geometry
    if not (ours and theirs) or (isinstance(ours, AffineGeometry) and 1 in reference.grid.shape):
        return None
    cells = np.flatnonzero(volume.live)
    cells = cells[:: max(1, len(cells) // _COMPARED_CELLS)]
    numbers, places = np.array(volume.grid.numbers(cells)), np.divmod(cells, volume.grid.shape[1])
    landed = np.array(theirs.to_lines(*ours.to_xy(*numbers)))
    known = np.isfinite(landed).all(axis=0)
    first, bins = _first_and_steps(reference.grid)
    if known.sum() < 3 or np.abs((landed - numbers) / bins)[:, known].max() <= SAME_PLACE:
        return None
    design = np.column_stack([*places, np.ones(len(cells))])[known]
    steps = np.round(np.linalg.lstsq(design, landed[:, known].T, rcond=None)[0][:2].T).astype(int)
    origins = landed[:, known] - steps @ design[:, :2].T
    finest = np.gcd.reduce(np.hstack([steps, bins]), axis=1, keepdims=True)
    middle = np.median(origins, axis=1, keepdims=True)
    origin = first + finest * np.round((middle - first) / finest).astype(int)
    # Two vintages of a line seldom have their traces at the very same points.
    expected = middle if isinstance(theirs, LineGeometry) else origin
    is_on_bins = np.quantile(np.abs((origins - expected) / finest), 0.9, axis=1).max() <= _ON_BIN
    moved = np.array(volume.grid.shape) > 1
    is_square = np.array_equal(np.count_nonzero(steps, axis=0), moved)
    is_square &= np.count_nonzero(steps, axis=1).max() == 1
    return (origin[:, 0], steps) if is_on_bins and is_square else None


def _first_and_steps(grid: Grid) -> Integers:
    axes = grid.inlines, grid.crosslines
    return np.array([[[lines.first] for lines in axes], [[lines.step] for lines in axes]])
