"""Maps of one value a trace, as CSV and as horizons that interpretation systems import."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from seisml.io.surfaces.columns import Frame

_ROWS_AT_ONCE = 50_000


def _rows(frame: Frame, maps: list[np.ndarray], pattern: str) -> Iterator[str]:
    """Blocks of formatted rows, for the cells in which any map has a value."""
    cells = np.flatnonzero(np.any([~np.isnan(values) for values in maps], axis=0))
    for start in range(0, len(cells), _ROWS_AT_ONCE):
        some = cells[start : start + _ROWS_AT_ONCE]
        lines = frame.grid.numbers(some)
        xy = frame.geometry.to_xy(*lines) if frame.geometry else np.full((2, len(some)), np.nan)
        table = np.column_stack([*lines, *xy, *(values.ravel()[some] for values in maps)])
        yield (pattern * len(some)) % tuple(table.ravel().tolist())


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """A small CSV file, in which None and NaN are empty."""

    def cell(value: object) -> object:
        if isinstance(value, str):  # a spreadsheet would run text that starts like a formula
            return f"'{value}" if value.startswith(tuple("=+-@\t\r")) else value
        return None if value != value else value

    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in rows)


def write_csv(path: Path, frame: Frame, maps: Mapping[str, np.ndarray]) -> None:
    """Columns inline, crossline, x, y and one for each map. What is unknown is left empty."""
    write_rows(path, [["inline", "crossline", "x", "y", *maps]])
    with path.open("a", encoding="utf-8", newline="") as file:
        for block in _rows(
            frame, list(maps.values()), "%d,%d,%.2f,%.2f" + ",%.7g" * len(maps) + "\n"
        ):
            file.write(block.replace("nan", ""))


def write_charisma(path: Path, frame: Frame, values: np.ndarray) -> None:
    """One map as a Charisma 3D horizon, with line numbers and coordinates (0 if unknown)."""
    with path.open("w", encoding="ascii") as file:
        for block in _rows(frame, [values], "INLINE : %7d XLINE : %7d %14.2f %14.2f %14.7g\n"):
            file.write(block.replace("nan", "0.0"))
