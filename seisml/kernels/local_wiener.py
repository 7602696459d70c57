"""The Wiener filter of `ops.local_spectra` in one pass, for the CPU. A GPU uses torch's FFTs.

Torch's small transforms go through memory some thirty times. Here a window stays in the cache, and
each lane of a vector takes one of the windows down a trace. About its centre the taper is even, so
along each axis a window of `2 hop` values folds into an even and an odd half, which two small
matrices turn into cosine and sine terms. Slot `k < hop` holds the cosine term of wavenumber `k`,
slot `hop + k` its sine term, and slot `hop` the term at Nyquist.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, aligned_zeros, called, inlined
from seisml.kernels.cpu.simd import (
    Lanes,
    exp,
    filled,
    four_columns,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    log,
    store,
    store_where,
    zeros,
)
from seisml.kernels.cpu.twin import Argument, Twin
from seisml.kernels.launch import dense, require_shape

CLIP, GEOMETRIC = 2.0, 1.781
"""The floor's mean is clipped at so many times itself, and starts at so many geometric means."""
_CLIPPED_MEAN = 1 - math.exp(-CLIP)
_NOISE, _ALONE, _VOLUME = range(3)
_SEGMENTS = LANES - 1
"""Hops down a trace that one vector of windows completes."""
_ROWS = 4
"""Of a matrix at a time: with both halves that is eight sums, which hide each other's latency."""


def local_wiener(
    volume: Tensor,
    noise: Tensor | None,
    alone: Tensor | None,
    hops: tuple[int, int],
    margins: tuple[float, float],
    within: tuple[slice, slice],
) -> Tensor:
    """For (inline, crossline, sample). Only the traces `within` are whole in the result.

    Args:
        hops: Half of a window's width and of its length, both even.
        margins: The factors on the power of `noise`, and on the floor of that of `alone`.
    """
    others = [volume if other is None else other for other in (noise, alone)]
    for other in others:
        require_shape("noise", other, volume.shape)
    factors = [
        0.0 if other is None else m for other, m in zip((noise, alone), margins, strict=True)
    ]
    (top, bottom), (left, right) = (
        (range(size)[lines].start // hops[0], -(-range(size)[lines].stop // hops[0]) + 1)
        for size, lines in zip(volume.shape, within, strict=False)
    )
    out, groups = torch.zeros_like(dense(volume)), -(-volume.shape[-1] // (hops[1] * _SEGMENTS))
    tables = _matrices(hops[0], is_complex=True), _matrices(hops[1], is_complex=False)
    shared: list[Argument] = [*map(dense, (*others, volume)), *tables, *factors]
    shared += left, right, groups, out
    for row in (top, top + 1):  # rows of windows that overlap must not be added at once
        filter_row([*shared, row], len(range(row, bottom, 2)) * groups)
    return out


@functools.cache
def _matrices(hop: int, is_complex: bool) -> Tensor:
    """(forward or back, column, even or odd, row), with the taper, and whole blocks of rows."""
    n, k = np.arange(hop)[:, None], np.arange(hop)
    angle, taper = np.pi * (n + 0.5 - hop) / hop, np.sin(np.pi * (n + 0.5) / (2 * hop))
    forward = taper[:, None] * np.stack(
        [np.cos(angle * k), np.sin(angle * (k + hop * (k == 0)))], 1
    )
    # The other factor of two comes from adding the terms of opposite wavenumbers.
    back = (forward * np.where(is_complex | (k == 0), 0.5, 1) / hop).transpose(2, 1, 0)
    padded = np.pad(np.stack([forward, back]), [(0, 0)] * 3 + [(0, -hop % _ROWS)])
    return torch.from_numpy(np.ascontiguousarray(padded, np.float32))


@inlined
def _multiply(
    work: Floats, matrices: Floats, way: int, at: int, step: int, to: int, pitch: int
) -> None:
    """The even and the odd half at `at`, `step` apart, to both at `to`, `pitch` apart."""
    keep_loops_rolled()
    _, hop, _, rows = matrices.shape
    for k in range(0, hop, _ROWS):
        a = b = c = d = p = q = r = s = zeros()
        for n in range(hop):
            even, odd = load(work, at + n * step), load(work, at + (hop + n) * step)
            m = (way * hop + n) * 2 * rows + k
            a, b = a + even * filled(matrices, m), b + even * filled(matrices, m + 1)
            c, d = c + even * filled(matrices, m + 2), d + even * filled(matrices, m + 3)
            m += rows
            p, q = p + odd * filled(matrices, m), q + odd * filled(matrices, m + 1)
            r, s = r + odd * filled(matrices, m + 2), s + odd * filled(matrices, m + 3)
        upper, lower = to + k * pitch, to + (hop + k) * pitch
        store(work, upper, a)
        store(work, lower, p)
        store(work, upper + pitch, b)
        store(work, lower + pitch, q)
        if k + 2 < hop:
            store(work, upper + 2 * pitch, c)
            store(work, lower + 2 * pitch, r)
            store(work, upper + 3 * pitch, d)
            store(work, lower + 3 * pitch, s)


@called
def _forward(
    work: Floats, matrices: Floats, early: int, late: int, step: int, to: int, pitch: int
) -> None:
    """A window whose halves start at `early` and `late`. The start of `work` is scratch."""
    keep_loops_rolled()
    hop = matrices.shape[1]
    for n in range(hop):
        a, b = load(work, early + n * step), load(work, late + (hop - 1 - n) * step)
        store(work, n * LANES, a + b)
        store(work, (hop + n) * LANES, a - b)
    _multiply(work, matrices, 0, 0, LANES, to, pitch)


@called
def _back(
    work: Floats, matrices: Floats, at: int, pitch: int, early: int, late: int, step: int
) -> None:
    keep_loops_rolled()
    hop = matrices.shape[1]
    _multiply(work, matrices, 1, at, pitch, 0, LANES)
    for n in range(hop):
        even, odd = load(work, n * LANES), load(work, (hop + n) * LANES)
        store(work, early + n * step, even + odd)
        store(work, late + (hop - 1 - n) * step, even - odd)


@called
def _swap_form(work: Floats, real: int, other: int, hop: int, to_complex: bool) -> None:
    """Between cosine and sine terms and the complex ones of wavenumbers `k` and `-k`, along both
    axes of a plane. `other` has the negated imaginary part."""
    keep_loops_rolled()
    line = 2 * hop * LANES
    for step, across in ((line, LANES), (LANES, line)):
        for k in range(1, hop):
            for n in range(2 * hop):
                up = k * step + n * across
                down = up + hop * step
                a, b = load(work, real + up), load(work, other + up)
                c, d = load(work, real + down), load(work, other + down)
                a, b, c, d = (
                    (a - d, b + c, a + d, b - c) if to_complex else (a + c, b + d, b - d, c - a)
                )
                store(work, real + up, a)
                store(work, other + up, b)
                store(work, real + down, c)
                store(work, other + down, d)


@inlined
def _in_order(slot: int, hop: int) -> int:
    """The place of a complex term among the wavenumbers from `-hop` to `hop - 1`."""
    return hop + slot if slot < hop else 2 * hop - slot if slot > hop else 0


@called
def _smooth(
    work: Floats, at: int, count: int, step: int, lines: int, across: int, radius: int
) -> None:
    """In place, by a triangle of radius 1 or 2 whose taps sum to one at the ends too."""
    keep_loops_rolled()
    near, far = zeros() + radius / (radius + 1), zeros() + (radius - 1) / (radius + 1)
    for n in range(count):
        taps = near * (min(n, 1) + min(count - 1 - n, 1)) + far * (int(n > 1) + int(n < count - 2))
        store(work, n * LANES, 1 / (1 + taps))
    for start in range(at, at + lines * across, across):
        a = b = zeros()
        c, d = load(work, start), load(work, start + step)
        for n in range(count):
            e = load(work, start + (n + 2) * step) if n + 2 < count else zeros()
            store(
                work, start + n * step, (c + near * (b + d) + far * (a + e)) * load(work, n * LANES)
            )
            a, b, c, d = b, c, d, e


@called
def _floor(work: Floats, power: int, hop: int) -> Lanes:
    """See `LocalSpectra._floor`."""
    keep_loops_rolled()
    floor = zeros()
    for turn in range(3):
        total, count = zeros(), 0
        for i in range(-hop, hop):
            for j in range(-hop, hop):
                if 4 * (i * i + j * j) >= hop * hop:
                    cell_power = load(work, power + ((i + hop) * 2 * hop + j + hop) * LANES)
                    total = total + (
                        min(cell_power, floor * CLIP) if turn else log(cell_power + 1e-30)
                    )
                    count += 1
        floor = total / (count * _CLIPPED_MEAN) if turn else exp(total / count) * GEOMETRIC
    return floor


@inlined
def _read_windows(volume: Floats, trace: int, top: int, hop: int, work: Floats, to: int) -> None:
    """Sample `top + lane * hop + n` goes to vector `n` from `to`."""
    samples = volume.shape[2]
    for k in range(0, (LANES + 1) * hop, LANES):
        t = lane_numbers() + (top + k)
        store(
            work,
            k,
            load_where(volume, trace * samples + top + k, (t >= 0) & (t < samples), zeros()),
        )
    for n in range(0, 2 * hop, 4):
        for k, column in enumerate(four_columns(work, n, hop)):
            store(work, to + (n + k) * LANES, column)


@inlined
def _add_windows(work: Floats, at: int, hop: int, out: Floats, trace: int, top: int) -> None:
    """The late half of each window and the early half of the next are a hop of samples."""
    samples = out.shape[2]
    for n in range(hop):
        pair_sum = load(work, at + (hop + n) * LANES) + load(work, at + n * LANES + 1)
        store(work, n * LANES, pair_sum)
    for n in range(0, hop, LANES):
        for lane in range(0, LANES, 4):
            for k, column in enumerate(four_columns(work, n * LANES + lane, LANES)):
                t = top + (lane + k) * hop + n
                if lane + k < _SEGMENTS:
                    inside, to = lane_numbers() < min(hop - n, samples - t), trace * samples + t
                    store_where(out, to, inside, load_where(out, to, inside, zeros()) + column)


@inlined
def _planes(first: int, plane: int, frequency: int, vertical: int) -> tuple[int, int]:
    """The two of a frequency. At zero and Nyquist the second is a spare one, of zeros."""
    is_real = frequency in (0, vertical)
    second = 2 * vertical + frequency // vertical if is_real else vertical + frequency
    return first + frequency * plane, first + second * plane


@Twin
def filter_row(
    noise: Floats,
    alone: Floats,
    volume: Floats,
    lateral: Floats,
    vertical: Floats,
    margin: float,
    floor_margin: float,
    left: int,
    right: int,
    groups: int,
    out: Floats,
    first_row: int,
    job: int,
) -> None:
    """One row of windows. Each shares half of its traces with the next, and so their transforms
    along the other two axes. Buffers are (term or frequency, inline, crossline, lane)."""
    keep_loops_rolled()
    (inlines, crosslines, _), hop, tall = volume.shape, lateral.shape[1], vertical.shape[1]
    row, group = divmod(job, groups)
    first, top = (2 * row + first_row - 1) * hop, group * _SEGMENTS * tall
    wide, terms, half = 2 * hop, 2 * tall, hop * LANES
    line, area = 2 * half, 4 * hop * half
    plane = area + 48  # so that the planes fall in different sets of the cache
    trace = (2 * max(hop, tall) + 2 * LANES) * LANES
    floors = trace + (terms + 1) * LANES
    inputs = floors + (tall + 1) * LANES
    spectrum = inputs + (2 + (floor_margin > 0)) * terms * plane
    powers = spectrum + (terms + 2) * plane
    sums = powers + 2 * (tall + 1) * plane
    work = aligned_zeros(sums + terms * plane)
    for column in range(max(left - 1, 0), right):
        late, early = column % 2 * half, (column + 1) % 2 * half
        for which in range(3):  # the volume comes last, and its spectrum is kept
            if (which == _NOISE and margin == 0) or (which == _ALONE and floor_margin == 0):
                continue
            start = inputs + (2 * which) % 3 * terms * plane
            power, radius = powers + min(which, 1) * (tall + 1) * plane, 2 - which // 2
            for i in range(wide):
                for j in range(hop):
                    to = start + i * line + late + j * LANES
                    if 0 <= first + i < inlines and column * hop + j < crosslines:
                        number = (first + i) * crosslines + column * hop + j
                        source = noise if which == _NOISE else alone if which == _ALONE else volume
                        _read_windows(source, number, top - tall, tall, work, trace)
                        _forward(work, vertical, trace, trace + tall * LANES, LANES, to, plane)
                    else:
                        for k in range(terms):
                            store(work, to + k * plane, zeros())
            for f in range(tall + 1):
                real, other = _planes(spectrum, plane, f if which == _VOLUME else min(f, 1), tall)
                for k, source in enumerate(_planes(start, plane, f, tall)):
                    to = other if k else real
                    if k and f % tall == 0:
                        for n in range(0, area, LANES):
                            store(work, to + n, zeros())
                        continue
                    for at in range(source + late, source + late + half, LANES):
                        _forward(work, lateral, at, at + hop * line, line, at, line)
                    for n in range(0, area if column >= left else 0, line):
                        at = source + n
                        _forward(work, lateral, at + early, at + late, LANES, to + n, LANES)
                if column < left:  # only its late half is needed, by the next window
                    continue
                _swap_form(work, real, other, hop, True)
                for i in range(wide):
                    to = power + f * plane + _in_order(i, hop) * line
                    for j in range(wide):
                        at = i * line + j * LANES
                        a, b = load(work, real + at), load(work, other + at)
                        store(work, to + _in_order(j, hop) * LANES, a * a + b * b)
                if which == _ALONE:
                    store(work, floors + f * LANES, _floor(work, power + f * plane, hop))
                    continue
                _smooth(work, power + f * plane, wide, line, wide, LANES, radius)
                _smooth(work, power + f * plane, wide, LANES, wide, line, radius)
            if which == _ALONE:
                _smooth(work, floors, tall + 1, LANES, 1, LANES, 1)
            elif column >= left:
                _smooth(work, power, tall + 1, plane, wide * wide, LANES, radius)
        for f in range(tall + 1 if column >= left else 0):
            floor = load(work, floors + f * LANES) * floor_margin
            real, other = _planes(spectrum, plane, f, tall)
            for i in range(wide):
                power = powers + f * plane + _in_order(i, hop) * line
                for j in range(wide):
                    place, at = power + _in_order(j, hop) * LANES, i * line + j * LANES
                    share = load(work, place) * margin + floor
                    share = share / (load(work, place + (tall + 1) * plane) + 1e-30)
                    gain = max(1 - share * min(share + 0.5, 1), 0)
                    store(work, real + at, load(work, real + at) * gain)
                    store(work, other + at, load(work, other + at) * gain)
            _swap_form(work, real, other, hop, False)
            for k, to in enumerate(_planes(sums, plane, f, tall)):
                if k and f % tall == 0:
                    continue
                for n in range(0, area, line):
                    at = (other if k else real) + n
                    _back(work, lateral, at, LANES, at, to + n + late, LANES)
                    for j in range(0, half, LANES):
                        at_early = to + n + early + j
                        store(work, at_early, load(work, at_early) + load(work, at + j))
                for at in range(to + early, to + early + half * (column > left), LANES):
                    _back(work, lateral, at, line, at, at + hop * line, line)
        for i in range(max(-first, 0), min(wide, inlines - first) if column > left else 0):
            for j in range(min(hop, crosslines - (column - 1) * hop)):
                at = sums + i * line + early + j * LANES
                _back(work, vertical, at, plane, trace, trace + tall * LANES, LANES)
                number = (first + i) * crosslines + (column - 1) * hop + j
                _add_windows(work, trace, tall, out, number, top)
