"""The regular grid of a survey, and which trace lies in each cell."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.limits import MAX_CELLS, MIN_FILL

Integers = NDArray[np.integer[Any]]

ABSENT = -1
Region = tuple[slice, slice]
"""Positions along the inline and crossline axes of a grid."""
EVERYWHERE: Region = (slice(None), slice(None))

_SPARSE = 0.1
_REMEDY = "Set segy.inline_byte and segy.crossline_byte if the line numbers are elsewhere"


@dataclass(frozen=True)
class Lines:
    """Ascending, evenly spaced line numbers."""

    first: int
    step: int
    count: int

    @classmethod
    def spanning(cls, numbers: Integers) -> "Lines":
        """The coarsest lines that include all of `numbers`."""
        first, last = int(numbers.min()), int(numbers.max())
        jumps = np.diff(numbers.astype(np.int64))
        step = 1 if np.any(np.abs(jumps) == 1) else int(np.gcd.reduce(jumps, initial=0)) or 1
        return cls(first, step, (last - first) // step + 1)

    @property
    def last(self) -> int:
        return self.first + self.step * (self.count - 1)

    @property
    def numbers(self) -> NDArray[np.int64]:
        return self.first + self.step * np.arange(self.count)

    def index(self, numbers: Integers) -> NDArray[np.int64]:
        return (numbers.astype(np.int64) - self.first) // self.step

    def holds(self, numbers: Integers) -> NDArray[np.bool_]:
        on_step = (numbers.astype(np.int64) - self.first) % self.step == 0
        return on_step & (numbers >= self.first) & (numbers <= self.last)

    def __str__(self) -> str:
        return f"{self.first} to {self.last}" + (f" every {self.step}" if self.step > 1 else "")


@dataclass(frozen=True)
class Grid:
    inlines: Lines
    crosslines: Lines

    @property
    def shape(self) -> tuple[int, int]:
        return self.inlines.count, self.crosslines.count

    def cells(self, inlines: Integers, crosslines: Integers) -> NDArray[np.int64]:
        """Flat cell numbers; `ABSENT` off the grid."""
        flat = self.inlines.index(inlines) * self.shape[1] + self.crosslines.index(crosslines)
        inside = self.inlines.holds(inlines) & self.crosslines.holds(crosslines)
        return np.where(inside, flat, ABSENT)

    def numbers(self, cells: Integers) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The inline and crossline of flat cell numbers."""
        i, j = np.divmod(cells, self.shape[1])
        return self.inlines.numbers[i], self.crosslines.numbers[j]

    def name(self, cell: int) -> str:
        inline, crossline = self.numbers(np.array([cell]))
        return f"inline {inline[0]}, crossline {crossline[0]}"

    def __str__(self) -> str:
        return f"inlines {self.inlines}, crosslines {self.crosslines}"


def require_filled(subject: object, grid: Grid, traces: int, fold: int, remedy: str) -> None:
    """Refuses a grid that is too large or too empty to be a survey."""
    cells = grid.shape[0] * grid.shape[1]
    if traces < MIN_FILL * cells:
        raise InputError(
            f"{subject}: {traces} traces fill only {100 * traces / cells:.2g}% of the grid of "
            f"{grid}. {remedy}."
        )
    if cells * fold > min(MAX_CELLS, traces / MIN_FILL**2):
        raise InputError(
            f"{subject}: the grid of {grid} at fold {fold} has {cells * fold} cells for {traces} "
            f"traces; the limit is {MAX_CELLS}, and they must not be nearly all empty. {remedy}."
        )


def fit_grid(path: Path, inlines: Integers, crosslines: Integers, live: NDArray[np.bool_]) -> Grid:
    """The grid of all traces, less dead ones whose numbers are blank or far from the live ones."""
    grid = Grid(Lines.spanning(inlines[live]), Lines.spanning(crosslines[live]))
    numbered = live | (inlines != 0) | (crosslines != 0)
    if not np.array_equal(numbered, live):
        wider = Grid(Lines.spanning(inlines[numbered]), Lines.spanning(crosslines[numbered]))
        if wider.shape[0] * wider.shape[1] * MIN_FILL * 10 <= numbered.sum():
            grid = wider
    remedy = f"{_REMEDY}, or segy.kind=line for a 2D line"
    require_filled(path, grid, int(numbered.sum()), 1, remedy)
    if live.sum() < _SPARSE * grid.shape[0] * grid.shape[1]:
        cells = grid.cells(inlines[live], crosslines[live])
        if (
            len(np.unique(cells)) > 20
            and not np.isin([cells + 1, cells + grid.shape[1]], cells).any()
        ):
            raise InputError(
                f"{path}: its traces fill only {live.sum() / np.prod(grid.shape):.1%} of the grid "
                f"of {grid}, and none has a neighbour. {remedy}."
            )
    return grid


def index_traces(
    path: Path, grid: Grid, cells: Integers, offsets: Integers, kind: str | None
) -> Integers:
    """(inline, crossline, fold) trace numbers, by rising offset; traces in no cell are left out."""
    traces = np.flatnonzero(cells != ABSENT)
    small: type[np.signedinteger] = np.int32 if len(cells) < 2**31 else np.int64
    index = np.full(grid.shape[0] * grid.shape[1], ABSENT, small)
    index[cells[traces]] = traces
    occupied = np.count_nonzero(index != ABSENT)
    if occupied == len(traces):
        return index.reshape(*grid.shape, 1)

    traces = traces[np.lexsort((offsets[traces], cells[traces]))]
    repeats = cells[traces[1:]] == cells[traces[:-1]]
    # An offset may repeat in a gather, but cells that each hold one offset twice are no gathers.
    distinct = occupied + np.count_nonzero(repeats & (np.diff(offsets[traces]) != 0))
    gathers = kind == "gathers" or (kind != "stack" and occupied <= 0.75 * distinct)
    if not gathers:
        at = int(np.argmax(repeats))
        first, second = sorted(traces[at : at + 2] + 1)
        raise InputError(
            f"{path}: duplicate traces. Traces {first} and {second} are both at "
            f"{grid.name(cells[traces[at]])} ({repeats.sum()} repeats in all). Remove the extra "
            f"ones. {_REMEDY}; for gathers, set segy.offset_byte or segy.kind=gathers."
        )
    starts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    rank = np.arange(len(traces)) - np.repeat(starts, np.diff(starts, append=len(traces)))
    fold = int(rank.max()) + 1
    require_filled(path, grid, len(traces), fold, _REMEDY)
    table = np.full((len(index), fold), ABSENT, small)
    table[cells[traces], rank] = traces
    return table.reshape(*grid.shape, fold)
