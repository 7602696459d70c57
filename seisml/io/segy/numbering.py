"""Finds which header words number a file's traces, from a preview of its headers."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.grid import Integers, Lines
from seisml.io.limits import MIN_FILL
from seisml.io.notes import Notes
from seisml.io.segy.layout import Layout
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.traces import CDP, Bytes, Word, word

_STANDARD = (189, 193)
_CUSTOMARY = [(9, 21), (17, 25), (5, 21), (9, 13), (221, 225)]
_COORDINATES = {73, 77, 81, 85, 181, 185}
# Words that hold two-byte fields of the standard: trace code, scalars, delay, mutes, interval.
_PACKED = {29, 33, 69, 89, 105, 109, 113, 117, 213}
_CONFIDENT_FILL = 0.2
_REMEDY = "Set segy.inline_byte and segy.crossline_byte"


@dataclass(frozen=True)
class Numbering:
    """No inline word means one inline; no crossline word, traces numbered in file order."""

    inline: Word | None
    crossline: Word | None


@dataclass(frozen=True)
class _Pair:
    """Two words as a possible grid. `total` counts the traces of the whole file."""

    bytes: tuple[int, int]
    inlines: Integers
    crosslines: Integers
    offsets: Integers
    total: int

    @property
    def numbering(self) -> Numbering:
        return Numbering((self.bytes[0], "i4"), (self.bytes[1], "i4"))

    @cached_property
    def lines(self) -> tuple[Lines, Lines]:
        return Lines.spanning(self.inlines), Lines.spanning(self.crosslines)

    @cached_property
    def places(self) -> Integers:
        return np.stack([self.lines[0].index(self.inlines), self.lines[1].index(self.crosslines)])

    @cached_property
    def distinct(self) -> int:
        return _distinct(self.inlines, self.crosslines)

    @property
    def fill(self) -> float:
        cells = self.total * self.distinct / len(self.inlines)
        return cells / (self.lines[0].count * self.lines[1].count)

    @property
    def is_areal(self) -> bool:
        """Both numbers repeat across cells, which a running trace number never does."""
        most = max(_distinct(self.inlines), _distinct(self.crosslines))
        return min(self.lines[0].count, self.lines[1].count) > 1 and most < 0.9 * self.distinct

    @property
    def tells_traces_apart(self) -> bool:
        """Nearly: a few duplicates are the file's fault, and are reported as such later."""
        return _distinct(self.inlines, self.crosslines, self.offsets) >= 0.75 * len(self.inlines)

    @property
    def is_path(self) -> bool:
        """An arbitrary line drawn through a 3D survey."""
        steps = np.abs(np.diff(self.places)).max(axis=0, initial=0)
        thin = self.total <= 2 * (self.lines[0].count + self.lines[1].count)
        return bool(thin and self.fill < _CONFIDENT_FILL and np.mean(steps <= 3) > 0.98)

    @property
    def counts_within_lines(self) -> bool:
        """The second word restarts on every line, as a trace counter does."""
        lines, line_of = np.unique(self.inlines, return_inverse=True)
        return _distinct(line_of[self.places[1] == 0]) == len(lines)

    def __str__(self) -> str:
        return f"{self.bytes[0]}/{self.bytes[1]} ({self.lines[0]} and {self.lines[1]})"


def _distinct(*columns: Integers) -> int:
    rows = np.stack(columns)[:, np.lexsort(columns)]
    return int(np.any(rows[:, 1:] != rows[:, :-1], axis=0).sum()) + (rows.shape[1] > 0)


def find_numbering(layout: Layout, headers: Bytes, options: SegyOptions, notes: Notes) -> Numbering:
    """`headers` are those of the live traces in the preview."""
    if options.kind == "line":
        return Numbering(None, None)
    if options.inline_byte or options.crossline_byte:
        return _as_set(options)
    words = {byte: word(headers, (byte, "i4"), layout.order) for byte in range(1, 240, 4)}
    offsets = word(headers, (options.offset_byte, "i4"), layout.order)
    if options.kind == "stack":
        offsets = np.zeros_like(offsets)

    def pair(first: int, second: int) -> _Pair:
        return _Pair((first, second), words[first], words[second], offsets, layout.traces)

    varying = {byte for byte, values in words.items() if np.any(values != values[0])}
    standard = pair(*_STANDARD)
    in_use = bool(varying & set(_STANDARD))
    one_place = bool(layout.head and words[193][0] and CDP[0] not in varying)
    one_cdp = not in_use and one_place and _distinct(offsets) == len(offsets)
    repeats_rarely = standard.distinct >= 0.75 * len(offsets)
    plausible = standard.is_areal or repeats_rarely or _are_gathers(standard, words)
    if in_use and not standard.is_areal and _is_line_by_cdp(standard, words[CDP[0]]):
        notes.detected.append(
            "Bytes 189 and 193 hold no line numbers: a 2D line, numbered by the CDP at byte 21."
        )
        return Numbering(None, CDP)
    if one_cdp or (in_use and plausible and standard.fill >= MIN_FILL and not standard.is_path):
        notes.detected.append("Line numbers are at the standard bytes, 189 and 193.")
        return standard.numbering
    if in_use and standard.is_path:
        notes.detected.append("Bytes 189 and 193 trace a path, so this is read as a 2D line.")
        return Numbering(None, None)

    by_cdp = _Pair((0, CDP[0]), np.zeros_like(offsets), words[CDP[0]], offsets, layout.traces)
    if not in_use and _are_gathers(by_cdp, words):
        notes.detected.append("CDP numbers at byte 21 repeat with offset: gathers of a 2D line.")
        return Numbering(None, CDP)
    others = sorted(varying - _PACKED - {options.offset_byte})
    others = [byte for byte in others if _distinct(words[byte]) < 0.9 * len(offsets)]
    for places in (_CUSTOMARY, itertools.combinations(others, 2)):
        pairs = [pair(*two) for two in places if varying.issuperset(two)]
        pairs = [p for p in pairs if p.fill >= _CONFIDENT_FILL and p.is_areal]
        if pairs := [p for p in pairs if p.tells_traces_apart]:
            chosen = _choose(layout, pairs)
            notes.detected.append(f"Bytes 189 and 193 form no grid; bytes {chosen} do.")
            return chosen.numbering
    if in_use:
        return standard.numbering  # building the grid then says what is wrong with it
    return _line(layout, words, varying, offsets, notes)


def _is_line_by_cdp(standard: _Pair, cdps: Integers) -> bool:
    """A 2D stack may hold its coordinates or its shotpoints where the line numbers belong."""
    steps = np.diff(np.asarray(cdps, np.float64))
    usual = float(np.median(steps)) if len(steps) else 0
    counts_traces = usual and np.all(steps * usual > 0) and np.mean(steps == usual) > 0.9
    repeats = standard.distinct < 0.75 * len(cdps)
    return bool(counts_traces and (repeats or standard.is_path or standard.fill < MIN_FILL))


def _as_set(options: SegyOptions) -> Numbering:
    kind = f"i{options.line_width}"
    if not options.crossline_byte:
        raise InputError("segy.inline_byte needs segy.crossline_byte as well.")
    if max(options.inline_byte or 0, options.crossline_byte) + options.line_width > 241:
        raise InputError("A line number must end by byte 240. Check segy.line_width.")
    inline = (options.inline_byte, kind) if options.inline_byte else None
    return Numbering(inline, (options.crossline_byte, kind))


def _are_gathers(pair: _Pair, words: dict[int, Integers]) -> bool:
    """Traces that share a cell also share a midpoint, and differ in offset."""
    cell = pair.inlines, pair.crosslines
    if pair.distinct > 0.75 * len(pair.offsets) or not pair.tells_traces_apart:
        return False
    if words[181].any() or words[185].any():
        return _distinct(*cell, words[181], words[185]) == pair.distinct
    # Without coordinates: offsets in order, which the stray offset word of a stack is not.
    order = np.lexsort(cell)
    same = np.all(np.diff(np.stack(cell)[:, order]) == 0, axis=0)
    offsets = pair.offsets[order].astype(np.int64)
    trends = (np.mean(np.sign(np.diff(values))[same]) for values in (offsets, np.abs(offsets)))
    return any(abs(trend) > 0.8 for trend in trends)


def _choose(layout: Layout, pairs: list[_Pair]) -> _Pair:
    def like_coordinates(pair: _Pair) -> bool:
        large = any(lines.step > 4 or abs(lines.last) > 99999 for lines in pair.lines)
        return large and not _COORDINATES.isdisjoint(pair.bytes)

    likely = [pair for pair in pairs if not like_coordinates(pair)]
    likely = [pair for pair in likely if not pair.counts_within_lines] or likely
    if likely and all(_same_numbers(likely[0], pair) for pair in likely):
        return likely[0]
    if likely and likely[0].bytes in _CUSTOMARY:
        # Words that only count the same lines from 1 give way to the survey's own numbers.
        numbered = [pair for pair in likely if 1 not in (pair.lines[0].first, pair.lines[1].first)]
        same_grid = all(np.array_equal(likely[0].places, pair.places) for pair in likely)
        if same_grid and numbered and all(_same_numbers(numbered[0], pair) for pair in numbered):
            return numbered[0]
    raise InputError(
        f"{layout.path}: bytes 189 and 193 form no grid, and it is unclear which words are the "
        f"line numbers. Candidates: {'; '.join(map(str, pairs[:8]))}. {_REMEDY}."
    )


def _same_numbers(a: _Pair, b: _Pair) -> bool:
    return any(
        np.array_equal(a.inlines, first) and np.array_equal(a.crosslines, second)
        for first, second in ((b.inlines, b.crosslines), (b.crosslines, b.inlines))
    )


def _line(
    layout: Layout, words: dict[int, Integers], varying: set[int], offsets: Integers, notes: Notes
) -> Numbering:
    x = 181 if varying & {181, 185} else 73
    moves = np.diff(np.stack([words[x], words[x + 4]]).astype(np.float64))
    # Rows of a 3D survey turn back at each end; the jumps between a preview's runs do not.
    turns = np.count_nonzero(np.sum(moves[:, 1:] * moves[:, :-1], axis=0) < 0)
    one_per_cdp = CDP[0] not in varying or _distinct(words[CDP[0]]) == len(offsets)
    ordered = abs(np.mean(np.sign(np.diff(words[CDP[0]])))) > 0.9 if CDP[0] in varying else True
    if turns >= 4 and one_per_cdp and ordered:
        raise InputError(
            f"{layout.path}: no two header words form a grid, yet its coordinates go back and "
            f"forth like a 3D survey's. {_REMEDY}, or segy.kind=line if it is a 2D line."
        )
    if CDP[0] in varying:
        notes.detected.append("No line numbers: a 2D line, numbered by the CDP at byte 21.")
        return Numbering(None, CDP)
    notes.warnings.append(
        f"No line or CDP numbers were found, so the traces are a 2D line in file order. {_REMEDY} "
        "if they are elsewhere."
    )
    return Numbering(None, None)
