"""Maps of one value a trace, as CSV and in the forms that other programs import."""

import csv
import json
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import contourpy
import numpy as np

from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.surfaces.columns import Frame

_ROWS_AT_ONCE = 50_000
_IRAP_MARK, _IRAP_NULL = -996, 1e30
"""The first number of an IRAP grid, and what stands for no value in a binary one."""


def _rows(
    frame: Frame, maps: list[np.ndarray], pattern: str, wanted: np.ndarray | None = None
) -> Iterator[str]:
    """Blocks of formatted rows, for the `wanted` cells, or those in which any map has a value."""
    cells = np.flatnonzero(
        np.any([~np.isnan(values) for values in maps], axis=0) if wanted is None else wanted
    )
    for start in range(0, len(cells), _ROWS_AT_ONCE):
        some = cells[start : start + _ROWS_AT_ONCE]
        lines = frame.grid.numbers(some)
        xy = frame.geometry.to_xy(*lines) if frame.geometry else np.full((2, len(some)), np.nan)
        table = np.column_stack([*lines, *xy, *(values.ravel()[some] for values in maps)])
        yield (pattern * len(some)) % tuple(table.ravel().tolist())


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """A small CSV file, in which None and NaN are empty."""

    def cell(value: object) -> object:
        if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
            return f"'{value}" if value.startswith(tuple("=+-@\t\r")) else value
        return None if value != value else value

    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in rows)


def write_csv(
    path: Path, frame: Frame, maps: Mapping[str, np.ndarray], wanted: np.ndarray | None = None
) -> None:
    """Columns inline, crossline, x, y and one for each map. What is unknown is left empty.

    There is a row for each `wanted` cell, by default those in which any map has a value.
    """
    write_rows(path, [["inline", "crossline", "x", "y", *maps]])
    with path.open("a", encoding="utf-8", newline="") as file:
        for block in _rows(
            frame, list(maps.values()), "%d,%d,%.2f,%.2f" + ",%.7g" * len(maps) + "\n", wanted
        ):
            file.write(block.replace("nan", ""))


def write_charisma(path: Path, frame: Frame, values: np.ndarray) -> None:
    """One map as a Charisma 3D horizon, with line numbers and coordinates (0 if unknown)."""
    with path.open("w", encoding="ascii") as file:
        for block in _rows(frame, [values], "INLINE : %7d XLINE : %7d %14.2f %14.2f %14.7g\n"):
            file.write(block.replace("nan", "0.0"))


def write_irap(path: Path, geometry: AffineGeometry, values: np.ndarray) -> None:
    """One map as a binary IRAP grid, with a node at each trace and X along an inline."""
    grid, (rows, columns), (dy, dx) = geometry.grid, values.shape, geometry.spacing
    # The grid's Y must lie to the left of its X, so the inlines may have to run backward.
    order = slice(None, None, 1 if np.linalg.det(geometry.matrix) < 0 else -1)
    x, y = map(float, geometry.to_xy(grid.inlines.numbers[order][0], grid.crosslines.first))
    extent = x, x + (columns - 1) * dx, y, y + (rows - 1) * dy
    header = (
        struct.pack(">2i6f", _IRAP_MARK, rows, *extent, dx, dy),
        struct.pack(">i3f", columns, (90 - geometry.azimuth) % 360, x, y),
        bytes(28),
    )
    lines = np.nan_to_num(values[order].astype(np.float32), nan=_IRAP_NULL).astype(">f4")
    with path.open("wb") as file:
        for record in (*header, *(line.tobytes() for line in lines)):
            file.writelines([len(record).to_bytes(4), record, len(record).to_bytes(4)])


def write_outlines(
    path: Path, geometry: AffineGeometry, areas: Sequence[tuple[Mapping[str, object], np.ndarray]]
) -> None:
    """Areas as GeoJSON, in the survey's coordinates. Each is properties and (2, trace) indices."""
    grid, features = geometry.grid, []
    # An outer ring must run anticlockwise, and a hole clockwise.
    order = slice(None, None, 1 if np.linalg.det(geometry.matrix) < 0 else -1)
    for properties, traces in areas:
        corner = traces.min(axis=1) - 1
        inside = np.zeros(traces.max(axis=1) - corner + 2)
        inside[*(traces - corner[:, None])] = 1
        contours = contourpy.contour_generator(z=inside, fill_type="OuterOffset")
        polygons = []
        for points, offsets in zip(*contours.filled(0.5, 2), strict=True):
            i, j = (points[:, ::-1] + corner).T
            lines = (
                axis.first + axis.step * k for axis, k in ((grid.inlines, i), (grid.crosslines, j))
            )
            rings = np.split(np.column_stack(geometry.to_xy(*lines)).round(2), offsets[1:-1])
            polygons.append([ring[order].tolist() for ring in rings])
        shape = {"type": "MultiPolygon", "coordinates": polygons}
        features.append({"type": "Feature", "properties": dict(properties), "geometry": shape})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
