"""Tells what kind of file a user has given."""

from pathlib import Path
from typing import Literal

from seisml.io.paths import files_of
from seisml.io.surfaces.grids import IRAP_BINARY
from seisml.io.surfaces.outlines import SHAPEFILE
from seisml.io.tables.dialect import SEPARATORS, Dialect
from seisml.io.tables.headers import with_title_row
from seisml.io.tables.text import encoding_of, first_bytes
from seisml.io.tables.vocabulary import columns_of

Kind = Literal["volume", "horizon", "polygons", "wells"]
_VOLUMES = (".sgy", ".segy", ".su", ".zgy", ".mdio", ".nc", ".seisnc", ".sgz", ".gz")
_POLYGONS = (".geojson", ".json", ".pol", ".poly", ".ply", ".bln")


def kind_of(path: Path) -> Kind:
    """By its first bytes and its titles. A table of bare numbers passes for a horizon."""
    if path.suffix.lower() in _VOLUMES or path.is_dir() or len(files_of(path)) > 1:
        return "volume"
    start = first_bytes(path)
    if start.startswith(IRAP_BINARY):
        return "horizon"
    if start.startswith(SHAPEFILE) or path.suffix.lower() in _POLYGONS:
        return "polygons"
    if (encoding := encoding_of(start)) is None:
        return "volume"
    text = with_title_row(start.decode(encoding, "replace").replace("\r", ""))
    for line in text.split("\n")[:200]:
        for titles in (Dialect(mark).cells(line.lstrip("# ")) for mark in SEPARATORS):
            if columns_of(titles, "x", "crossline") and columns_of(titles, "well", "outline"):
                return "wells" if columns_of(titles, "well") else "polygons"
    return "polygons" if text.lstrip().startswith("{") else "horizon"
