"""Tables of numbers in text, with titles, comments and names around them."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.limits import MAX_COLUMNS
from seisml.io.tables.dialect import (
    SPREADSHEET_ERRORS,
    WHITESPACE,
    Dialect,
    decimal_marks,
    find_separator,
    is_number,
    split_unit,
    with_whole_cells,
)
from seisml.io.tables.headers import with_title_row
from seisml.io.tables.vocabulary import UNITS, role_of

_COMMENTS = ("#", "@", "!", "%", "//", '"#', '"@')
_PROBE_LETTERS, _PROBE_LINES, _CHUNK_LETTERS = 1 << 18, 300, 1 << 20
_LOOKALIKES = re.compile("[\u2212\uff0b-\uff19]")
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|min|max|count):?", re.IGNORECASE)
_LISTED_COLUMN = re.compile(r"#\s*\d+\s*:\s*(.*?)[\s,;]*")


@dataclass(frozen=True)
class Table:
    """`values` has a column for each numeric one, NaN where empty, and `lines` their line numbers.

    `labels` numbers the `label_names` in each row's first text column, if there is one. `names`
    are the numeric columns' titles, if the file has them. `preamble` is the text above the rows.
    """

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    names: list[str] | None
    labels: NDArray[np.int64] | None
    label_names: list[str]
    preamble: str
    skipped: list[int]
    units: dict[int, str]
    """The unit that a numeric column's cells carry, if they do."""


@dataclass(frozen=True)
class _Shape:
    """Which cells of a data row are numbers, and which one names it."""

    width: int
    numeric: tuple[int, ...]
    label: int | None

    def fits(self, cells: list[str]) -> bool:
        return all(k < len(cells) and is_number(cells[k]) for k in self.numeric[:2])

    def is_damaged_row(self, cells: list[str]) -> bool:
        """A row but for one number, which has letters in it, or is the first and is missing."""
        odd = [k for k in self.numeric if k < len(cells) and not is_number(cells[k])]
        if len(cells) != self.width or len(odd) > 1:
            return False
        cell = cells[(odd or self.numeric)[0]]
        return not _is_text(cell) or bool(re.search(r"\d|^inf", cell, re.IGNORECASE))


def read_tables(path: Path, text: str) -> Iterator[Table]:
    """The table in `text`; then, if its decimal mark is in doubt, the other reading of it."""
    text = with_title_row(with_whole_cells(as_ascii(text)))
    head = text[:_PROBE_LETTERS].split("\n")[: -1 if len(text) > _PROBE_LETTERS else None]
    probe = [line for line in head if has_content(line)][:_PROBE_LINES]
    separator = find_separator(probe)
    dialect = Dialect(separator)
    shape = _find_shape(path, [dialect.cells(line) for line in probe])
    start = next(n for n, line in enumerate(head) if _is_first_row(line, dialect, shape))
    names = _find_names(path, head[:start], dialect, shape)
    preamble = "\n".join(head[:start])
    body = text[len(preamble) + bool(start) :]

    # The first rows may be all whole numbers, so look at one with a comma wherever it is.
    comma = body.find(",") if separator != "," else -1
    late = body[body.rfind("\n", 0, comma) + 1 : comma + 1000].split("\n")[:1] if comma >= 0 else []
    rows = (dialect.cells(line) for line in [*head[start : start + _PROBE_LINES], *late])
    numbers = [cell for cells in rows if shape.fits(cells) for cell in cells if is_number(cell)]
    for decimal in decimal_marks(numbers, separator):
        yield _Parser(path, Dialect(separator, decimal), shape).table(body, start, names, preamble)


def as_ascii(text: str) -> str:
    """Replaces the typographic minus, and the full-width digits of East Asian keyboards."""
    if text.isascii():
        return text
    return _LOOKALIKES.sub(lambda m: "-" if m[0] == "\u2212" else chr(ord(m[0]) - 0xFEE0), text)


def has_content(line: str) -> bool:
    line = line.strip(' \t,;|"\ufeff') and line.strip()
    return bool(line) and (line.startswith(SPREADSHEET_ERRORS) or not line.startswith(_COMMENTS))


def _is_text(cell: str) -> bool:
    return not is_number(cell) and Dialect(",").number(cell) is None


def _find_shape(path: Path, rows: list[list[str]]) -> _Shape:
    def pattern(cells: list[str]) -> tuple[int, tuple[int, ...]]:
        return len(cells), tuple(k for k, cell in enumerate(cells) if _is_text(cell))

    rows = [cells for cells in rows if sum(map(is_number, cells)) > 1]
    if not rows:
        raise InputError(f"{path}: it holds no rows of numbers. Export it as text or CSV again.")
    # Counted from the end, so that a tie with a title goes to the data.
    width, texts = Counter(map(pattern, reversed(rows))).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise InputError(
            f"{path}: it has {width} columns; the limit is {MAX_COLUMNS}. Export fewer."
        )
    rows = [cells for cells in rows if pattern(cells) == (width, texts)]
    used = [k for k in range(width) if any(cells[k] for cells in rows)]
    # An empty column between others keeps its place: it may be a Z that is filled further down.
    numeric = [k for k in range(used[0], width) if k not in texts]
    return _Shape(width, tuple(numeric), texts[0] if texts else None)


def _is_first_row(line: str, dialect: Dialect, shape: _Shape) -> bool:
    """Stricter than later rows, since a title may start with numbers."""
    cells = dialect.cells(line)
    if has_content(line) and shape.is_damaged_row(cells):
        return True
    if (
        not has_content(line)
        or sum(is_number(cells[k]) for k in shape.numeric if k < len(cells)) < 2
    ):
        return False
    return sum(_is_text(cells[k]) for k in shape.numeric if k < len(cells)) <= shape.fits(cells)


def _find_names(
    path: Path, preamble: list[str], dialect: Dialect, shape: _Shape
) -> list[str] | None:
    listed = [match[1] for line in preamble if (match := _LISTED_COLUMN.fullmatch(line.strip()))]
    rows = [dialect.cells(line.lstrip("#!% ")) for line in reversed(preamble)]
    rows = [cells for cells in rows if sum(bool(re.search(r"[^\W\d]", cell)) for cell in cells) > 1]
    rows = [listed] if listed else rows
    by_commas = dialect.separator == "," and rows and has_content(preamble[-1])
    if by_commas and 2 < len(rows[0]) < shape.width - (shape.label is not None):
        raise InputError(
            f"{path}: its rows have {shape.width} cells under {len(rows[0])} titles, as if commas "
            "were both separators and decimal marks. Save it with semicolons or decimal points."
        )
    titles = []
    for cells in rows[:2]:  # a row of units may stand under the titles
        if len(cells) == shape.width - 1 and shape.label == 0:
            cells = ["", *cells]
        if len(cells) == shape.width or (
            len(cells) > shape.width and not any(cells[shape.width :])
        ):
            titles.append([cells[k] for k in shape.numeric])
            if sum(map(bool, map(role_of, titles[-1]))) > 1:  # the row above only groups these
                break
    return [" ".join(parts).strip() for parts in zip(*reversed(titles), strict=True)] or None


class _Parser:
    """NumPy parses each chunk of regular rows; a chunk with anything else goes line by line."""

    def __init__(self, path: Path, dialect: Dialect, shape: _Shape) -> None:
        self._path, self._dialect, self._shape = path, dialect, shape
        self._label_numbers: dict[str, int] = {}
        self._skipped: list[int] = []
        self._units: dict[int, str] = {}

    def table(self, body: str, first: int, names: list[str] | None, preamble: str) -> Table:
        parts, at = [], 0
        while at < len(body):
            stop = body.find("\n", at + _CHUNK_LETTERS)
            chunk = body[at : stop if stop >= 0 else None]
            parts.append(self._regular(chunk, first) or self._irregular(chunk, first))
            at, first = at + len(chunk) + 1, first + chunk.count("\n") + 1
        cells, lines = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        label, numeric = self._shape.label, list(self._shape.numeric)
        known = list(self._label_numbers)
        while label is not None and len(known) > 1 and SUMMARY.fullmatch(known[-1]):
            known.pop()  # a spreadsheet's last rows, not another horizon
            cells, lines = (part[cells[:, label] < len(known)] for part in (cells, lines))
        labels = None if label is None else cells[:, label].astype(np.int64)
        values = cells if len(numeric) == cells.shape[1] else cells[:, numeric]
        return Table(values, lines + 1, names, labels, known, preamble, self._skipped, self._units)

    def _label(self, cell: str) -> int:
        return self._label_numbers.setdefault(cell.strip(), len(self._label_numbers))

    def _regular(self, chunk: str, first: int) -> tuple[np.ndarray, np.ndarray] | None:
        shape, separator = self._shape, self._dialect.separator
        if self._dialect.decimal == ",":
            if separator == "," or "." in chunk or shape.label is not None:
                return None
            chunk = chunk.replace(",", ".")
        lines, earlier = chunk.rstrip("\n").split("\n"), dict(self._label_numbers)
        converters: dict[Any, Any] = {
            k: self._label if k == shape.label else len
            for k in range(shape.width)
            if k not in shape.numeric
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                cells = np.loadtxt(
                    lines,
                    delimiter=None if separator == WHITESPACE else separator,
                    comments=None,
                    quotechar='"',
                    converters=converters or None,
                    ndmin=2,
                )
            if cells.shape == (len(lines), shape.width):
                return cells, np.arange(first, first + len(lines))
        except ValueError:
            pass
        self._label_numbers = earlier
        return None

    def _irregular(self, chunk: str, first: int) -> tuple[np.ndarray, np.ndarray]:
        rows, lines = [], []
        for number, line in enumerate(chunk.split("\n"), start=first):
            if has_content(line) and (row := self._row(self._dialect.cells(line), number + 1)):
                rows.append(row)
                lines.append(number)
        return np.array(rows, np.float64).reshape(-1, self._shape.width), np.array(lines, np.int64)

    def _row(self, cells: list[str], line: int) -> list[float] | None:
        """None for a line of words, such as a repeated heading; an error for a damaged row."""
        shape = self._shape
        numbers = [self._dialect.number(cell) for cell in cells]
        lead = shape.numeric[0]
        begins_with_words = lead >= len(cells) or (
            numbers[lead] is None and not cells[lead].lstrip("+-")[:1].isdigit()
        )
        if begins_with_words and not shape.is_damaged_row(cells):
            if any(map(is_number, cells)):
                self._skipped.append(line)
            return None
        short = len(cells) < shape.width and self._dialect.separator == WHITESPACE
        remark = len(cells) > shape.width and cells[shape.width].startswith(_COMMENTS)
        if short or (not remark and any(map(is_number, cells[shape.width :]))):
            raise InputError(
                f"{self._path}: line {line} has {len(cells)} values where the others have "
                f"{shape.width}. Mend or remove it; if it is the last, the file may be truncated."
            )
        row = [np.nan] * shape.width
        for k in shape.numeric:
            value = numbers[k] if k < len(cells) else np.nan
            if value is None:
                raise InputError(
                    f"{self._path}: line {line} has '{cells[k][:40]}' where a number with the "
                    f"decimal mark '{self._dialect.decimal}' belongs. Mend it, or leave it empty."
                )
            row[k] = value
            unit = UNITS.get(split_unit(cells[k])[1].lower()) if k < len(cells) else None
            if unit and self._units.setdefault(shape.numeric.index(k), unit) != unit:
                raise InputError(
                    f"{self._path}: line {line} is in {unit}, and earlier lines are not. Give the "
                    "column one unit."
                )
        if shape.label is not None:
            row[shape.label] = self._label(cells[shape.label] if shape.label < len(cells) else "")
        return row
