"""The SEG-Y headers that the geometry of a cube gives."""

import struct

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.grid import Integers
from seisml.io.segy.samples import IEEE
from seisml.io.segy.text_header import blank_header, with_note
from seisml.io.stores.cube import Cube

INLINE_BYTE, CROSSLINE_BYTE = 189, 193
UNIT_CODES = {"m": 1, "ft": 2}
"""At byte 3255, which serves both for depths and for X and Y."""
DEPTH_UNIT_CARD = "Depth unit:"
"""Starts a note in the text header, where the unit of the depths is not that of X and Y."""
_LARGEST_SHORT = 65535
_WORDS = np.dtype(
    {
        "names": [
            "count",
            "code",
            "scalar",
            "samples",
            "interval",
            "x",
            "y",
            "inline",
            "crossline",
        ],
        "formats": [">i4", ">i2", ">i2", ">u2", ">u2", ">i4", ">i4", ">i4", ">i4"],
        "offsets": [4, 28, 70, 114, 116, 180, 184, INLINE_BYTE - 1, CROSSLINE_BYTE - 1],
        "itemsize": 240,
    }
)


def _short_words(cube: Cube) -> list[int]:
    words = round(1000 * cube.axis.interval), cube.axis.count
    return [value * (value <= _LARGEST_SHORT) for value in words]


def file_header(cube: Cube) -> bytes:
    text, unit = blank_header(), cube.axis.unit
    if unit in UNIT_CODES and cube.xy_unit not in ("", unit):
        text = with_note(text, f"{DEPTH_UNIT_CARD} {unit}")
    head, system = bytearray(text + bytes(400)), UNIT_CODES.get(cube.xy_unit or unit, 0)
    words = (3217, 3221, 3225, 3255, 3503), (*_short_words(cube), IEEE, system, 1)
    for byte, value in zip(*words, strict=True):
        struct.pack_into(">H", head, byte - 1, value)
    head[3500] = 1
    if cube.axis.count > _LARGEST_SHORT:
        head[3500] = 2
        struct.pack_into(">I", head, 3268, cube.axis.count)
    return bytes(head)


def trace_headers(cube: Cube, traces: Integers) -> NDArray[np.uint8]:
    raw = np.zeros((len(traces), 240), np.uint8)
    words, (i, j) = raw.view(_WORDS)[:, 0], np.divmod(cube.cells[traces], len(cube.crosslines))
    words["count"], words["code"] = traces + 1, 1
    words["interval"], words["samples"] = _short_words(cube)
    words["inline"], words["crossline"] = cube.inlines[i], cube.crosslines[j]
    if cube.points is not None:
        factor = next((n for n in (10_000, 100, 10) if cube.largest_coordinate < 2**31 / n), 1)
        points = np.nan_to_num(cube.points[:, i, j]).clip(1 - 2**31, 2**31 - 1) * factor
        words["scalar"], (words["x"], words["y"]) = -factor, np.round(points)
    return raw
