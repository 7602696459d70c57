"""Small tables in which text matters as much as numbers: wells and modelled waveforms."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from seisml.errors import InputError
from seisml.io.tables.dialect import (
    SEPARATORS,
    Dialect,
    decimal_marks,
    is_number,
    split_unit,
    with_whole_cells,
)
from seisml.io.tables.headers import with_title_row
from seisml.io.tables.table import SUMMARY, as_ascii, has_content
from seisml.io.tables.text import read_text
from seisml.io.tables.vocabulary import UNITS


@dataclass(frozen=True)
class Records:
    """`rows` holds the cells of each line by its number. Empty columns are left out."""

    path: Path
    titles: list[str]
    rows: dict[int, list[str]]
    dialect: Dialect
    preamble: str = ""

    def number(self, line: int, column: int) -> float:
        """NaN for an empty cell."""
        cell = self.rows[line][column]
        value = self.dialect.number(split_unit(cell)[0] if self.unit(column) else cell)
        if value is None or abs(value) > 1e39:
            raise InputError(
                f"{self.path}: line {line} has '{cell[:40]}' where a number belongs. Mend it."
            )
        return value

    def unit(self, column: int) -> str:
        """The one that the column's cells carry, or ""."""
        return self._units[column]

    def is_numeric(self, column: int) -> bool:
        return bool(self.unit(column)) or any(is_number(row[column]) for row in self.rows.values())

    @cached_property
    def _units(self) -> list[str]:
        """A column of names such as 1A and 2B has many endings, and one of text has few numbers."""
        found = []
        for title, *cells in zip(self.titles, *self.rows.values(), strict=True):
            pairs = [split_unit(cell) for cell in cells if cell]
            units = {UNITS.get(unit.lower(), unit) for _, unit in pairs} - {""}
            if len(units) > 1 and units <= set(UNITS.values()):
                raise InputError(
                    f"{self.path}: the column '{title}' is in {' and '.join(sorted(units))}. Give "
                    "it one unit."
                )
            are_numbers = all(
                Dialect(",").number(cell) is not None or is_number(cell) for cell, _ in pairs
            )
            found.append(units.pop() if len(units) == 1 and are_numbers else "")
        return found


def read_records(path: Path, is_start: Callable[[list[str]], bool], wanted: str) -> Records:
    """The table from the first row that `is_start` accepts, which gives the `titles`.

    A comment may hold the titles, but only if no other row does.
    """
    lines, refusal = with_title_row(with_whole_cells(as_ascii(read_text(path)))).split("\n"), None
    starts = sorted(range(min(len(lines), 200)), key=lambda row: not has_content(lines[row]))
    for start, separator in itertools.product(starts, SEPARATORS):
        titles = [
            " ".join(cell.split()) for cell in Dialect(separator).cells(lines[start].lstrip("# "))
        ]
        if is_start(titles):
            try:
                return _records(path, lines, start, titles, separator)
            except InputError as error:
                # Words above the titles may pass for them, but rows that follow titles are data.
                if has_content(lines[start]) and _has_row_below(lines, start, titles, separator):
                    raise
                refusal = refusal or error
    raise refusal or InputError(
        f"{path}: no row of titles was found. Start the table with {wanted}."
    )


def _has_row_below(lines: list[str], start: int, titles: list[str], separator: str) -> bool:
    below = (Dialect(separator).cells(line) for line in lines[start + 1 :] if has_content(line))
    return len(next(below, ())) == len(titles)


def _records(
    path: Path, lines: list[str], start: int, titles: list[str], separator: str
) -> Records:
    rows: dict[int, list[str]] = {}
    dialect = Dialect(separator)
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = (
            [" ".join(cell.split()) for cell in dialect.cells(line)] if has_content(line) else []
        )
        filled = [cell for cell in cells if cell]
        if not filled or cells == titles or SUMMARY.fullmatch(filled[0]):
            continue
        if not any(re.search(r"\d", cell) for cell in filled) and (not rows or len(filled) == 1):
            continue  # units under the titles, or a remark
        if any(cells[len(titles) :]) or (separator == " " and len(cells) < len(titles)):
            raise InputError(
                f"{path}: line {number} has {len(cells)} cells under {len(titles)} titles. Mend "
                "it, and put quotes around a cell that holds the separator."
            )
        rows[number] = (cells + [""] * len(titles))[: len(titles)]
    if not rows:
        raise InputError(f"{path}: it has titles but no rows. Fill it in.")
    used = [k for k, title in enumerate(titles) if title or any(row[k] for row in rows.values())]
    rows = {number: [row[k] for k in used] for number, row in rows.items()}
    bare = (split_unit(cell)[0] for row in rows.values() for cell in row)
    numbers = [cell for cell in bare if is_number(cell)]
    decimal = decimal_marks(numbers, separator)[0]
    return Records(
        path, [titles[k] for k in used], rows, Dialect(separator, decimal), "\n".join(lines[:start])
    )
