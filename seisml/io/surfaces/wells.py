"""A table of wells: their names, places, and any class or properties."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.surfaces.columns import Frame, lines_of, on_grid, places, roles_by_title
from seisml.io.tables.dialect import is_number
from seisml.io.tables.records import Records, read_records

_NAME, _CLASS = r"(well|uwi)?[\W_]*(name|id)?", r"class|facies|label"
_SURFACE = r"(surface|horizon|marker|top)[\W_]*(name)?"


@dataclass(frozen=True)
class Well:
    """One row of a table of wells.

    Attributes:
        name: As in the table.
        cell: The indices of its nearest trace, along the volume's inlines and crosslines.
        z: Its time or depth, or NaN if the table gives none.
        label: Its class, or its name if the table has no column of classes.
        properties: The other numeric columns, by title. An empty cell is NaN.
        inline: The inline number of its nearest trace.
        crossline: The crossline number of that trace.
    """

    name: str
    cell: tuple[int, int]
    z: float
    label: str
    properties: dict[str, float]
    inline: int
    crossline: int


def read_wells(
    path: str | os.PathLike[str], volume: Frame, surface: str | None = None
) -> list[Well]:
    """The wells of a table with titles, placed on `volume` by coordinates or line numbers.

    Args:
        surface: For a table of well tops, the name of the top whose rows to take.
    """
    path = Path(path)
    table = read_records(
        path, lambda titles: bool(roles_by_title(titles)), "well,x,y or well,inline,crossline"
    )
    roles = roles_by_title(table.titles)
    name_column, class_column = _column(table, _NAME), _column(table, _CLASS)
    taken = {*roles.values(), name_column, class_column}
    properties = [
        k
        for k, title in enumerate(table.titles)
        if title and k not in taken and any(is_number(row[k]) for row in table.rows.values())
    ]
    wells = []
    for line, row in _rows_of(table, surface).items():
        name = (row[name_column] if name_column is not None else "") or f"line {line}"
        numbers = {role: table.number(line, column) for role, column in roles.items()}
        label = name if class_column is None else row[class_column]
        values = {table.titles[k]: table.number(line, k) for k in properties}
        i, j = _cell(path, name, numbers, volume)
        lines = int(volume.grid.inlines.numbers[i]), int(volume.grid.crosslines.numbers[j])
        wells.append(Well(name, (i, j), numbers.get("z", math.nan), label, values, *lines))
    return wells


def _rows_of(table: Records, surface: str | None) -> dict[int, list[str]]:
    if surface is None:
        return table.rows
    column = _column(table, _SURFACE)
    names = {} if column is None else {line: row[column] for line, row in table.rows.items()}
    lines = [line for line, name in names.items() if name.casefold() == surface.casefold()]
    if not lines:
        held = ", ".join(dict.fromkeys(names.values())) or "none, as no column is titled surface"
        raise InputError(f"{table.path}: it has no surface '{surface}'. Its surfaces: {held}.")
    return {line: table.rows[line] for line in lines}


def _column(table: Records, rule: str) -> int | None:
    matching = (k for k, t in enumerate(table.titles) if t and re.fullmatch(rule, t, re.IGNORECASE))
    return next(matching, None)


def _cell(path: Path, name: str, numbers: dict[str, float], frame: Frame) -> tuple[int, int]:
    """By coordinates where both sides have them, as a well belongs to no one survey's lines."""
    found = places(np.array([[*numbers.values()]]), {role: k for k, role in enumerate(numbers)})
    grid = frame.grid
    if found.xy is not None and (
        found.lines is None or (frame.geometry and np.isfinite(found.xy).all())
    ):
        given, lines = found.xy, lines_of(path, found.xy, frame)
    else:
        given = lines = found.given
        if grid.shape[0] == 1 and "inline" not in numbers:
            lines = np.array([[grid.inlines.first, given[0, 1]]])
    if np.isnan(given[0, 1]) or (np.isnan(given[0, 0]) and np.isnan(lines[0, 0])):
        raise InputError(f"{path}: the well {name} has no position. Fill it in, or remove it.")
    if not on_grid(grid, lines)[0]:
        raise InputError(
            f"{path}: the well {name}, at {given[0, 0]:.10g} and {given[0, 1]:.10g}, is off the "
            f"survey ({grid}). Mend its position, or remove it."
        )
    i, j = (
        int(np.abs(own.numbers - at).argmin())
        for own, at in zip((grid.inlines, grid.crosslines), lines[0], strict=True)
    )
    return i, j
