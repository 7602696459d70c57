"""Pairs of header words as a survey's line numbers, scored by the evidence for each."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisml.io.geometry.grid import Integers, Lines
from seisml.io.segy.words import Numbers, Preview, Word, described, overlap

STANDARD = (189, 193)
_PLACES = {STANDARD: 6, (181, 185): 4} | dict.fromkeys(
    [(9, 21), (17, 25), (5, 21), (9, 13), (221, 225)], 2
)
"""The score of the places that files are known to use. Teapot Dome's is 181 and 185."""
_COORDINATES = {73, 77, 81, 85, 181, 185}
# Words that hold two-byte fields of the standard: trace code, scalars, delay, mutes, interval.
_PACKED = {29, 33, 69, 89, 105, 109, 113, 117, 213}
_CONFIDENT_FILL = 0.2
_LARGEST_STEP, _LARGEST_NUMBER = 4, 99_999
"""Line numbers seldom pass these, and coordinates nearly always do."""


def distinct(*columns: Numbers) -> int:
    """The number of different rows that the `columns` form."""
    rows = np.stack(columns)[:, np.lexsort(columns)]
    return int(np.any(rows[:, 1:] != rows[:, :-1], axis=0).sum()) + (rows.shape[1] > 0)


@dataclass(frozen=True)
class Pair:
    """Two words as a possible grid. Without an inline word, it is a single line."""

    preview: Preview
    inline: Word | None
    crossline: Word
    offsets: Numbers

    @property
    def bytes(self) -> tuple[int, int]:
        return self.inline[0] if self.inline else 0, self.crossline[0]

    @cached_property
    def inlines(self) -> Integers:
        values = self.preview[self.inline] if self.inline else np.zeros(len(self.preview))
        return values.astype(np.int64)

    @cached_property
    def crosslines(self) -> Integers:
        return self.preview[self.crossline].astype(np.int64)

    @cached_property
    def lines(self) -> tuple[Lines, Lines]:
        return Lines.spanning(self.inlines), Lines.spanning(self.crosslines)

    @cached_property
    def places(self) -> Integers:
        return np.stack([self.lines[0].index(self.inlines), self.lines[1].index(self.crosslines)])

    @cached_property
    def cells(self) -> int:
        return distinct(self.inlines, self.crosslines)

    @property
    def fill(self) -> float:
        cells = self.preview.total * self.cells / len(self.inlines)
        return cells / (self.lines[0].count * self.lines[1].count)

    @property
    def is_areal(self) -> bool:
        """Both numbers repeat across cells, which a running trace number never does."""
        most = max(distinct(self.inlines), distinct(self.crosslines))
        return min(self.lines[0].count, self.lines[1].count) > 1 and most < 0.9 * self.cells

    @cached_property
    def cells_and_offsets(self) -> int:
        return distinct(self.inlines, self.crosslines, self.offsets)

    @property
    def tells_traces_apart(self) -> bool:
        """Nearly: a few duplicates are the file's fault, and are reported as such later."""
        return self.cells_and_offsets >= 0.75 * len(self.inlines)

    @property
    def repeats_offsets(self) -> bool:
        """Cells hold several offsets, each more than once, as with azimuth sectors."""
        return not self.tells_traces_apart and self.cells_and_offsets >= 2 * self.cells

    @property
    def are_gathers(self) -> bool:
        """Traces that share a cell also share a midpoint, and differ in offset."""
        cell, count = (self.inlines, self.crosslines), len(self.offsets)
        if self.cells > 0.75 * count or not (self.tells_traces_apart or self.repeats_offsets):
            return False
        if (agrees := self.agrees_with_coordinates) is not None:
            return agrees
        if self.cells > 1 and 1 < distinct(self.offsets) <= count / self.cells:
            return True
        # Offsets in order, which the stray offset word of a stack is not.
        order = np.lexsort(cell)
        same = np.all(np.diff(np.stack(cell)[:, order]) == 0, axis=0)
        offsets = self.offsets[order].astype(np.float64)
        steps = (np.sign(np.diff(values))[same] for values in (offsets, np.abs(offsets)))
        return any(abs(signs.sum()) > 0.8 * np.abs(signs).sum() for signs in steps)

    @property
    def agrees_with_coordinates(self) -> bool | None:
        """Whether each cell has one place at bytes 181 and 185. None if those are empty."""
        x, y = self.preview[181, "i4"], self.preview[185, "i4"]
        if not (x.any() or y.any()):
            return None
        return distinct(self.inlines, self.crosslines, x, y) == self.cells

    @property
    def contradicts_coordinates(self) -> bool:
        """Whether it has far more cells than bytes 181 and 185 have places, or far fewer."""
        places = distinct(self.preview[181, "i4"], self.preview[185, "i4"])
        return places > 1 and not 0.75 < self.cells / places < 1 / 0.75

    @property
    def is_path(self) -> bool:
        """An arbitrary line drawn through a 3D survey."""
        steps = np.abs(np.diff(self.places)).max(axis=0, initial=0)
        thin = self.preview.total <= 2 * (self.lines[0].count + self.lines[1].count)
        return bool(thin and self.fill < _CONFIDENT_FILL and np.mean(steps <= 3) > 0.98)

    @property
    def counts_within_lines(self) -> bool:
        """The second word restarts on every line, as a trace counter does."""
        lines, line_of = np.unique(self.inlines, return_inverse=True)
        return distinct(line_of[self.places[1] == 0]) == len(lines)

    @property
    def is_coarse(self) -> bool:
        return all(lines.step > _LARGEST_STEP for lines in self.lines)

    @property
    def is_like_coordinates(self) -> bool:
        large = [abs(lines.last) > _LARGEST_NUMBER for lines in self.lines]
        if _COORDINATES.isdisjoint(self.bytes):
            return (self.is_coarse or self.fill < _CONFIDENT_FILL) and all(large)
        return any(large) or any(lines.step > _LARGEST_STEP for lines in self.lines)

    @property
    def is_full(self) -> bool:
        return self.fill >= _CONFIDENT_FILL and self.is_areal

    @property
    def is_grid(self) -> bool:
        return self.is_full and (self.tells_traces_apart or self.repeats_offsets)

    @cached_property
    def score(self) -> float:
        """That of its place, less what speaks against it. Only the order of scores matters."""
        counts_from_one = 1 in (self.lines[0].first, self.lines[1].first)
        return (
            _PLACES.get(self.bytes, 0)
            - 3 * self.is_coarse
            - 3 * self.contradicts_coordinates
            - 1.5 * self.repeats_offsets
            - 0.5 * self.counts_within_lines
            - 0.25 * counts_from_one
        )

    def numbers_as(self, other: "Pair") -> bool:
        """Whether both give each trace the same two numbers, in either order."""
        return any(
            np.array_equal(self.inlines, first) and np.array_equal(self.crosslines, second)
            for first, second in itertools.permutations((other.inlines, other.crosslines))
        )

    def __str__(self) -> str:
        kind = described(self.crossline).removeprefix(str(self.crossline[0]))
        return f"{self.bytes[0]}/{self.bytes[1]}{kind} ({self.lines[0]} and {self.lines[1]})"


def pair_at(preview: Preview, bytes_: tuple[int, int], offsets: Numbers) -> Pair:
    """The words at `bytes_`, each of the type that its values show."""
    return Pair(preview, preview.counting(bytes_[0]), preview.counting(bytes_[1]), offsets)


def ranked_pairs(preview: Preview, offset: Word, offsets: Numbers) -> list[Pair]:
    """The pairs that form a grid, the best first. Rarer kinds are tried only if no other does."""
    for pairs in _candidates(preview, offset, offsets):
        if grids := [pair for pair in pairs if pair.is_grid and not pair.is_like_coordinates]:
            return sorted(grids, key=lambda pair: -pair.score)
    # A grid with duplicates must be refused as such, and not pass for gathers of a line.
    usual = next(_candidates(preview, offset, offsets))
    return [
        p
        for p in usual
        if p.is_full and not p.is_like_coordinates and p.cells_and_offsets == p.cells
    ][:1]


def _candidates(preview: Preview, offset: Word, offsets: Numbers) -> Iterator[list[Pair]]:
    def pairs_of(places: list[Word]) -> list[Pair]:
        free = [place for place in places if not overlap(place, offset)]
        repeating = [place for place in free if 1 < distinct(preview[place]) < 0.9 * len(preview)]
        return [Pair(preview, *two, offsets) for two in itertools.combinations(repeating, 2)]

    varying = [byte for byte in range(1, 240, 4) if preview.varies((byte, "i4"))]
    varying = [byte for byte in varying if not _is_coordinate(preview, byte)]
    yield [pair_at(preview, two, offsets) for two in _PLACES if set(two) <= set(varying)]
    loose = [byte for byte in varying if byte not in _PACKED]
    yield pairs_of([preview.counting(byte) for byte in loose])
    # Past byte 180, a contractor's own words may be of two bytes, and packed side by side.
    yield pairs_of([(byte + half, "i2") for byte in loose for half in (0, 2) if byte > 180])


def _is_coordinate(preview: Preview, byte: int) -> bool:
    """Whether it is one of two words in a place for X and Y, and both are as large as those."""
    if byte not in _COORDINATES | {*STANDARD}:
        return False
    x = byte if byte in (73, 81, 181, 189) else byte - 4
    sizes = (np.median(np.abs(preview[preview.counting(k)].astype(float))) for k in (x, x + 4))
    return all(size > _LARGEST_NUMBER for size in sizes)
