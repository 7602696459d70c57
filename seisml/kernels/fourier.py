"""The FFT of `LANES` complex traces at once, for use inside a twin.

A trace's sample is a row: a vector of real parts, and then one of imaginary parts.
"""

import numpy as np

from seisml.kernels.jit import LANES, Floats, called, inlined
from seisml.kernels.simd import Lanes, filled, keep_loops_rolled, load, store

ROW = 2 * LANES
Pair = tuple[Lanes, Lanes]
_SINE = 0.75**0.5


def fast_size(least: int) -> int:
    """The smallest size from `least` on with no prime factor but 2 and 3."""
    odd = (3**k for k in range(least.bit_length() + 1))
    return min(own << (-(-least // own) - 1).bit_length() for own in odd)


def twiddles(size: int) -> Floats:
    turns = np.exp(-2j * np.pi * np.arange(size) / size)
    return np.stack([turns.real, turns.imag], axis=-1).astype(np.float32)


@inlined
def _get(rows: Floats, at: int, real: int) -> Pair:
    return load(rows, at + real), load(rows, at + LANES - real)


@inlined
def _turn(turns: Floats, number: int) -> Pair:
    return filled(turns, 2 * number), filled(turns, 2 * number + 1)


@inlined
def _put(rows: Floats, at: int, real: int, x: Lanes, y: Lanes, turn: Pair) -> None:
    c, s = turn
    store(rows, at + real, x * c - y * s)
    store(rows, at + LANES - real, x * s + y * c)


@called
def transform(rows: Floats, source: int, spare: int, turns: Floats, inverse: bool) -> int:
    """Stockham's FFT, unscaled, of the rows from `source` on. Returns where the result starts,
    which is there or at `spare`. The inverse is the same with the two parts exchanged."""
    keep_loops_rolled()
    size, real, stride = len(turns), LANES * inverse, 1
    while stride < size:
        left = size // stride
        radix = 4 if left % 4 == 0 else 3 if left % 3 == 0 else 2
        gap, step = size // radix * ROW, stride * ROW
        for p in range(left // radix):
            first, one = source + p * step, _turn(turns, p * stride)
            two, three = _turn(turns, 2 * p * stride), _turn(turns, (radix - 1) * p * stride)
            for at in range(first, first + step, ROW):
                to = spare + radix * p * step + at - first
                (ar, ai), (br, bi) = _get(rows, at, real), _get(rows, at + gap, real)
                if radix == 4:
                    cr, ci = _get(rows, at + 2 * gap, real)
                    dr, di = _get(rows, at + 3 * gap, real)
                    ur, ui, vr, vi = ar - cr, ai - ci, bi - di, dr - br
                    ar, ai, br, bi = ar + cr, ai + ci, br + dr, bi + di
                    _put(rows, to + step, real, ur + vr, ui + vi, one)
                    _put(rows, to + 2 * step, real, ar - br, ai - bi, two)
                    _put(rows, to + 3 * step, real, ur - vr, ui - vi, three)
                elif radix == 3:
                    cr, ci = _get(rows, at + 2 * gap, real)
                    vr, vi, br, bi = (bi - ci) * _SINE, (cr - br) * _SINE, br + cr, bi + ci
                    ur, ui = ar - br * 0.5, ai - bi * 0.5
                    _put(rows, to + step, real, ur + vr, ui + vi, one)
                    _put(rows, to + 2 * step, real, ur - vr, ui - vi, two)
                else:
                    _put(rows, to + step, real, ar - br, ai - bi, one)
                store(rows, to + real, ar + br)
                store(rows, to + LANES - real, ai + bi)
        source, spare, stride = spare, source, stride * radix
    return source
