"""SEG-Y sample formats, decoded to float32."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

IBM, IEEE = 1, 5

FORMATS: dict[int, tuple[str, str]] = {
    IBM: ("u4", "IBM float"),
    2: ("i4", "32-bit integer"),
    3: ("i2", "16-bit integer"),
    IEEE: ("f4", "IEEE float"),
    6: ("f8", "64-bit IEEE float"),
    7: ("i3", "24-bit integer"),
    8: ("i1", "8-bit integer"),
    9: ("i8", "64-bit integer"),
    10: ("u4", "unsigned 32-bit integer"),
    11: ("u2", "unsigned 16-bit integer"),
    12: ("u8", "unsigned 64-bit integer"),
    15: ("u3", "unsigned 24-bit integer"),
    16: ("u1", "unsigned 8-bit integer"),
}

_SIGN, _FRACTION = np.uint32(0x80000000), np.uint32(0x00FFFFFF)


def sample_bytes(code: int) -> int:
    return int(FORMATS[code][0][1])


def is_integer(code: int) -> bool:
    return code != IBM and FORMATS[code][0][0] != "f"


def decode(raw: NDArray[np.uint8], code: int, order: str, out: NDArray[np.float32]) -> None:
    """Rows of bytes, in byte `order` (">" or "<"), to rows of samples. Overflow gives infinity."""
    kind = FORMATS[code][0]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if code == IBM:
            _decode_ibm(raw.view(order + kind).astype(np.uint32), out)
        elif kind[1] == "3":
            triples = raw.reshape(len(raw), -1, 3)
            high, middle, low = np.moveaxis(triples if order == ">" else triples[..., ::-1], -1, 0)
            top = high.view(np.int8) if kind[0] == "i" else high
            out[...] = top.astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low
        else:
            out[...] = raw.view(order + kind)


def _decode_ibm(words: NDArray[np.uint32], out: NDArray[np.float32]) -> None:
    """The value is fraction * 2 ** (4 * exponent - 280), with the sign in the top bit."""
    out[...] = (words & _FRACTION).view(np.int32)
    # Half of that power is a float32 for every exponent that matters: build it from its bits.
    half = (words >> 23 & 0xFE).view(np.int32)
    half -= 140 - 127
    np.clip(half, 1, 254, out=half)
    half <<= 23
    out *= half.view(np.float32)
    words &= _SIGN
    words |= half.view(np.uint32)
    out *= words.view(np.float32)


def encode_ibm(values: ArrayLike) -> NDArray[np.uint32]:
    """The bits of the IBM floats that are nearest to `values`, toward zero."""
    numbers = np.asarray(values, np.float64)
    fraction, power = np.frexp(np.abs(numbers))
    digits = -(-power // 4)
    bits = np.ldexp(fraction, 24 + power - 4 * digits).astype(np.int64) | (digits + 64) << 24
    return np.where(numbers == 0, 0, bits + (numbers < 0) * 2**31).astype(np.uint32)


def unnormalised_share(raw: NDArray[np.uint8], order: str) -> float:
    """The share of IBM words whose fraction starts with a zero digit.

    True IBM data has almost none; IEEE floats labelled as IBM have about one in twelve.
    """
    words = raw.view(order + "u4")
    used = words[words & ~_SIGN != 0]
    return float(np.mean(used & 0x00F00000 == 0)) if used.size else 0.0
