"""SEG-Y files built byte by byte from the standard, sharing no code with the reader."""

import struct

import numpy as np

INTEGERS = {
    2: "i4",
    3: "i2",
    7: "i3",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    15: "u3",
    16: "u1",
}
FORMATS = [1, 5, 6, *INTEGERS]


def ibm_word(value):
    exponent, fraction = 64, abs(value)
    while fraction >= 1:
        exponent, fraction = exponent + 1, fraction / 16
    while 0 < fraction < 1 / 16:
        exponent, fraction = exponent - 1, fraction * 16
    return (value < 0) << 31 | exponent << 24 | int(fraction * 2**24) if value else 0


def encode(trace, code, order):
    if code == 1:
        return struct.pack(f"{order}{len(trace)}I", *(ibm_word(float(v)) for v in trace))
    if code in INTEGERS:
        sign, size = INTEGERS[code]
        endian = "big" if order == ">" else "little"
        return b"".join(int(v).to_bytes(int(size), endian, signed=sign == "i") for v in trace)
    return np.asarray(trace, order + ("f4" if code == 5 else "f8")).tobytes()


def pack(block, words, order, row=None):
    """`words` maps a byte, or (byte, struct code), to a value or to one value for each trace."""
    for place, values in words.items():
        byte, kind = place if isinstance(place, tuple) else (place, "i")
        value = values[row] if np.ndim(values) else values
        struct.pack_into(order + kind, block, byte - 1, value)


def make(path, traces, words, code=5, order=">", binary=(), text=None, extended=b"", extension=b""):
    samples = np.shape(traces)[1]
    head = bytearray((text or "C 1 A TEST".ljust(3200).encode("cp037")) + bytes(400))
    standard = {(3217, "H"): 4000, (3221, "H"): samples % 65536, (3225, "h"): code}
    pack(head, standard | dict(binary), order)
    content = [] if path.suffix == ".su" else [head, extended]
    for row, trace in enumerate(traces):
        header = bytearray(240)
        pack(header, {(115, "H"): samples % 65536, (117, "H"): 4000} | words, order, row)
        content += [header, extension, encode(trace, code, order)]
    path.write_bytes(b"".join(content))
    return path


def block(shape=(5, 7), samples=6):
    """A cube of distinct whole numbers, its traces in rows, and their grid positions."""
    cube = 1.0 + np.arange(np.prod(shape) * samples).reshape(*shape, samples)
    return cube, cube.reshape(-1, samples), *np.indices(shape).reshape(2, -1)


def placed(i, j):
    """Standard line numbers and coordinates: bins of 25 by 12.5, rotated by atan(3 / 4)."""
    x, y = 4_500_000 + 100 * j - 150 * i, 62_000_000 + 75 * j + 200 * i
    return {189: 100 + i, 193: 300 + j, (71, "h"): -10, 181: x, 185: y}
