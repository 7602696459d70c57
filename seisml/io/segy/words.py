"""Header words and their types, which the standard fixes and contractors do not keep to."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.limits import MAX_OFFSET
from seisml.io.notes import Notes
from seisml.io.segy.samples import IBM, decode, encode_ibm

Bytes = NDArray[np.uint8]
Numbers = NDArray[Any]
Word = tuple[int, str]
"""A header word: its first byte, counted from 1, and its NumPy type, or `IBM_WORD`."""
WordType = Literal["int32", "int16", "ieee", "ibm"]

IBM_WORD = "x4"
KINDS: dict[str, str] = {"int32": "i4", "int16": "i2", "ieee": "f4", "ibm": IBM_WORD}
"""By the names that the settings give them."""
OFFSET_BYTE = 37
"""The standard's."""
_DESCRIBED = {"i4": "", "i2": " (two bytes)", "f4": " (IEEE float)", IBM_WORD: " (IBM float)"}
_SMALLEST_FLOAT, _LARGEST_FLOAT = 1e-3, 1e9
"""Whole numbers below 900 million, read as floats, are smaller than this range."""


def word(headers: Bytes, place: Word, order: str) -> Numbers:
    """The value of a word in each header. A float that is not finite counts as 0."""
    byte, kind = place
    held = headers[:, byte - 1 : byte - 1 + int(kind[1])]
    if kind[0] in "iu":
        return held.view(order + kind)[:, 0].astype(kind)
    values = np.empty((len(held), 1), np.float32)
    if kind == IBM_WORD:
        decode(held, IBM, order, values)
    else:
        values[...] = held.view(order + kind)
    return np.where(np.isfinite(values[:, 0]), values[:, 0], 0).astype(np.float64)


def put_word(headers: Bytes, place: Word, order: str, values: Any, where: Any = ...) -> None:
    """Writes `values` into a word of the headers `where`, rounded if it holds whole numbers."""
    byte, kind = place
    if kind == IBM_WORD:
        values, kind = encode_ibm(values), "u4"
    elif kind != "f4":
        values = np.round(values)
    headers[:, byte - 1 : byte - 1 + int(kind[1])].view(order + kind)[:, 0][where] = values


def described(*places: Word) -> str:
    """As in "181 and 185 (IEEE float)"."""
    return " and ".join(str(byte) for byte, _ in places) + _DESCRIBED[places[0][1]]


def overlap(one: Word, other: Word) -> bool:
    """Whether two words share a byte."""
    return one[0] < other[0] + int(other[1][1]) and other[0] < one[0] + int(one[1][1])


@dataclass
class Preview:
    """The headers of some live traces, by which a file's layout is judged.

    Args:
        total: The number of traces in the whole file.
    """

    headers: Bytes
    order: str
    total: int
    _values: dict[Word, Numbers] = field(default_factory=dict)

    def __getitem__(self, place: Word) -> Numbers:
        if place not in self._values:
            self._values[place] = word(self.headers, place, self.order)
        return self._values[place]

    def __len__(self) -> int:
        return len(self.headers)

    def varies(self, place: Word) -> bool:
        return bool(np.any(self[place] != self[place][0]))

    def readings(self, byte: int) -> list[Word]:
        """The types that the four bytes at `byte` can have, by their values, the likeliest first.

        A two-byte word beside two empty bytes reads as multiples of 65536.
        """
        if byte > 237:
            return [(byte, "i2")]
        whole = self[byte, "i4"]
        if not whole.any():
            return [(byte, "i4")]
        floats = [(byte, kind) for kind in ("f4", IBM_WORD) if self._holds_floats((byte, kind))]
        is_short = not np.any(whole & 0xFFFF)
        short = [(byte + 2 * (self.order == "<"), "i2")] * is_short
        return [*floats, *short] or [(byte, "i4")]

    def counting(self, byte: int) -> Word:
        """The word at `byte`, as the type in which it holds whole numbers in the evenest steps."""
        whole = [place for place in self.readings(byte) if not np.any(self[place] % 1)]
        return min(whole, key=self.unevenness, default=(byte, "i4"))

    def unevenness(self, place: Word) -> float:
        """0 for values in equal steps. A wrong kind of float changes its step at powers of 2."""
        steps = np.diff(np.unique(self[place]).astype(np.float64))
        # Any small float passes for a two-byte word, and few two-byte words for a float.
        return float(np.std(np.log(steps)).round(1) if len(steps) else 0) + 0.05 * (
            place[1] == "i2"
        )

    def _holds_floats(self, place: Word) -> bool:
        bits = self[place[0], "u4"] & 0x7FFFFFFF
        sizes = np.abs(self[place][bits != 0])
        normalised = place[1] != IBM_WORD or np.all(bits[bits != 0] & 0x00F00000)
        return bool(normalised and np.all((sizes > _SMALLEST_FLOAT) & (sizes < _LARGEST_FLOAT)))


def find_offset_word(
    preview: Preview, byte: int, given: WordType | None
) -> tuple[Word, list[Word]]:
    """The type of the offset at `byte`, unless it is `given`, and the types that fit as well."""
    if given:
        return (byte, KINDS[given]), []
    readings = preview.readings(byte)
    physical = [place for place in readings if np.abs(preview[place]).max() <= MAX_OFFSET]
    if not physical:
        # Words of a contractor's own are often of two bytes, and packed side by side.
        return (readings[0] if byte == OFFSET_BYTE else (byte, "i2")), []
    best, *others = sorted(physical, key=preview.unevenness)
    return best, [p for p in others if preview.unevenness(p) == preview.unevenness(best)]


def check_offsets(
    source: object, offsets: Numbers, place: Word, rivals: list[Word], notes: Notes
) -> None:
    """Says where the `offsets` of gathers come from, and refuses those that cannot be."""
    if (largest := np.abs(offsets.astype(np.float64)).max()) > MAX_OFFSET:
        raise InputError(
            f"{source}: byte {described(place)} gives offsets of up to {largest:.3g}, which no "
            "survey has. Set segy.offset_byte, and segy.offset_type if it is no 32-bit integer."
        )
    note = f"Offsets are at byte {described(place)}, from {offsets.min():g} to {offsets.max():g}."
    if rivals:
        notes.warnings.append(f"{note} Set segy.offset_type if it is {described(rivals[0])}.")
    else:
        notes.detected.append(note)
