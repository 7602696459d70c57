"""The outlines in GeoJSON files and shapefiles. A shape is a list of rings, of which a ring inside
another is a hole."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.limits import MAX_NESTING, MAX_OUTLINE_BYTES
from seisml.io.paths import open_input

Shape = list[Doubles]
SHAPEFILE = (9994).to_bytes(4)
_POLYGONS, _LINES = (5, 15, 25), (3, 13, 23)
_HEADER_BYTES = 100


def require_small(path: Path) -> None:
    """Refuses a file of outlines by its size, before it is read."""
    with open_input(path) as file:
        size = file.seek(0, 2)
    if size > MAX_OUTLINE_BYTES:
        raise InputError(
            f"{path}: it has {size} bytes, and the limit for outlines is {MAX_OUTLINE_BYTES}. "
            "Export only the polygons that you need."
        )


def _checked(path: Path, shapes: list[list[Any]]) -> list[Shape]:
    try:
        rings = [
            [np.array([point[:2] for point in ring], float) for ring in shape] for shape in shapes
        ]
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{path}: a corner in it is no pair of numbers. Export it again."
        ) from error
    if not any(rings):
        raise InputError(f"{path}: it holds no polygon. Export the outlines, and not points.")
    for ring in (ring for shape in rings for ring in shape):
        if len(ring) < 3:
            raise InputError(f"{path}: a polygon in it has fewer than three corners. Complete it.")
        if ring.shape[1:] != (2,) or not np.all(np.abs(ring) < 1e12):
            raise InputError(f"{path}: a corner in it is no pair of numbers. Export it again.")
    return [shape for shape in rings if shape]


def geojson_shapes(path: Path, text: str) -> list[Shape]:
    """Polygons, and lines, which are taken as closed. Points are passed over."""
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]+', "", text).encode()
    depths = np.cumsum(np.where(np.isin(np.frombuffer(brackets, np.uint8), [*b"[{"]), 1, -1))
    if depths.max(initial=0) > MAX_NESTING:
        raise InputError(
            f"{path}: it nests {depths.max()} deep, and the limit for GeoJSON is {MAX_NESTING}. "
            "Export it as a plain collection of features."
        )
    try:
        return _checked(path, list(_geometries(json.loads(text))))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not valid GeoJSON ({error}). Export it again.") from error


def _geometries(node: Any) -> Iterator[list[Any]]:
    if isinstance(node, list):
        for item in node:
            yield from _geometries(item)
    elif isinstance(node, dict):
        kind, coordinates = str(node.get("type")).lower(), node.get("coordinates") or []
        parts = coordinates if kind.startswith("multi") else [coordinates]
        if kind.endswith("polygon"):
            yield from parts
        elif kind.endswith("linestring"):
            yield from ([line] for line in parts if line)
        for key in ("features", "geometry", "geometries"):
            yield from _geometries(node.get(key))


def shapefile_shapes(path: Path) -> list[Shape]:
    """Only the .shp file is needed."""
    import shapefile

    with open_input(path) as file:
        content = file.read()
    _require_whole_records(path, content)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = list(shapefile.Reader(shp=io.BytesIO(content)).iterShapes())
    except Exception as error:  # pyshp raises several kinds for a damaged record
        raise _damaged(path, f"a record cannot be read ({error})") from error
    shapes: list[list[Any]] = []
    for shape in (shape for shape in found if shape.shapeType in (*_POLYGONS, *_LINES)):
        ends = [*shape.parts[1:], len(shape.points)]
        rings = [shape.points[a:b] for a, b in zip(shape.parts, ends, strict=False)]
        shapes += [rings] if shape.shapeType in _POLYGONS else [[ring] for ring in rings]
    return _checked(path, shapes)


def _require_whole_records(path: Path, content: bytes) -> None:
    """Lengths count words of two bytes. Each count must fit the bytes that hold what it counts."""
    announced, at = 2 * int.from_bytes(content[24:28]), _HEADER_BYTES
    if not at <= announced <= len(content):
        raise _damaged(path, f"it announces {announced} bytes, and has {len(content)}")
    while at < announced:
        length = 2 * int.from_bytes(content[at + 4 : at + 8])
        kind, parts, points = (
            int.from_bytes(content[at + k : at + k + 4], "little") for k in (8, 44, 48)
        )
        is_outline = kind in (*_POLYGONS, *_LINES)
        if kind and not is_outline:
            raise InputError(f"{path}: its shapes are no polygons or lines. Export the outlines.")
        if not 4 + is_outline * (40 + 4 * parts + 16 * points) <= length <= announced - at - 8:
            raise _damaged(path, f"the record at byte {at} does not fit in it")
        at += 8 + length


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: a truncated or damaged shapefile: {cause}. Export it again.")
