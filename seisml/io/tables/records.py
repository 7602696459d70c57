"""Small tables in which text matters as much as numbers: wells and modelled waveforms."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from seisml.errors import InputError
from seisml.io.tables.dialect import SEPARATORS, Dialect, decimal_marks, is_number
from seisml.io.tables.table import SUMMARY, as_ascii, has_content
from seisml.io.tables.text import read_text


@dataclass(frozen=True)
class Records:
    """`rows` holds the cells of each line by its number. Empty columns are left out."""

    path: Path
    titles: list[str]
    rows: dict[int, list[str]]
    dialect: Dialect

    def number(self, line: int, column: int) -> float:
        """NaN for an empty cell."""
        cell = self.rows[line][column]
        value = self.dialect.number(cell)
        if value is None or abs(value) > 1e30:
            raise InputError(
                f"{self.path}: line {line} has '{cell[:40]}' where a number belongs. Mend it."
            )
        return value


def read_records(path: Path, is_start: Callable[[list[str]], bool], wanted: str) -> Records:
    """The table from the first row that `is_start` accepts, which gives the `titles`."""
    lines = as_ascii(read_text(path)).split("\n")
    for start, line in enumerate(lines[:200]):
        for separator in SEPARATORS:
            titles = Dialect(separator).cells(line.lstrip("# "))
            if is_start(titles):
                return _records(path, lines, start, titles, separator)
    raise InputError(f"{path}: no row of titles was found. Start the table with {wanted}.")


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
    numbers = [cell for row in rows.values() for cell in row if is_number(cell)]
    decimal = decimal_marks(numbers, separator)[0]
    return Records(path, [titles[k] for k in used], rows, Dialect(separator, decimal))
