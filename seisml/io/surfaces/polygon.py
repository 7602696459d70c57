"""Polygon files, as masks on a survey's grid."""

import os
from pathlib import Path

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
    roles_by_content,
    roles_by_title,
)
from seisml.io.tables.table import Table, read_tables
from seisml.io.tables.text import read_text

Mask = NDArray[np.bool_]
_BREAKS = (999.0, -999.0, -999.25, -99999.0, 9999900.0)
_EDGE = 0.01
"""A trace within this share of a bin from the outline is inside."""


def read_polygon(path: str | os.PathLike[str], volume: Frame) -> Mask:
    """(inline, crossline): true inside or on the polygons of a file of X/Y or line numbers."""
    return load_polygon(Path(path), volume)[0]


def load_polygon(path: Path, frame: Frame) -> tuple[Mask, Notes]:
    refusal = None
    for table in read_tables(path, read_text(path)):
        notes = Notes()
        roles = roles_by_title(table.names) or roles_by_content(table.values)
        found = places(table.values, roles)
        rings = _rings(path, table, found.given, notes)
        masks = {}
        if found.lines is not None or found.unsure is not None:
            masks["line number"] = _mask(rings, frame, by_xy=False)
        if found.lines is None and (frame.geometry or found.xy is not None):
            lines_of(path, rings[0], frame)  # refuses a survey without coordinates
            masks["X and Y"] = _mask(rings, frame, by_xy=True)
        masks = {by: mask for by, mask in masks.items() if mask.any()}
        if len(masks) > 1:
            raise InputError(
                f"{path}: it fits the survey both as line numbers and as coordinates. Add a first "
                "row of titles: inline crossline, or x y."
            )
        for by, mask in masks.items():
            notes.detected.append(f"{len(rings)} polygons by {by} hold {mask.sum()} traces.")
            return mask, notes
        refusal = refusal or off_survey(path, found.given, frame, "give them titles in a first row")
    assert refusal
    raise refusal


def _rings(path: Path, table: Table, points: Doubles, notes: Notes) -> list[Doubles]:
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
    titles = [title.lower().strip("_ ") for title in table.names or []]
    numbered = [
        table.values[:, k] for k, t in enumerate(titles) if t.startswith(("poly", "part", "seg"))
    ]
    for labels in [*numbered, *([] if table.labels is None else [table.labels])]:
        changes = np.diff(labels) != 0
        starts[1:] |= changes & (3 * changes.sum() < len(labels))  # or else it names the corners
    rings = []
    for rows in np.split(np.flatnonzero(~null), np.flatnonzero(starts[~null])[1:]):
        while len(rows):
            closes = 3 + np.flatnonzero(np.all(points[rows[3:]] == points[rows[0]], axis=1))
            own, rows = np.split(rows, [closes[0] + 1 if len(closes) else len(rows)])
            parts = np.split(own, np.flatnonzero(np.diff(table.lines[own]) > 1) + 1)
            if not len(closes) and len(parts) > 1 and min(map(len, parts)) >= 3:
                rings += _parted([points[part] for part in parts], notes)
            else:
                rings.append(points[own])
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


def _mask(rings: list[Doubles], frame: Frame, by_xy: bool) -> Mask:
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
    for ring in rings:
        # Each edge meets only the points in its own range of x, which lie together once sorted.
        for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, axis=0), strict=True):
            band = slice(*np.searchsorted(x, [min(x0, x1) - margin, max(x0, x1) + margin]))
            dx, dy, px, py = x1 - x0, y1 - y0, x[band] - x0, y[band] - y0
            odd[band] ^= ((x[band] >= x0) != (x[band] >= x1)) & ((py * dx < px * dy) == (dx > 0))
            along = np.clip((px * dx + py * dy) / max(dx * dx + dy * dy, 1e-30), 0, 1)
            mask[band] |= np.hypot(px - along * dx, py - along * dy) <= margin
        own = slice(*np.searchsorted(x, [ring[:, 0].min() - margin, ring[:, 0].max() + margin]))
        mask[own] |= odd[own]
        odd[own] = False
    inside = np.empty_like(mask)
    inside[order] = mask
    return inside.reshape(grid.shape)
