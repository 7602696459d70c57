"""Puts a volume on the map, by the reading of its coordinates that best follows its grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seisml.io.geometry.coordinates import AffineGeometry, Doubles, Geometry, fit_geometry
from seisml.io.geometry.grid import ABSENT
from seisml.io.segy import traces as raw
from seisml.io.segy.positions import Positions, doubts, readings_by_place, with_angles
from seisml.io.segy.words import Preview

if TYPE_CHECKING:
    from seisml.io.segy.volume import Volume

_FAR_APART = 20
"""Lines this many trace spacings apart share no reflector that a filter could follow."""
_MAP_SIZED = 1e4
"""Words in no customary place must reach this size, as map coordinates do, to pass for them."""


@dataclass(frozen=True)
class Location:
    """What a reading of the coordinates gives.

    Args:
        geometry: None for separate lines that form no grid on the ground.
        is_lines: Whether each inline is a 2D line of its own.
    """

    positions: Positions | None = None
    geometry: Geometry | None = None
    is_lines: bool = False


def locate(volume: "Volume") -> Location:
    """Takes the first of the `locations` of `volume`, and says so in its notes."""
    notes, preview = volume.notes, volume.preview
    if (found := next(locations(volume), None)) is None or found.positions is None:
        stated = next(readings_by_place(preview, volume.options, volume.numbered_words), None)
        if stated and stated[0].is_customary and np.ptp(stated[0].points(preview), axis=0).any():
            notes.warnings.append(
                f"The coordinates at {stated[0]} do not follow the line numbers, and are ignored. "
                "Set segy.x_byte if they are elsewhere."
            )
        else:
            notes.detected.append("The trace headers hold no coordinates.")
        return Location(is_lines=volume.options.kind == "lines")
    is_legal = np.isin(preview[raw.COORDINATE_SCALAR], [0, *raw.LEGAL_SCALARS]).all()
    if found.positions.factor is None and not is_legal:
        notes.warnings.append("Byte 71 holds no legal coordinate scalar; 1 is used.")
    note = f"Coordinates are at {found.positions}."
    if found.positions.is_customary:
        notes.detected.append(note)
    else:
        notes.warnings.append(f"{note} That is no usual place: set segy.x_byte=0 if they are none.")
    if found.is_lines:
        notes.detected.append("Its inlines are separate 2D lines. Set segy.kind=cube if not.")
    points = found.positions.points(preview)
    geometry = found.geometry and with_angles(found.geometry, points, preview, notes)
    return Location(found.positions, geometry, found.is_lines)


def locations(volume: "Volume") -> Iterator[Location]:
    """Each reading of the coordinates that follows the line numbers, the likeliest first."""
    separate: list[Location] = []
    for readings in readings_by_place(volume.preview, volume.options, volume.numbered_words):
        found = [place for reading in readings if (place := _location(volume, reading))]
        separate += [place for place in found if place.geometry is None]
        mapped = [place for place in found if place.geometry]
        yield from sorted(mapped, key=lambda place: doubts(place.geometry) if place.geometry else 0)
    yield from separate


def _location(volume: "Volume", positions: Positions) -> Location | None:
    grid, kind = volume.grid, volume.options.kind
    is_line = 1 in grid.shape
    if is_line and not positions.is_customary:
        return None
    lines, points = _placed(volume, positions, volume.previewed, volume.preview)
    if is_line:  # a crooked line needs every trace
        traces = volume.index[..., 0][volume.live]
        every = Preview(raw.read_headers(volume.layout, traces), volume.layout.order, len(traces))
        geometry = fit_geometry(grid, *_placed(volume, positions, traces, every))
        # In gathers, a source's or a receiver's place differs from trace to trace.
        is_fit = geometry and _misfit(geometry, lines, points) <= max(geometry.spacing)
        return Location(positions, geometry) if is_fit else None
    geometry = fit_geometry(grid, lines, points)
    if not positions.is_customary:
        is_map = geometry and not doubts(geometry) and np.abs(points).min() > _MAP_SIZED
        return Location(positions, geometry) if is_map else None
    if isinstance(geometry, AffineGeometry):
        across, along = geometry.spacing
        # The fit allows misfits of up to a line spacing, which lines of their own may well have.
        is_apart = across > _FAR_APART * along or (
            _misfit(geometry, lines, points) > 2 * along and _are_paths(lines, points)
        )
        return Location(positions, geometry, kind == "lines" or (is_apart and kind != "cube"))
    if kind == "lines" or (kind != "cube" and _are_paths(lines, points)):
        return Location(positions, None, True)
    return None


def _placed(
    volume: "Volume", positions: Positions, traces: np.ndarray, words: Preview
) -> tuple[Doubles, Doubles]:
    """Rows of (inline, crossline) and of (x, y), for those of `traces` that lie in a cell."""
    cells = volume.cells[traces]
    lines = np.column_stack(volume.grid.numbers(cells[cells != ABSENT])).astype(np.float64)
    return lines, positions.points(words)[cells != ABSENT]


def _misfit(geometry: Geometry, lines: Doubles, points: Doubles) -> float:
    located = points.any(axis=1)
    gaps = np.transpose(geometry.to_xy(*lines[located].T)) - points[located]
    return float(np.quantile(np.hypot(*gaps.T), 0.9))


def _are_paths(lines: Doubles, points: Doubles) -> bool:
    """Whether traces follow each other evenly along each inline, and inlines lie far apart."""
    lines, first = np.unique(lines, axis=0, return_index=True)
    points, is_along = points[first], np.diff(lines[:, 0]) == 0
    steps = np.diff(points, axis=0)[is_along] / np.diff(lines[:, 1])[is_along, None]
    if len(steps) < 2 or not (usual := np.median(np.hypot(*steps.T))):
        return False
    bends = np.hypot(*np.diff(steps, axis=0).T)
    return bool(np.median(bends) < 0.3 * usual and _apart(lines, points) > 10 * usual)


def _apart(lines: Doubles, points: Doubles) -> float:
    """The usual distance to the trace of the same number on the next inline; infinite if none."""
    order = np.lexsort(lines.T)
    is_across = np.diff(lines[order, 1]) == 0
    if not is_across.any():
        return np.inf
    return float(np.median(np.hypot(*np.diff(points[order], axis=0)[is_across].T)))
