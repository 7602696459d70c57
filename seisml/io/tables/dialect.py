"""How a text table spells its cells and numbers."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from seisml.io.tables.vocabulary import UNITS

WHITESPACE = " "
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_EMPTY = {"", "-", "nan", "na", "n/a", "null", "none", "undef", "undefined"}
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!")
_GROUPING = " '\u2019\u00a0\u202f\u2009"
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_WITH_UNIT = re.compile(
    r"([-+]?[.,]?[0-9][0-9.,' ]*?)\s?((?![eEdD][-+]?[0-9]+$)[^\W\d_][^\s]{0,11}|[%°]\w?)"
)
_WORDS = re.compile(r'"([^"]*)"|([^\s"]+)')
_QUOTED = re.compile(r'(?<![^\n,;|\t])"(?:[^"]|""){0,1000}+"(?![^\n,;|\t])')
"""A whole cell in quotes. Its length is bounded, so that a stray quote costs little time."""
_OPEN_QUOTE = re.compile(r'^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', re.MULTILINE)
"""A line with an odd number of quotes."""
_BROKEN_ROW = re.compile(rf'^[^"\n]*+(?:{_QUOTED.pattern}[^"\n]*+)++$', re.MULTILINE)
"""A row with quoted cells, which may span several lines."""


def _number_pattern(decimal: str) -> re.Pattern[str]:
    group, point = f"[{_GROUPING}{',' if decimal == '.' else '.'}]", re.escape(decimal)
    whole = f"(?:[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[0-9]+)"
    return re.compile(f"[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}")


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_PLAIN = {
    ".": str.maketrans("dD", "ee", _GROUPING + ","),
    ",": str.maketrans("dD,", "ee.", _GROUPING + "."),
}


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        if self.separator == WHITESPACE:
            return [a or b for a, b in _WORDS.findall(line)] if '"' in line else line.split()
        cells = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit() and "\0" not in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN for an empty cell, and None for text. A unit of time or length is passed over."""
        if _NUMBERS[self.decimal].fullmatch(cell := _bare(cell)):
            return float(cell.translate(_PLAIN[self.decimal]))
        return math.nan if cell.lower() in _EMPTY or cell in SPREADSHEET_ERRORS else None


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "2.3 g/cc"; the unit is "" if it has none."""
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def _bare(cell: str) -> str:
    number, unit = split_unit(cell) if cell[-1:].isalpha() else (cell, "")
    return number if unit.lower() in UNITS else cell


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    cell = _bare(cell)
    return any(pattern.fullmatch(cell) and cell[-1] != "," for pattern in _NUMBERS.values())


def with_whole_cells(text: str) -> str:
    """Returns `text` with spaces for the line breaks that a spreadsheet has quoted inside a cell.

    Empty lines follow such a row, so that every other row keeps its line number. Quotes around
    what looks like rows of numbers are stray ones, and are left alone.
    """
    if '"' not in text:
        return text

    def unbroken(row: re.Match[str]) -> str:
        inside = (line for cell in _QUOTED.findall(row[0]) for line in cell.split("\n")[1:])
        if any(sum(map(is_number, re.split("[,;|\t]", line))) > 1 for line in inside):
            return row[0]
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n")

    return _BROKEN_ROW.sub(unbroken, text) if _OPEN_QUOTE.search(text) else text


def find_separator(lines: Sequence[str]) -> str:
    """The one that yields the most numbers. A tab, semicolon or bar that yields rows of them wins
    outright, since commas and spaces may also stand inside a number."""

    def counts(separator: str) -> list[int]:
        return [sum(map(is_number, Dialect(separator).cells(line))) for line in lines]

    found = {mark: counts(mark) for mark in SEPARATORS}
    rows = {mark: sum(count > 1 for count in numbers) for mark, numbers in found.items()}
    spaced = any(re.search(r"\d +[-+]?\d", line) and "," not in line for line in lines[-20:])
    for mark in (";", "|") if spaced else ("\t", ";", "|"):
        if rows[mark] and 2 * rows[mark] >= max(rows.values()):
            return mark
    return max((WHITESPACE, ","), key=lambda mark: sum(found[mark]))


def decimal_marks(cells: Sequence[str], separator: str) -> list[str]:
    """The marks with which all these numbers make sense, the likelier first.

    1,234 makes sense with both; the caller tells them apart by what the values must be.
    """
    cells = [*map(_bare, cells)]
    misfits = {m: sum(not _NUMBERS[m].fullmatch(cell) for cell in cells) for m in ".,"}
    if misfits["."] != misfits[","]:
        return [min(misfits, key=lambda mark: misfits[mark])]
    has_comma, has_point = (any(mark in cell for cell in cells) for mark in ",.")
    if has_comma and separator != ",":
        return [",", "."]
    return [".", ","] if has_comma or has_point else ["."]
