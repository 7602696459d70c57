"""Polygon files, as masks on a survey's grid."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.notes import Notes
from seisml.io.surfaces.columns import (
    Frame,
    lines_of,
    off_survey,
    places,
    roles_after_a_number,
    roles_by_content,
    roles_by_title,
    survey_units,
)
from seisml.io.surfaces.outlines import (
    SHAPEFILE,
    Shape,
    geojson_shapes,
    require_small,
    shapefile_shapes,
)
from seisml.io.tables.table import Table, read_tables
from seisml.io.tables.text import first_bytes, read_text
from seisml.io.tables.vocabulary import HUGE, role_of

Mask = NDArray[np.bool_]
_BREAKS = (999.0, -999.0, -999.25, -99999.0, 9999900.0)
_LINES, _XY = "line number", "X and Y"
_EDGE = 0.01
"""A trace within this share of a bin from the outline is inside."""


def read_polygon(path: str | os.PathLike[str], volume: Frame) -> Mask:
    """(inline, crossline): true inside or on the polygons of a file, and false in their holes.

    The file is GeoJSON, a shapefile, or a table of X and Y or of line numbers.
    """
    return load_polygon(Path(path), volume)[0]


class Outlines(NamedTuple):
    """`by` lists what the corners may be: "line number", "X and Y", or both."""

    layout: str
    shapes: list[Shape]
    by: tuple[str, ...]
    notes: Notes

    @property
    def corners(self) -> Doubles:
        return np.concatenate([ring for shape in self.shapes for ring in shape])


def read_outlines(path: Path) -> Iterator[Outlines]:
    """The file's content; then another reading of it, if its numbers allow one."""
    start, is_json = first_bytes(path), path.suffix.lower().endswith("json")
    if is_json or start.startswith(SHAPEFILE) or start.lstrip().startswith(b"{"):
        require_small(path)
    if start.startswith(SHAPEFILE):
        yield Outlines("shapefile", shapefile_shapes(path), (_XY,), Notes())
        return
    text = read_text(path)
    if is_json or (text.lstrip().startswith(("{", "[")) and '"coordinates"' in text):
        require_small(path)
        yield Outlines("GeoJSON", geojson_shapes(path, text), (_XY,), Notes())
        return
    for table in read_tables(path, text):
        notes, values = Notes(), table.values
        if table.skipped:
            notes.warnings.append(
                f"{len(table.skipped)} lines are no corners, from line {table.skipped[0]}."
            )
        roles = (
            roles_by_title(table.names) or roles_by_content(values) or roles_after_a_number(values)
        )
        found = places(values, roles)
        if found.shots is not None:
            raise InputError(f"{path}: shotpoints outline no area. Export it by X and Y.")
        by = (_LINES, _XY) if not roles else (_XY,) if found.lines is None else (_LINES,)
        numbered = _outline_numbers(table, {*roles.values()} or {0, 1}, notes)
        yield Outlines(
            "columns",
            [[ring] for ring in _rings(path, table, found.given, numbered, notes)],
            by,
            notes,
        )


def load_polygon(path: Path, frame: Frame) -> tuple[Mask, Notes]:
    refusal = None
    for outlines in read_outlines(path):
        shapes, corners, masks = outlines.shapes, outlines.corners, {}
        if _LINES in outlines.by:
            masks[_LINES] = _mask(shapes, frame, by_xy=False)
        if _XY in outlines.by and (frame.geometry or _LINES not in outlines.by):
            lines_of(path, corners[:1], frame)  # refuses a survey without coordinates
            units = survey_units(corners, frame)
            masks[_XY] = _mask(
                [[ring * units for ring in shape] for shape in shapes], frame, by_xy=True
            )
        masks = {by: mask for by, mask in masks.items() if mask.any()}
        if len(masks) > 1:
            raise InputError(
                f"{path}: it fits the survey both as line numbers and as coordinates. Add a first "
                "row of titles: inline crossline, or x y."
            )
        for by, mask in masks.items():
            outlines.notes.detected.append(
                f"{len(shapes)} polygons by {by} hold {mask.sum()} traces."
            )
            return mask, outlines.notes
        refusal = refusal or off_survey(path, corners, frame, "give them titles in a first row")
    assert refusal
    raise refusal


def _outline_numbers(table: Table, positions: set[int], notes: Notes) -> list[np.ndarray]:
    """The columns that say to which outline a corner belongs."""
    titles, found = table.names or [], [] if table.labels is None else [table.labels]
    for column, values in enumerate(table.values.T):
        title = titles[column] if titles else ""
        if column in positions or role_of(title) not in ("outline", None):
            continue
        known = values[np.abs(values) < HUGE]
        edges = np.flatnonzero(np.diff(known, prepend=np.nan, append=np.nan))
        # Without a title: whole numbers, each on one unbroken run of three corners or more.
        counts = len(edges) > 2 and np.diff(edges).min() >= 3 and np.all(known % 1 == 0)
        counts = counts and len(edges) - 1 == len(np.unique(known))
        if role_of(title) == "outline" or title.lower().startswith(("poly", "part", "seg")):
            found.append(values)
        elif counts and not title and column in (0, table.values.shape[1] - 1):
            notes.detected.append(f"Its column {column + 1} of numbers parts the polygons.")
            found.append(values)
    return found


def _rings(
    path: Path, table: Table, points: Doubles, numbered: list[np.ndarray], notes: Notes
) -> list[Doubles]:
    """A polygon ends where it closes, where its name or number changes, or at a row of nulls."""
    usable = np.abs(points) < 1e12
    null = ~usable.any(axis=1)
    if (halves := usable.sum(axis=1) == 1).any():
        raise InputError(
            f"{path}: the corner on line {table.lines[halves][0]} lacks a value. Fill it in."
        )
    null |= (
        np.isin(points[:, 0], _BREAKS)
        & np.all(table.values == points[:, :1], axis=1)
        & _is_far(points)
    )
    starts = np.concatenate([[True], null[:-1]])
    for labels in numbered:
        changes = np.diff(labels) != 0
        starts[1:] |= changes & (3 * changes.sum() < len(labels))  # or else it names the corners
    rings = []
    for rows in np.split(np.flatnonzero(~null), np.flatnonzero(starts[~null])[1:]):
        while len(rows):
            closes = 3 + np.flatnonzero(np.all(points[rows[3:]] == points[rows[0]], axis=1))
            ring_rows, rows = np.split(rows, [closes[0] + 1 if len(closes) else len(rows)])
            parts = np.split(ring_rows, np.flatnonzero(np.diff(table.lines[ring_rows]) > 1) + 1)
            if not len(closes) and len(parts) > 1 and min(map(len, parts)) >= 3:
                rings += _parted([points[part] for part in parts], notes)
            else:
                rings.append(points[ring_rows])
    if not rings or min(map(len, rings)) < 3:
        raise InputError(f"{path}: a polygon in it has fewer than three corners. Complete it.")
    return rings


def _is_far(points: Doubles) -> Mask:
    """Line 999 of a survey around line 1000 is a corner, not a break."""
    others = points[~np.isin(points[:, 0], _BREAKS) & np.all(np.abs(points) < 1e12, axis=1)]
    if not len(others):
        return np.zeros(len(points), bool)
    return np.any(np.abs(points - others.mean(axis=0)) > 2 * np.ptp(others, axis=0), axis=1)


def _parted(parts: list[Doubles], notes: Notes) -> list[Doubles]:
    """Empty rows may part polygons or be stray. Parted ones are shorter around than joined."""

    def length(ring: Doubles) -> float:
        return float(np.hypot(*(ring - np.roll(ring, 1, axis=0)).T).sum())

    joined = np.concatenate(parts)
    apart = sum(map(length, parts)) < length(joined)
    notes.warnings.append(
        f"Its empty rows are taken {'to part polygons' if apart else 'as stray'}. To be sure, end "
        "each polygon by repeating its first corner."
    )
    return parts if apart else [joined]


def _edges(ring: Doubles) -> Iterator[tuple[Doubles, Doubles]]:
    return zip(ring, np.roll(ring, 1, axis=0), strict=True)


def _mask(shapes: list[Shape], frame: Frame, by_xy: bool) -> Mask:
    grid = frame.grid
    u, v = np.meshgrid(grid.inlines.numbers, grid.crosslines.numbers, indexing="ij")
    points, margin = np.stack([u.ravel(), v.ravel()]).astype(np.float64), _EDGE
    if by_xy and frame.geometry:
        points, margin = (
            np.stack(frame.geometry.to_xy(*points)),
            _EDGE * min(frame.geometry.spacing),
        )
    order = np.argsort(points[0], kind="stable")
    mask, (x, y) = np.zeros(len(order), bool), points[:, order]
    odd = np.zeros_like(mask)
    for shape in shapes:
        # Each edge meets only the points in its own range of x, which lie together once sorted.
        for (x0, y0), (x1, y1) in (edge for ring in shape for edge in _edges(ring)):
            band = slice(*np.searchsorted(x, [min(x0, x1) - margin, max(x0, x1) + margin]))
            dx, dy, px, py = x1 - x0, y1 - y0, x[band] - x0, y[band] - y0
            odd[band] ^= ((x[band] >= x0) != (x[band] >= x1)) & ((py * dx < px * dy) == (dx > 0))
            along = np.clip((px * dx + py * dy) / max(dx * dx + dy * dy, 1e-30), 0, 1)
            mask[band] |= np.hypot(px - along * dx, py - along * dy) <= margin
        eastings = np.concatenate(shape)[:, 0]
        near = slice(*np.searchsorted(x, [eastings.min() - margin, eastings.max() + margin]))
        mask[near] |= odd[near]
        odd[near] = False
    inside = np.empty_like(mask)
    inside[order] = mask
    return inside.reshape(grid.shape)
