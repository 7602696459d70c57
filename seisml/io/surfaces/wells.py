"""A table of wells: their names, places, and any class or properties."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.notes import Notes
from seisml.io.surfaces.columns import (
    Frame,
    lines_of,
    lines_of_shots,
    on_grid,
    places,
    roles_by_title,
)
from seisml.io.surfaces.horizon_values import in_volume_unit
from seisml.io.tables.records import Records, read_records
from seisml.io.tables.vocabulary import (
    NULLS,
    SIZES,
    columns_of,
    stated_unit,
    unit_of,
    vertical_columns,
)

_HUGE = 1e29


@dataclass(frozen=True)
class Well:
    """One row of a table of wells.

    Attributes:
        name: As in the table.
        cell: The indices of its nearest trace, along the volume's inlines and crosslines.
        z: Its time or depth in the volume's unit, or NaN if the table gives none in that domain.
        label: Its class, or its name if the table has no column of classes.
        properties: The other numeric columns, by title. An empty cell or a null is NaN.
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
        surface: For a table of well tops, such as Petrel's, the name of the top to take.
    """
    return load_wells(Path(path), volume, surface)[0]


def read_well_table(path: Path) -> Records:
    def names_a_place(titles: list[str]) -> bool:
        return bool(roles_by_title(titles))

    return read_records(path, names_a_place, "well,x,y or well,inline,crossline")


def load_wells(path: Path, frame: Frame, surface: str | None = None) -> tuple[list[Well], Notes]:
    table, notes = read_well_table(path), Notes()
    titles, roles = table.titles, roles_by_title(table.titles)
    names = columns_of(titles, "well", "name") or [
        k for k, t in enumerate(titles) if t.lower() == "id"
    ]
    name_column, class_column = (
        next(iter(columns), None) for columns in (names, columns_of(titles, "class"))
    )
    lines = _lines_of_surface(table, name_column, surface, notes)
    vertical = vertical_columns(titles, SIZES[frame.axis.unit][0])
    depths = _depths(table, lines, vertical, frame, notes)
    taken = {*roles.values(), *vertical, name_column, class_column}
    properties = {
        title: _column(table, lines, k)
        for k, title in enumerate(titles)
        if title and k not in taken and table.is_numeric(k)
    }
    wells = []
    for number, line in enumerate(lines):
        row = table.rows[line]
        name = (row[name_column] if name_column is not None else "") or f"line {line}"
        i, j = _cell(path, name, {role: table.number(line, k) for role, k in roles.items()}, frame)
        label = name if class_column is None else row[class_column]
        values = {title: float(values[number]) for title, values in properties.items()}
        numbers = int(frame.grid.inlines.numbers[i]), int(frame.grid.crosslines.numbers[j])
        wells.append(Well(name, (i, j), float(depths[number]), label, values, *numbers))
    return wells, notes


def _column(table: Records, lines: list[int], column: int) -> Doubles:
    """With NaN for its nulls."""
    values = np.array([table.number(line, column) for line in lines])
    return np.where(
        np.isin(values, (*NULLS[:-1], 9999900)) | (np.abs(values) > _HUGE), np.nan, values
    )


def _depths(
    table: Records, lines: list[int], columns: list[int], frame: Frame, notes: Notes
) -> Doubles:
    """In the volume's unit. A later column fills the gaps of an earlier one, as Petrel's do."""
    axis, depths = frame.axis, np.full(len(lines), np.nan)
    domain, size = SIZES[axis.unit]
    if not columns and (other := vertical_columns(table.titles, None)):
        notes.warnings.append(
            f"Its column '{table.titles[other[0]]}' is not a {domain}, as the volume's axis is, so "
            "the wells are not checked against the layer."
        )
    for column in columns:
        values, title = _column(table, lines, column), table.titles[column]
        unit = table.unit(column) or unit_of(title) or stated_unit(table.preamble, domain)
        if (
            np.isnan(values).all()
            or not np.isnan(depths).any()
            or (unit and SIZES.get(unit, "?")[0] != domain)
        ):
            continue
        try:
            values = in_volume_unit(table.path, values, axis, unit, None, notes)
        except InputError:  # wells may lie beyond the volume, which is for their user to judge
            values = (
                values * SIZES[unit or axis.unit][1] / size * (-1 if np.nanmax(values) < 0 else 1)
            )
        depths = np.where(np.isnan(depths), values, depths)
    return depths


def surfaces_of(table: Records) -> dict[int, str]:
    """For a table of tops, the surface of each line."""
    columns = [k for k in columns_of(table.titles, "surface") if not table.is_numeric(k)]
    return {line: row[columns[0]] for line, row in table.rows.items()} if columns else {}


def _lines_of_surface(
    table: Records, name_column: int | None, surface: str | None, notes: Notes
) -> list[int]:
    surfaces = surfaces_of(table)
    held = ", ".join(list(dict.fromkeys(surfaces.values()))[:30])
    if surface is not None:
        lines = [line for line, name in surfaces.items() if name.casefold() == surface.casefold()]
        if not lines:
            held = held or "none, as no column is titled surface"
            raise InputError(f"{table.path}: it has no surface '{surface}'. Its surfaces: {held}.")
        return lines
    if len({name.casefold() for name in surfaces.values()} - {""}) > 1:
        wells = {row[name_column or 0] for row in table.rows.values()}
        if len(wells) < len(table.rows):
            raise InputError(f"{table.path}: it holds several tops. Set surface to one of: {held}.")
        notes.warnings.append(
            f"Its wells are on several surfaces ({held}). Set surface to take one."
        )
    return list(table.rows)


def _cell(path: Path, name: str, numbers: dict[str, float], frame: Frame) -> tuple[int, int]:
    """By coordinates where both sides have them, as a well belongs to no one survey's lines."""
    found = places(np.array([[*numbers.values()]]), {role: k for k, role in enumerate(numbers)})
    grid = frame.grid
    if found.xy is not None and (
        found.lines is None or (frame.geometry and np.isfinite(found.xy).all())
    ):
        given, lines = found.xy, lines_of(path, found.xy, frame)
    elif found.shots is not None:
        given, lines = found.shots, lines_of_shots(path, found.shots, frame)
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
        int(np.abs(axis.numbers - at).argmin())
        for axis, at in zip((grid.inlines, grid.crosslines), lines[0], strict=True)
    )
    return i, j
