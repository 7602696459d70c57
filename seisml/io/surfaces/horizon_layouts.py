"""The layouts in which interpretation systems export horizons, read without a survey."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.surfaces.columns import (
    Places,
    places,
    roles_after_a_number,
    roles_as_set,
    roles_by_content,
    roles_by_title,
)
from seisml.io.surfaces.grids import IRAP_BINARY, Surface, irap_binary, text_grid
from seisml.io.tables.table import Table, read_tables
from seisml.io.tables.text import first_bytes, read_text
from seisml.io.tables.vocabulary import (
    NULLS,
    UNITS,
    role_of,
    stated_unit,
    unit_of,
    vertical_columns,
)

_HEAD_LETTERS = 1 << 16
# A whole row, so that a title such as "Inline: 100-200 Crossline: 300-400" does not pass for one.
_CHARISMA_ROW = re.compile(
    r"^[ \t]*(IN-?LINE[ \t]*:)[ \t,;]*-?[\d.]+[ \t,;]+((?:X|CROSS)-?LINE[ \t]*:)"
    r"(?:[ \t,;]*+[-+]?[\d.]++(?:E[-+]?\d+)?(?=[\s,;]|$)){2}",
    re.IGNORECASE | re.MULTILINE,
)
_IESX_FIELDS = {
    "x": (0, 16),
    "y": (16, 32),
    "z": (38, 47),
    "crossline": (67, 72),
    "inline": (88, 95),
}


@dataclass(frozen=True)
class Picks:
    """Points. If `names` is not empty, `labels` says to which of those horizons each belongs."""

    layout: str
    places: Places
    z: Doubles
    unit: str | None = None
    names: list[str] = field(default_factory=list)
    labels: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    may_be_shots: bool = False
    """Nothing says whether their one position is a CDP or a shotpoint."""


def read_layouts(
    path: Path,
    columns: Sequence[str] | None = None,
    name: str | None = None,
    domain: str | None = None,
) -> Iterator[Picks | Surface]:
    """The file's content; then another reading of it, if its numbers allow one.

    Args:
        domain: Chooses between a table's time and its depth. None takes the first.
    """
    if first_bytes(path).startswith(IRAP_BINARY):
        yield irap_binary(path)
        return
    text, layout = read_text(path), "columns"
    head = text[:_HEAD_LETTERS]
    if grid := text_grid(path, text):
        yield grid
        return
    if re.search(r"PROFILE\s.*\bTYPE\s+\d|SNAPPING\sPARAMETERS", head):
        yield _iesx(path, text)
        return
    if tags := _CHARISMA_ROW.search(head):
        for tag in tags.groups():
            text, layout = text.replace(tag, " "), "Charisma"
        text = re.sub(r"(?i)(IN|X|CROSS)-?LINE[ \t]*:", " ", text) if ":" in text else text
    for table in read_tables(path, text):
        roles = _roles(path, table, columns, layout)
        yield _picks(path, table, roles, name, domain, layout)


def _roles(path: Path, table: Table, columns: Sequence[str] | None, layout: str) -> dict[str, int]:
    values, count = table.values, table.values.shape[1]
    if columns:
        return roles_as_set(path, columns, count)
    if layout == "Charisma" and count > 4:
        return {"inline": 0, "crossline": 1, "x": 2, "y": 3}
    titled = roles_by_title(table.names)
    if count == 2:
        return titled if len(titled) == 1 else {"crossline": 0}
    beside = roles_by_content(values) if count > 4 or layout == "Charisma" else {}
    return titled or beside or (roles_after_a_number(values) if count > 3 else {})


def _z_column(
    path: Path, table: Table, roles: dict[str, int], name: str | None, domain: str | None
) -> tuple[int, list[str]]:
    """With any warning."""
    titles = table.names or []
    if name in titles or "z" in roles:
        return titles.index(name) if name in titles else roles["z"], []
    if titled := vertical_columns(titles, domain):
        return next(
            (k for k in titled if np.any(~np.isin(table.values[:, k], NULLS))), titled[0]
        ), []
    if other := vertical_columns(titles, None):
        raise InputError(
            f"{path}: its column '{titles[other[0]]}' is a {role_of(titles[other[0]])}, and the "
            f"volume is in {domain}. Give a {domain} horizon, or set domain if the volume is not "
            "in that domain, or z_unit if the column is."
        )
    z = max((roles or {"": 1}).values()) + 1
    if z >= table.values.shape[1]:
        raise InputError(
            f"{path}: no column of times or depths follows the positions. Set columns."
        )
    others = [title for title in titles[z + 1 :] if title and name is None]
    return z, [
        f"The column '{titles[z]}' is used; set name to use one of {others}."
    ] if others else []


def _picks(
    path: Path,
    table: Table,
    roles: dict[str, int],
    name: str | None,
    domain: str | None,
    layout: str,
) -> Picks:
    values, titles = table.values, table.names or []
    z, warnings = _z_column(path, table, roles, name, domain)
    if name is not None and name not in titles and table.labels is None:
        raise InputError(
            f"{path}: it has no horizon named '{name}'. Name none, or one of its columns: "
            f"{', '.join(titles) or 'they have no titles'}."
        )
    if table.skipped:
        warnings.append(
            f"{len(table.skipped)} lines are not picks, the first being line {table.skipped[0]}."
        )
    title = titles[z] if titles else ""
    unit = table.units.get(z) or stated_unit(table.preamble, domain) or unit_of(title)
    order = sorted({**(roles or {"two positions": 0}), "z": z}.items(), key=lambda item: item[1])
    described = f"{layout}: {', '.join(role for role, _ in order)}"
    names = [] if name in titles else table.label_names
    is_bare = values.shape[1] == 2 and not roles_by_title(titles) and "z" not in roles
    found = places(values, roles)
    return Picks(described, found, values[:, z], unit, names, table.labels, warnings, is_bare)


def _iesx(path: Path, text: str) -> Picks:
    """Fixed columns, which may touch. Lines of attributes between the rows are shorter."""
    rows, labels, names, label, unit = [], [], dict[str, int](), 0, None
    for line in text.replace("\nEOD", "\n").split("\n"):
        if "PROFILE" in line[:16]:
            label = names.setdefault(re.split(r"PROFILE|\sTYPE\s", line)[1].strip(), len(names))
            unit = UNITS.get(line.split()[-1].lower())
        elif len(line) >= 72 and not line.startswith(("SNAPPING", "\t", "#")):
            rows.append(line[:95].ljust(95))
            labels.append(label)
    letters = np.frombuffer("".join(rows).encode("ascii", "replace"), np.uint8).reshape(-1, 95)

    def numbers(key: str) -> Doubles:
        start, stop = _IESX_FIELDS[key]
        return (
            np.ascontiguousarray(letters[:, start:stop])
            .view(f"S{stop - start}")[:, 0]
            .astype(float)
        )

    try:
        xy, z = np.column_stack([numbers("x"), numbers("y")]), numbers("z")
    except ValueError as error:
        raise InputError(
            f"{path}: a row does not fit the IESX columns ({error}). Export it again."
        ) from error
    try:
        lines = np.column_stack([numbers("inline"), numbers("crossline")])
    except ValueError:
        lines = None  # 2D exports put the line's name there
    return Picks("IESX", Places(lines, xy), z, unit, list(names), np.array(labels))
