"""Finds which header words hold the coordinates of a file's traces."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seisml.io.geometry.coordinates import AffineGeometry, Doubles, Geometry
from seisml.io.notes import Notes
from seisml.io.segy import traces as raw
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.words import KINDS, Numbers, Preview, Word, described, overlap

_CUSTOMARY = ((181,), (raw.SOURCE, raw.RECEIVER), (raw.SOURCE,), (raw.RECEIVER,), (189,))
"""The bytes of X, the likeliest first. Two stand for the midpoint of source and receiver."""
_LARGEST = 1e8
"""No coordinate in metres or feet is as large, so integers past it may be the bits of floats."""
_JUNK = 7e8
"""Even coordinates in centimetres that have lost their scalar stay below this."""
_USUAL_SPACING = 1, 500
"""Between neighbouring traces, in metres or feet."""
_UNITS_A_DEGREE = {2: 3600, 3: 1}
"""By the code at byte 89: arc seconds, and degrees."""


@dataclass(frozen=True)
class Positions:
    """One reading of the coordinates.

    Args:
        pairs: The words of X and Y. Of two pairs, the midpoint is taken.
        factor: What they are multiplied by. None takes it from byte 71 of each trace.
        is_customary: Whether files are known to keep coordinates there.
    """

    pairs: tuple[tuple[Word, Word], ...]
    factor: float | None = None
    is_customary: bool = True

    @property
    def words(self) -> list[Word]:
        return [place for pair in self.pairs for place in pair]

    def factors(self, words: Preview | Mapping[Word, Numbers]) -> Doubles:
        stated = raw.scale_factors(words[raw.COORDINATE_SCALAR])
        return stated if self.factor is None else np.full_like(stated, self.factor)

    def points(self, words: Preview | Mapping[Word, Numbers]) -> Doubles:
        """(trace, 2): X and Y."""
        held = np.mean([[words[place] for place in pair] for pair in self.pairs], 0, np.float64)
        return np.asarray((held * self.factors(words)).T)

    def __str__(self) -> str:
        where = [f"bytes {described(*pair)}" for pair in self.pairs]
        return where[0] if len(where) == 1 else f"the midpoints of {where[0]} and {where[1]}"


def readings_by_place(
    preview: Preview, options: SegyOptions, taken: Sequence[Word] = ()
) -> Iterator[list[Positions]]:
    """For each place where coordinates may be, the likeliest first, the types they may have.

    Args:
        taken: Words that hold something else.
    """
    scalar = options.coordinate_scalar
    factor = None if scalar is None else -1 / scalar if scalar < 0 else scalar or 1.0
    if options.x_byte is not None:
        x, y = options.x_byte, options.y_byte or min(options.x_byte + 4, 237)
        yield from [_typed(preview, [(x, y)], options, factor)] if x else ()
        return
    for bytes_ in (*_CUSTOMARY, *((x,) for x in range(1, 237, 4) if (x,) not in _CUSTOMARY)):
        pairs = [(x, x + 4) for x in bytes_]
        whole = [[(byte, "i4") for byte in pair] for pair in pairs]
        varies = any if bytes_ in _CUSTOMARY else all
        is_free = not any(overlap(a, b) for pair in whole for a in pair for b in taken)
        if not (is_free and all(varies(map(preview.varies, pair)) for pair in whole)):
            continue
        if len(pairs) == 2 and all(map(np.array_equal, *([preview[w] for w in p] for p in whole))):
            continue
        typed = [
            replace(reading, is_customary=bytes_ in _CUSTOMARY)
            for reading in _typed(preview, pairs, options, factor)
            if np.median(np.abs(reading.points(preview))) < _JUNK
        ]
        yield from [typed] if typed else ()


def _typed(
    preview: Preview, pairs: list[tuple[int, int]], options: SegyOptions, factor: float | None
) -> list[Positions]:
    def reading(kind: str) -> Positions:
        return Positions(tuple(((x, kind), (y, kind)) for x, y in pairs), factor)

    if options.coordinate_type:
        return [reading(KINDS[options.coordinate_type])]
    used = [byte for pair in pairs for byte in pair if preview[byte, "i4"].any()]
    floats = [
        reading(kind)
        for kind in (KINDS["ieee"], KINDS["ibm"])
        if used and all((byte, kind) in preview.readings(byte) for byte in used)
    ]
    is_physical = np.abs(reading("i4").points(preview)).max() < _LARGEST
    return [reading("i4")] * bool(is_physical or not floats) + floats


def likeliest(readings: list[Positions], preview: Preview) -> Positions:
    """Without a grid to judge them by, the first whose traces lie a usual distance apart."""

    def is_too_dense(reading: Positions) -> bool:
        points = np.unique(reading.points(preview), axis=0)
        return bool(np.ptp(points, axis=0).prod() < len(points) * _USUAL_SPACING[0] ** 2)

    return min(readings, key=is_too_dense)


def doubts(geometry: Geometry) -> int:
    """In how many ways the bins are unlike those of real surveys."""
    low, high = _USUAL_SPACING
    is_skewed = isinstance(geometry, AffineGeometry) and not geometry.is_rectangular
    return is_skewed + (not low <= min(geometry.spacing) <= high)


def with_angles(geometry: Geometry, points: Doubles, preview: Preview, notes: Notes) -> Geometry:
    """Marks coordinates that are angles, by byte 89."""
    per_degree = _UNITS_A_DEGREE.get(int(np.median(preview[raw.COORDINATE_UNITS])))
    # Many files in metres carry a wrong code, and lie beyond the poles if it is believed.
    if not per_degree or np.any(np.abs(points) > np.array([360, 90]) * per_degree):
        return geometry
    kind = "degrees" if per_degree == 1 else "arc seconds"
    notes.detected.append(f"They are angles, in {kind}, as byte 89 says.")
    return replace(geometry, per_degree=per_degree)
