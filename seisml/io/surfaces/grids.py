"""Gridded surfaces: ZMAP+, IRAP, CPS-3, Surfer and GXF."""

import re
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.limits import MAX_SURFACE_NODES
from seisml.io.paths import open_input

IRAP_BINARY = struct.pack(">2i", 32, -996)
_HEAD_LETTERS = 1 << 16
_FLAGS = re.MULTILINE | re.IGNORECASE
# By GXF's SENSE: whether rows run north or south, and whether X and Y then fall.
_SENSES = {
    1: (False, False, False),
    -1: (True, False, False),
    2: (True, False, True),
    -2: (False, False, True),
    3: (False, True, True),
    -3: (True, True, True),
    4: (True, True, False),
    -4: (False, True, False),
}


@dataclass(frozen=True)
class Surface:
    """A grid whose node `z[a, b]` lies at `origin + matrix @ (a, b)`."""

    layout: str
    z: Doubles
    origin: Doubles
    matrix: Doubles
    unit: str | None = None


def text_grid(path: Path, text: str) -> Surface | None:
    """None if the text is no grid."""
    head = text[:_HEAD_LETTERS]
    if found := re.search(r"^@[^\n,]*,\s*GRID\b", head, _FLAGS):
        return _zmap(path, text[found.start() :])
    if found := re.search(r"^[ \t]*-996[ \t]+\d+[ \t]+\S+[ \t]+\S+[ \t]*$", head[:1000], _FLAGS):
        return _irap(path, text[found.start() :])
    if re.search(r"^[ \t]*FS(ASCI|NROW)\b", head, _FLAGS):
        return _cps3(path, text)
    if found := re.search(r"^[ \t]*DSAA[ \t]*$", head[:1000], _FLAGS):
        return _surfer(path, text[found.end() :])
    if re.search(r"^#POIN\w*[ \t]*$", head, _FLAGS) and re.search(r"^#ROWS[ \t]*$", head, _FLAGS):
        return _gxf(path, text)
    return None


def _require_size(path: Path, layout: str, shape: Sequence[float]) -> None:
    whole = all(size >= 2 and size % 1 == 0 for size in shape)
    if not whole or shape[0] * shape[1] > MAX_SURFACE_NODES:
        raise InputError(
            f"{path}: its {layout} header announces {shape[0]:g} by {shape[1]:g} nodes; a grid "
            f"has at least 2 by 2 and at most {MAX_SURFACE_NODES}. Export a smaller area."
        )


def _wrong_count(path: Path, layout: str, announced: float, held: int) -> InputError:
    return InputError(
        f"{path}: truncated or damaged: its {layout} header announces {announced:.0f} values, "
        f"and it holds {held}. Export it again."
    )


def _grid_values(
    path: Path, layout: str, text: str, shape: Sequence[float], null: float = np.nan
) -> Doubles:
    _require_size(path, layout, shape)
    if re.search(r"\d-\d", text):  # a negative value that fills its field touches the one before
        text = re.sub(r"(?<=\d)-", " -", text)
    values = _numbers(path, layout, text)
    if values.size != shape[0] * shape[1]:
        raise _wrong_count(path, layout, shape[0] * shape[1], values.size)
    values[np.isclose(values, null, rtol=1e-7, atol=0)] = np.nan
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


def _header(path: Path, layout: str, text: str, count: int) -> list[float]:
    numbers = _numbers(path, layout, text)[:count]
    if len(numbers) < count or not np.all(np.abs(numbers) < 1e39):
        raise InputError(f"{path}: its {layout} header is incomplete. Export it again.")
    return [*map(float, numbers)]


def _surface(
    path: Path,
    layout: str,
    z: Doubles,
    origin: Sequence[float] | Doubles,
    steps: Sequence[Sequence[float]],
    degrees: float = 0.0,
) -> Surface:
    """`steps` is turned anticlockwise by `degrees`."""
    if not np.all(np.abs([*origin, *np.ravel(steps), degrees]) < 1e12) or (
        abs(np.linalg.det(steps)) < 1e-18
    ):
        raise InputError(f"{path}: its {layout} header gives the grid no extent. Export it again.")
    return Surface(layout, z, np.array(origin, np.float64), _turn(degrees) @ steps)


def _turn(degrees: float) -> Doubles:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def _by_columns(
    path: Path, layout: str, body: str, null: float, shape: Sequence[float], box: Sequence[float]
) -> Surface:
    """Values run by column, west to east, and each column from north to south."""
    (rows, columns), (west, east, south, north) = shape, box
    z = _grid_values(path, layout, body, (columns, rows), null)
    steps = [(east - west) / (columns - 1), 0], [0, (south - north) / (rows - 1)]
    return _surface(path, layout, z, (west, north), steps)


def _zmap(path: Path, text: str) -> Surface:
    header, _, body = text.partition("\n")[2].partition("@")
    fields = [[cell.strip() for cell in line.split(",")] for line in header.strip().split("\n")]
    try:
        null = float(fields[0][1] or fields[0][2])
        rows, columns, west, east, south, north = map(float, fields[1][:6])
    except (IndexError, ValueError) as error:
        raise InputError(f"{path}: its ZMAP+ header is incomplete. Export it again.") from error
    body = re.sub(r"(?m)^[+!].*", "", body.partition("\n")[2])
    return _by_columns(path, "ZMAP+", body, null, (rows, columns), (west, east, south, north))


def _cps3(path: Path, text: str) -> Surface:
    cards = {key.upper(): rest for key, rest in re.findall(r"(?mi)^[ \t]*(FS[A-Z]+)(.*)", text)}
    last_word = "".join(cards.get("FSASCI", "").split()[-1:])
    null = _header(path, "CPS-3", last_word, 1)[0] if last_word[-1:].isdigit() else np.nan
    box = _header(path, "CPS-3", cards.get("FSLIMI", ""), 4)
    shape = _header(path, "CPS-3", cards.get("FSNROW", ""), 2)
    body = re.sub(r"(?mi)^[ \t]*(FS|->|!).*", "", text)
    return _by_columns(path, "CPS-3", body, null, shape, box)


def _surfer(path: Path, text: str) -> Surface:
    """Rows run from west to east, and follow each other from the south."""
    *words, body = [*text.split(None, 8), ""][:9]
    columns, rows, west, east, south, north, *_ = _header(path, "Surfer", " ".join(words), 8)
    z = _grid_values(path, "Surfer", body, (rows, columns)).T
    steps = [(east - west) / (columns - 1), 0], [0, (north - south) / (rows - 1)]
    return _surface(path, "Surfer ASCII", z, (west, south), steps)


def _gxf(path: Path, text: str) -> Surface:
    """The origin is the south-west corner before the rotation, wherever the values start."""
    header, *body = re.split(r"(?mi)^#GRID[ \t]*$", text, maxsplit=1)
    entries = re.findall(r"(?m)^#(\w+)[^\n]*\n\s*?([^#\n]+)", header)
    # Readers go by the first four letters of a key.
    given = {key.upper()[:4]: value.replace('"', " ").replace(",", " ") for key, value in entries}

    def values(key: str, default: str = "") -> list[float]:
        words = given.get(key, default).split()[: len(default.split()) or 1]
        return _header(path, "GXF", " ".join(words), len(default.split()) or 1)

    if values("GTYP", "0")[0] or (sense := values("SENS", "1")[0]) not in _SENSES:
        raise InputError(
            f"{path}: its GXF values are compressed, or its #SENSE is unknown. Export it again "
            "without compression."
        )
    shape, null = values("ROWS") + values("POIN"), values("DUMM")[0] if "DUMM" in given else np.nan
    (scale, offset), steps = values("TRAN", "1 0"), values("PTSE", "1") + values("RWSE", "1")
    with np.errstate(over="ignore", invalid="ignore"):
        z = _grid_values(path, "GXF", "".join(body), shape, null) * scale + offset
    runs_north, x_falls, y_falls = _SENSES[int(sense)]
    z, (dx, dy) = (z, steps[::-1]) if runs_north else (z.T, steps)
    z = z[:: -1 if x_falls else 1, :: -1 if y_falls else 1]
    origin = values("XORI", "0") + values("YORI", "0")
    return _surface(path, "GXF", z, origin, ([dx, 0], [0, dy]), values("ROTA", "0")[0])


def _irap(path: Path, text: str) -> Surface:
    *words, body = [*text.split(None, 19), ""][:20]
    header = _header(path, "IRAP", " ".join(words), 19)
    _, rows, dx, dy, west, _, south, _, columns, *turn = header[:12]
    z = _grid_values(path, "IRAP", body, (rows, columns)).T
    return _irap_surface(path, "IRAP classic", z, (west, south), (dx, dy), turn)


def _irap_surface(
    path: Path,
    layout: str,
    z: Doubles,
    corner: Sequence[float],
    spacing: Sequence[float],
    turn: Sequence[float],
) -> Surface:
    """X runs fastest. `turn` is an anticlockwise angle, and the point that it turns about."""
    degrees, *pivot = turn
    origin = pivot + _turn(degrees) @ np.subtract(corner, pivot)
    return _surface(path, layout, z, origin, ([spacing[0], 0], [0, spacing[1]]), degrees)


def irap_binary(path: Path) -> Surface:
    """Fortran records, each between two copies of its length: three of header, then the values."""
    with open_input(path) as file:
        head, size = file.read(100), file.seek(0, 2)
        if len(head) < 100:
            raise InputError(f"{path}: its IRAP header is incomplete. Export it again.")
        rows, west, _, south, _, dx, dy = struct.unpack_from(">i6f", head, 8)
        columns, *turn = struct.unpack_from(">i3f", head, 44)
        _require_size(path, "IRAP", (rows, columns))
        if not 4 * rows * columns + 108 <= size <= 12 * rows * columns + 4096:
            raise _wrong_count(path, "IRAP", rows * columns, (size - 100) // 4)
        if not np.isfinite([west, south, dx, dy, *turn]).all():
            raise InputError(f"{path}: its IRAP header is damaged. Export it again.")
        file.seek(100)
        content = file.read()
    parts, at, view = [], 0, memoryview(content)
    while at + 4 <= len(content):
        length = int.from_bytes(view[at : at + 4])
        if length % 4 or view[at + 4 + length : at + 8 + length] != view[at : at + 4]:
            break
        parts.append(view[at + 4 : at + 4 + length])
        at += length + 8
    values = np.frombuffer(b"".join(parts), ">f4")
    if values.size != rows * columns:
        raise _wrong_count(path, "IRAP", rows * columns, values.size)
    with np.errstate(invalid="ignore"):
        z = values.astype(np.float64).reshape(rows, columns).T
    return _irap_surface(path, "IRAP binary", z, (west, south), (dx, dy), turn)
