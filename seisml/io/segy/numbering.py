"""Decides how a file's traces are numbered, from a preview of its headers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Integers
from seisml.io.geometry.lattice import goes_back_and_forth, lattice_numbers, turns_often
from seisml.io.limits import MIN_FILL
from seisml.io.notes import Notes
from seisml.io.segy.layout import Layout
from seisml.io.segy.line_pairs import STANDARD, Pair, distinct, pair_at, ranked_pairs
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.positions import Positions, likeliest, readings_by_place
from seisml.io.segy.traces import CDP, COORDINATE_SCALAR
from seisml.io.segy.words import KINDS, Numbers, Preview, Word, described

_ROUNDING = 2.0
"""How far apart rounding puts the midpoints of one gather, in metres or feet."""
_JUMP = 10
"""A step of this many trace spacings leads to another line, and no line has fewer traces."""
_REMEDY = "Set segy.inline_byte and segy.crossline_byte"


@dataclass(frozen=True)
class Numbering:
    """No inline word means one inline; no crossline word, traces numbered in file order.

    Args:
        positions: Coordinates that go back and forth, from which the numbers must be found.
    """

    inline: Word | None
    crossline: Word | None
    positions: Positions | None = None

    @property
    def line_words(self) -> tuple[Word | None, Word | None]:
        return self.inline, self.crossline

    @property
    def words(self) -> list[Word]:
        """All that `number_traces` needs."""
        placing = [*self.positions.words, COORDINATE_SCALAR] if self.positions else []
        return [*filter(None, self.line_words), *placing]


def find_numbering(
    layout: Layout, preview: Preview, offset: Word, options: SegyOptions, notes: Notes
) -> Numbering:
    """Takes the standard words if they are sound, and otherwise the pair with the best score.

    Args:
        offset: The word of the offset.
    """
    if options.kind == "line":
        return Numbering(None, None)
    if options.inline_byte or options.crossline_byte:
        return _as_set(preview, options)
    offsets = preview[offset] * (options.kind != "stack")
    standard = pair_at(preview, STANDARD, offsets)
    cdp = Pair(preview, None, preview.counting(CDP[0]), offsets)
    in_use = any(preview.varies((byte, "i4")) for byte in STANDARD)
    is_sound = _is_sound(standard, cdp) if in_use else _is_one_gather(layout, standard, cdp)
    if (
        not in_use
        and not is_sound
        and _is_line_of_gathers(cdp)
        and not _placing(preview, cdp, options)
    ):
        notes.detected.append("CDP numbers at byte 21 repeat with offset: gathers of a 2D line.")
        return Numbering(None, cdp.crossline)
    pairs = [] if is_sound and not standard.is_coarse else ranked_pairs(preview, offset, offsets)
    if is_sound and not (pairs and pairs[0].score > standard.score):
        assert standard.inline
        words = described(standard.inline, standard.crossline)
        notes.detected.append(f"Line numbers are at the standard bytes, {words}.")
        return Numbering(standard.inline, standard.crossline)
    if pairs:
        return _best(layout, pairs, notes)
    return _without_grid(preview, standard if in_use else None, cdp, options, notes)


def _is_sound(standard: Pair, cdp: Pair) -> bool:
    if standard.fill < MIN_FILL or standard.is_path or standard.is_like_coordinates:
        return False
    if standard.is_areal:
        return True
    repeats_rarely = standard.cells >= 0.75 * len(standard.offsets)
    return repeats_rarely or (standard.are_gathers and not _counts_traces(cdp))


def _is_one_gather(layout: Layout, standard: Pair, cdp: Pair) -> bool:
    one_place = bool(layout.head and standard.crosslines[0] and cdp.cells == 1)
    return one_place and distinct(standard.offsets) == len(standard.offsets)


def _is_line_of_gathers(cdp: Pair) -> bool:
    """The crosslines of 3D gathers repeat their offsets too, but not at one place."""
    return cdp.are_gathers and bool(cdp.tells_traces_apart or cdp.agrees_with_coordinates)


def _counts_traces(cdp: Pair) -> bool:
    steps = np.diff(cdp.crosslines)
    usual = float(np.median(steps)) if len(steps) else 0
    return bool(usual and np.all(steps * usual > 0) and np.mean(steps == usual) > 0.9)


def _as_set(preview: Preview, options: SegyOptions) -> Numbering:
    given = options.line_type or ("int16" if options.line_width == 2 else None)
    if not options.crossline_byte:
        raise InputError("segy.inline_byte needs segy.crossline_byte as well.")
    if max(options.inline_byte or 0, options.crossline_byte) > (239 if given == "int16" else 237):
        raise InputError("A line number must end by byte 240. Check segy.line_width.")
    inline, crossline = (
        None if not byte else (byte, KINDS[given]) if given else preview.counting(byte)
        for byte in (options.inline_byte, options.crossline_byte)
    )
    return Numbering(inline, crossline)


def _best(layout: Layout, pairs: list[Pair], notes: Notes) -> Numbering:
    best = pairs[0]
    rivals = [pair for pair in pairs if not pair.numbers_as(best)]
    if rivals and rivals[0].score == best.score:
        raise InputError(
            f"{layout.path}: bytes 189 and 193 form no grid, and it is unclear which words are the "
            f"line numbers. Candidates: {'; '.join(map(str, pairs[:8]))}. {_REMEDY}."
        )
    notes.detected.append(f"Bytes 189 and 193 hold no line numbers; bytes {best} do.")
    if unlike := [pair for pair in rivals if not np.array_equal(pair.places, best.places)]:
        notes.warnings.append(
            f"The line numbers are taken from bytes {best}, but {unlike[0]} form a grid too. "
            f"{_REMEDY} if those are right."
        )
    return Numbering(best.inline, best.crossline)


def _placing(preview: Preview, cdp: Pair, options: SegyOptions) -> Positions | None:
    """The first coordinates, if they show more than one line."""
    for readings in readings_by_place(preview, options):
        positions = likeliest(readings, preview)
        points = positions.points(preview)
        if positions.is_customary and len(points := points[points.any(axis=1)]) > 3:
            # Gathers may be sorted by offset, and then run along their line many times.
            first = np.sort(np.unique(points, axis=0, return_index=True)[1])
            if cdp.cells > 1 and len(first) > 1.5 * cdp.cells:
                # Either the midpoints of a gather are scattered, or its number starts anew.
                return None if cdp.tells_traces_apart else positions
            return positions if goes_back_and_forth(points[first]) else None
    return None


def _without_grid(
    preview: Preview, standard: Pair | None, cdp: Pair, options: SegyOptions, notes: Notes
) -> Numbering:
    by_cdp = cdp.crossline if cdp.cells > 1 else None
    if positions := _placing(preview, cdp, options):
        return Numbering(None, by_cdp, positions)
    if standard and _counts_traces(cdp):
        notes.detected.append(
            "Bytes 189 and 193 hold no line numbers: a 2D line, numbered by the CDP at byte 21."
        )
        return Numbering(None, by_cdp)
    if standard and standard.is_path:
        notes.detected.append("Bytes 189 and 193 trace a path, so this is read as a 2D line.")
        return Numbering(None, None)
    if standard:  # building the grid then says what is wrong with it
        return Numbering(standard.inline, standard.crossline)
    if by_cdp:
        notes.detected.append("No line numbers: a 2D line, numbered by the CDP at byte 21.")
    else:
        notes.warnings.append(
            "No line or CDP numbers were found, so the traces are a 2D line in file order. "
            f"{_REMEDY} if they are elsewhere."
        )
    return Numbering(None, by_cdp)


def number_traces(
    layout: Layout,
    numbering: Numbering,
    words: Mapping[Word, Numbers],
    live: NDArray[np.bool_],
    notes: Notes,
) -> tuple[Numbering, Integers, Integers]:
    """The numbering that holds for the whole file, and each trace's inline and crossline.

    Args:
        words: The value of each of `numbering.words` in every trace.
        live: Which traces are not flagged dead.
    """
    count = np.arange(1, layout.traces + 1)
    inlines, crosslines = (
        default
        if place is None
        else words[place].astype(float).clip(-(2**31), 2**31 - 1).astype(np.int32)
        for place, default in zip(numbering.line_words, (np.ones_like(count), count), strict=True)
    )
    if (positions := numbering.positions) is None:
        return numbering, inlines, crosslines
    points = positions.points(words)
    placed = live | points.any(axis=1)
    found = lattice_numbers(points[placed], _ROUNDING * (len(positions.pairs) > 1))
    if found is not None and distinct(*found) > 0.2 * np.prod(found.max(axis=1)):
        notes.warnings.append(
            f"It has no line numbers. Its grid is found from the coordinates at {positions}, and "
            "numbered from 1."
        )
        numbers = np.zeros((2, layout.traces), np.int64)
        numbers[:, placed] = found
        return Numbering(None, None, positions), numbers[0], numbers[1]
    steps = np.hypot(*np.diff(points, axis=0).T)
    counts = np.sign(np.diff(crosslines))
    restarts = counts == -np.sign(counts.sum())
    jumps = steps > np.where(restarts, 2, _JUMP) * np.median(steps[steps > 0])
    if (
        numbering.crossline
        and distinct(crosslines[live]) == live.sum()
        and not turns_often(points[live])
    ):
        notes.detected.append("No line numbers: a 2D line, numbered by the CDP at byte 21.")
        return Numbering(None, numbering.crossline), inlines, crosslines
    if not 0 < jumps.sum() < len(steps) / _JUMP:
        raise InputError(
            f"{layout.path}: no two header words form a grid. Its coordinates, at {positions}, go "
            f"back and forth like a 3D survey's, but form no regular bins. {_REMEDY}, or "
            "segy.kind=line if it is a 2D line."
        )
    notes.warnings.append(
        f"It has no line numbers. Its coordinates jump {jumps.sum()} times, and each jump starts "
        "a new line."
    )
    lines = np.concatenate([[0], np.cumsum(jumps)])
    along = count - np.flatnonzero(np.concatenate([[True], jumps]))[lines]
    return numbering, lines + 1, crosslines if numbering.crossline else along
