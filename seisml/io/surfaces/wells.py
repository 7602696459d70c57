"""A table of wells: their names, places, and any class or properties."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.surfaces.columns import Frame, lines_of, on_grid, places, roles_by_title
from seisml.io.tables.dialect import is_number
from seisml.io.tables.records import Records, read_records

_NAME, _CLASS = r"(well|uwi)?[\W_]*(name|id)?", r"class|facies|label"


@dataclass(frozen=True)
class Well:
    """`cell` is its nearest trace, `z` its time or depth (NaN if not given)."""

    name: str
    cell: tuple[int, int]
    z: float
    label: str
    properties: dict[str, float]


def read_wells(path: Path, frame: Frame) -> list[Well]:
    """A well with no class of its own is the class of its name."""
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
    for line, row in table.rows.items():
        name = (row[name_column] if name_column is not None else "") or f"line {line}"
        numbers = {role: table.number(line, column) for role, column in roles.items()}
        label = name if class_column is None else row[class_column]
        values = {table.titles[k]: table.number(line, k) for k in properties}
        wells.append(
            Well(name, _cell(path, name, numbers, frame), numbers.get("z", math.nan), label, values)
        )
    return wells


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
