"""The layouts in which interpretation systems export horizons, read without a survey."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.limits import MAX_SURFACE_NODES
from seisml.io.surfaces.columns import (
    Places,
    places,
    roles_as_set,
    roles_by_content,
    roles_by_title,
)
from seisml.io.tables.table import Table, read_tables
from seisml.io.tables.text import read_text

_HEAD_LETTERS = 1 << 16
_UNITS = {"ms": "ms", "milliseconds": "ms", "s": "s", "sec": "s", "seconds": "s", "m": "m"}
_UNITS |= {"meters": "m", "metres": "m", "ft": "ft", "feet": "ft"}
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


@dataclass(frozen=True)
class Surface:
    """A grid whose node `z[a, b]` lies at `origin + matrix @ (a, b)`."""

    layout: str
    z: Doubles
    origin: Doubles
    matrix: Doubles
    unit: str | None = None


def read_layouts(
    path: Path, columns: Sequence[str] | None = None, name: str | None = None
) -> Iterator[Picks | Surface]:
    """The file's content; then another reading of it, if its numbers allow one."""
    text = read_text(path)
    head = text[:_HEAD_LETTERS]
    if zmap := re.search(r"^@[^\n,]*,\s*GRID\b", head, re.MULTILINE | re.IGNORECASE):
        yield _zmap(path, text[zmap.start() :])
    elif irap := re.search(
        r"^[ \t]*-996[ \t]+\d+[ \t]+\S+[ \t]+\S+[ \t]*$", head[:1000], re.MULTILINE
    ):
        yield _irap(path, text[irap.start() :])
    elif re.search(r"PROFILE\s.*\bTYPE\s+\d|SNAPPING\sPARAMETERS", head):
        yield _iesx(path, text)
    elif tags := _CHARISMA_ROW.search(head):
        for tag in tags.groups():
            text = text.replace(tag, " ")
        text = re.sub(r"(?i)(IN|X|CROSS)-?LINE[ \t]*:", " ", text) if ":" in text else text
        for table in read_tables(path, text):
            yield _picks(path, table, columns, name, "Charisma")
    else:
        for table in read_tables(path, text):
            yield _picks(path, table, columns, name, "columns")


def _picks(
    path: Path, table: Table, columns: Sequence[str] | None, name: str | None, layout: str
) -> Picks:
    values, titles, warnings = table.values, table.names or [], []
    count = values.shape[1]
    if columns:
        roles = roles_as_set(path, columns, count)
    elif count == 2:
        roles = {"crossline": 0}
    else:
        roles = roles_by_title(titles) or (
            roles_by_content(values) if count > 4 or layout == "Charisma" else {}
        )
        if layout == "Charisma" and count > 4:
            roles = {"inline": 0, "crossline": 1, "x": 2, "y": 3}
    after = max(column for role, column in (roles or {"": 1}).items() if role != "z") + 1
    z = titles.index(name) if name in titles else roles.get("z", after)
    if z >= count:
        raise InputError(
            f"{path}: no column of times or depths follows the positions. Set columns."
        )
    if name is not None and name not in titles and table.labels is None:
        raise InputError(
            f"{path}: it has no horizon named '{name}'. Name none, or one of its columns: "
            f"{', '.join(titles) or 'they have no titles'}."
        )
    others = [title for title in titles[z + 1 :] if title]
    if others and "z" not in roles and name is None:
        warnings.append(f"The column '{titles[z]}' is used; set name to use one of {others}.")
    if table.skipped:
        warnings.append(
            f"{len(table.skipped)} lines are not picks, the first being line {table.skipped[0]}."
        )
    stated = re.search(r"Export_Z_Unit[_\W]*(\w+)", table.preamble)
    stated = stated or re.search(r"[(\[_ ](\w+)[)\]]?$", titles[z] if titles else "")
    unit = _UNITS.get(stated[1].lower()) if stated else None
    order = sorted({**(roles or {"two positions": 0}), "z": z}.items(), key=lambda item: item[1])
    described = f"{layout}: {', '.join(role for role, _ in order)}"
    names = [] if name in titles else table.label_names
    return Picks(
        described, places(values, roles), values[:, z], unit, names, table.labels, warnings
    )


def _iesx(path: Path, text: str) -> Picks:
    """Fixed columns, which may touch. Lines of attributes between the rows are shorter."""
    rows, labels, names, label, unit = [], [], dict[str, int](), 0, None
    for line in text.replace("\nEOD", "\n").split("\n"):
        if "PROFILE" in line[:16]:
            label = names.setdefault(re.split(r"PROFILE|\sTYPE\s", line)[1].strip(), len(names))
            unit = _UNITS.get(line.split()[-1].lower())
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


def _grid_values(path: Path, layout: str, text: str, shape: Sequence[float]) -> Doubles:
    if (
        not all(size >= 2 and size % 1 == 0 for size in shape)
        or shape[0] * shape[1] > MAX_SURFACE_NODES
    ):
        raise InputError(
            f"{path}: its {layout} header announces {shape[0]:g} by {shape[1]:g} nodes; a grid "
            f"has at least 2 by 2 and at most {MAX_SURFACE_NODES}. Export a smaller area."
        )
    values = _numbers(path, layout, text)
    if values.size != shape[0] * shape[1]:
        raise InputError(
            f"{path}: truncated or damaged: its {layout} header announces "
            f"{shape[0] * shape[1]:.0f} values, and it holds {values.size}. Export it again."
        )
    return values.reshape(int(shape[0]), int(shape[1]))


def _numbers(path: Path, layout: str, text: str) -> Doubles:
    try:
        # At a word that is no number, NumPy before 2.3 only warns, and gives what came before.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text.replace(",", "."), sep=" ") if text.strip() else np.empty(0)
    except (ValueError, DeprecationWarning) as error:
        raise InputError(
            f"{path}: there is text among its {layout} numbers. Export it again."
        ) from error


def _surface(
    path: Path, layout: str, z: Doubles, origin: Sequence[float], matrix: Sequence[Sequence[float]]
) -> Surface:
    frame = np.array([origin, *matrix], np.float64)
    if not np.all(np.abs(frame) < 1e12) or abs(np.linalg.det(frame[1:])) < 1e-18:
        raise InputError(f"{path}: its {layout} header gives the grid no extent. Export it again.")
    return Surface(layout, z, frame[0], frame[1:])


def _zmap(path: Path, text: str) -> Surface:
    """Values run by column, west to east, and each column from north to south."""
    header, _, body = text.partition("\n")[2].partition("@")
    fields = [[cell.strip() for cell in line.split(",")] for line in header.strip().split("\n")]
    try:
        null = float(fields[0][1] or fields[0][2])
        rows, columns, west, east, south, north = map(float, fields[1][:6])
    except (IndexError, ValueError) as error:
        raise InputError(f"{path}: its ZMAP+ header is incomplete. Export it again.") from error
    body = re.sub(r"(?m)^[+!].*", "", body.partition("\n")[2])
    if re.search(r"\d-\d", body):  # a negative value that fills its field touches the one before
        body = re.sub(r"(?<=\d)-", " -", body)
    z = _grid_values(path, "ZMAP+", body, (columns, rows))
    z[np.isclose(z, null, rtol=1e-7, atol=0)] = np.nan
    steps = [(east - west) / (columns - 1), 0], [0, (south - north) / (rows - 1)]
    return _surface(path, "ZMAP+", z, (west, north), steps)


def _irap(path: Path, text: str) -> Surface:
    """X runs fastest, and the grid is rotated anticlockwise about its origin."""
    *words, body = [*text.split(None, 19), ""][:20]
    header = _numbers(path, "IRAP", " ".join(words))
    if len(header) < 19 or not np.isfinite(header).all():
        raise InputError(f"{path}: its IRAP header is incomplete. Export it again.")
    _, rows, dx, dy, west, _, south, _, columns, rotation, x0, y0 = header[:12].tolist()
    z = _grid_values(path, "IRAP", body, (rows, columns)).T
    cos, sin = np.cos(np.radians(rotation)), np.sin(np.radians(rotation))
    turn = np.array([[cos, -sin], [sin, cos]])
    origin = (x0, y0) + turn @ (west - x0, south - y0)
    return _surface(path, "IRAP classic", z, origin, turn * (dx, dy))
