"""Median or mean of neighbouring traces, gathered along the dips."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, Ints, index, inlined, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense, require_shape
from seisml.kernels.simd import (
    LANES,
    Lanes,
    filled,
    floor,
    lane_numbers,
    load,
    load_where,
    lowest,
    store,
    to_floats,
    where,
    zeros,
)
from seisml.kernels.stencil import median_networks

_FLAT, _CENTRAL, _FULL = 0, 1, 2
_Trace = tuple[int, int, int]
"""Where a trace starts in its array, and its first and last live samples."""
_BLOCK = 4 * LANES
"""Samples that the twin sorts at a time: 121 rows of them still fit the first-level cache."""
# Each stencil row has three blocks in `paths`: its offsets, and the two dips at those offsets.
_INLINE_DIP, _CROSSLINE_DIP, _PATH = _BLOCK, 2 * _BLOCK, 3 * _BLOCK


def steer(
    volume: Tensor,
    dips: Tensor | None,
    spans: Tensor,
    stencil: Ints,
    weights: Floats | None = None,
    full: bool = False,
) -> Tensor:
    """Filters `volume` (inline, crossline, sample) over the traces of `stencil`.

    Neighbours are read by cubic interpolation. A dead one is left out. One that is muted where
    the dip leads, or has ended there, counts as the centre sample, so a mute's zeros never leak.

    Args:
        dips: (2, inline, crossline, sample), or None to stay flat.
        spans: (inline, crossline, 2), each trace's first live sample and one past its last.
        weights: one for each stencil row, for a mean; None for a median.
        full: follow the dips from trace to trace, and not the plane through the centre.
    """
    volume = dense(volume)
    if volume.ndim != 3:
        raise ValueError(f"volume must be (inline, crossline, sample); got {tuple(volume.shape)}")
    require_shape("spans", spans, (*volume.shape[:2], 2))
    if dips is not None:
        require_shape("dips", dips, (2, *volume.shape))
    steering = _FLAT if dips is None else _FULL if full else _CENTRAL
    median = weights is None
    tables = (
        stencil,
        np.ones(len(stencil), np.float32) if weights is None else weights,
        *median_networks(len(stencil) if median else 1),
    )
    out = torch.empty_like(volume)
    KERNEL(
        volume,
        volume.new_zeros(2, 1, 1, 1) if dips is None else dense(dips),
        dense(spans, torch.int32).clamp(0, volume.shape[-1]),
        *(torch.from_numpy(table).to(volume.device) for table in tables),
        *(steering, int(median), out),
        sizes=(*volume.shape, len(stencil)),
        threads=out.numel(),
        CAPACITY=len(stencil),
    )
    return out


@inlined
def _read(array: Floats, trace: _Trace, start: int) -> Lanes:
    """Samples from `start` on; the trace continues with its first and last live values."""
    origin, first, last = trace
    if first <= start and start + LANES - 1 <= last:
        return load(array, origin + start)
    t = lane_numbers() + start
    ends = where(t < first, filled(array, origin + first), filled(array, origin + last))
    return load_where(array, origin + start, (t >= first) & (t <= last), ends)


@inlined
def _clamp_row(offsets: Floats, row: int, reach: int) -> tuple[int, int]:
    """Limits a row of offsets to the trace's length, and gives the range of their whole parts.

    Offsets change slowly, so the range is short, and one shifted load for each step in it is
    several times faster than a gather instruction.
    """
    low, high = lane_numbers() + reach, lane_numbers() - reach - LANES
    for k in range(row, row + _BLOCK, LANES):
        offset = min(max(load(offsets, k), -reach), reach)
        store(offsets, k, offset)
        low, high = min(low, floor(offset)), max(high, floor(offset))
    return max(lowest(low), -reach), min(-lowest(0 - high), reach)


@inlined
def _slope(paths: Floats, at: int, di: int, dj: int) -> Lanes:
    return load(paths, at + _INLINE_DIP) * di + load(paths, at + _CROSSLINE_DIP) * dj


@inlined
def _follow(
    dips: Floats, origin: int, start: int, di: int, dj: int, paths: Floats, parent: int, row: int
) -> None:
    """One step of Heun's rule, from row `parent` to the trace at `origin`: the mean of the dips
    where the path leaves and at the sample nearest to where it would arrive."""
    samples, across = dips.shape[3], origin + dips.size // 2
    for k in range(0, _BLOCK, LANES):
        store(paths, row + k, load(paths, parent + k) + _slope(paths, parent + k, di, dj) + 0.5)
    low, high = _clamp_row(paths, row, samples)
    for k in range(0, _BLOCK, LANES):
        nearest = floor(load(paths, row + k))
        p = q = zeros()
        for step in range(low, high + 1):
            here, at = nearest >= step, start + k + step
            p = where(here, _read(dips, (origin, 0, samples - 1), at), p)
            q = where(here, _read(dips, (across, 0, samples - 1), at), q)
        store(paths, row + k + _INLINE_DIP, p)
        store(paths, row + k + _CROSSLINE_DIP, q)
        both = _slope(paths, parent + k, di, dj) + (p * di + q * dj)
        store(paths, row + k, min(max(load(paths, parent + k) + both * 0.5, -samples), samples))


@inlined
def _interpolate(
    volume: Floats, trace: _Trace, start: int, offsets: Floats, row: int, values: Floats, to: int
) -> None:
    """Cubic interpolation into row `to`. Row 0, the centre, stands in where `trace` is not live."""
    origin, first, last = trace
    low, high = _clamp_row(offsets, row, volume.shape[2])
    for k in range(0, _BLOCK, LANES):
        offset, at = load(offsets, row + k), start + k
        whole = floor(offset)
        interior = first < at + low and at + high + LANES < last
        a = b = c = d = offset
        if interior:
            for step in range(low, high + 1):
                here, p = whole >= step, origin + at + step
                a, b = where(here, load(volume, p - 1), a), where(here, load(volume, p), b)
                c, d = where(here, load(volume, p + 1), c), where(here, load(volume, p + 2), d)
        else:
            for step in range(low, high + 1):
                here, p = whole >= step, at + step
                a = where(here, _read(volume, trace, p - 1), a)
                b = where(here, _read(volume, trace, p), b)
                c = where(here, _read(volume, trace, p + 1), c)
                d = where(here, _read(volume, trace, p + 2), d)
        f = offset - to_floats(whole)
        cube, square = (b - c) * 3.0 + d - a, a * 2.0 - b * 5.0 + c * 4.0 - d
        value = b + f * 0.5 * (c - a + f * (square + f * cube))
        if not interior:
            t = lane_numbers() + at
            live = (offset >= to_floats(first - t) - 0.5) & (offset <= to_floats(last - t) + 0.5)
            value = where(live, value, load(values, k))
        store(values, to + k, value)


@inlined
def _median_into_row_zero(values: Floats, count: int, pairs: Ints, starts: Ints) -> None:
    for p in range(index(starts[count]), index(starts[count + 1])):
        low, high = pairs[p, 0] * _BLOCK, pairs[p, 1] * _BLOCK
        for k in range(0, _BLOCK, LANES):
            a, b = load(values, low + k), load(values, high + k)
            store(values, low + k, min(a, b))
            store(values, high + k, max(a, b))
    low, high = (count - 1) // 2 * _BLOCK, count // 2 * _BLOCK
    for k in range(0, _BLOCK, LANES):
        store(values, k, (load(values, low + k) + load(values, high + k)) * 0.5)


@inlined
def _mean_into_row_zero(values: Floats, count: int, shares: Floats) -> None:
    for k in range(0, _BLOCK, LANES):
        total, weight = load(values, k) * shares[0], shares[0]
        for row in range(1, count):
            total = total + load(values, row * _BLOCK + k) * shares[index(row)]
            weight += shares[index(row)]
        store(values, k, total / weight)


@serial
def _aligned_zeros(size: int) -> Floats:
    """A vector that straddles two cache lines takes twice as long to store."""
    room = np.zeros(size + LANES, np.float32)
    return room[LANES - np.int64(room.ctypes.data) // 4 % LANES :]


@serial
def _filter_traces(
    volume: Floats,
    dips: Floats,
    spans: Ints,
    stencil: Ints,
    weights: Floats,
    pairs: Ints,
    starts: Ints,
    steering: int,
    median: int,
    out: Floats,
    job: int,
) -> None:
    inlines, crosslines, samples = volume.shape
    values, paths = _aligned_zeros(len(stencil) * _BLOCK), _aligned_zeros(len(stencil) * _PATH)
    shares = np.empty(len(stencil), np.float32)
    first_trace, stop_trace = job_traces(job, inlines * crosslines)
    for trace in range(first_trace, stop_trace):
        i, j, origin = trace // crosslines, trace % crosslines, trace * samples
        begin, end = np.int64(spans[i, j, 0]), np.int64(spans[i, j, 1])
        for sample in range(index(samples)):
            out[index(i), index(j), sample] = 0
        for start in range(begin, end, _BLOCK):
            for k in range(0, _BLOCK, LANES):
                store(values, k, _read(volume, (origin, begin, end - 1), start + k))
                if steering != _FLAT:
                    along, across = (origin, 0, samples - 1), (origin + volume.size, 0, samples - 1)
                    store(paths, k + _INLINE_DIP, _read(dips, along, start + k))
                    store(paths, k + _CROSSLINE_DIP, _read(dips, across, start + k))
            count, shares[0] = 1, weights[0]
            for n in range(index(1), index(len(stencil))):
                di, dj, row = stencil[n, 0], stencil[n, 1], np.int64(n) * _PATH
                if not (0 <= i + di < inlines and 0 <= j + dj < crosslines):
                    continue
                other = origin + (di * crosslines + dj) * samples
                if steering == _CENTRAL:
                    for k in range(0, _BLOCK, LANES):
                        store(paths, row + k, _slope(paths, k, di, dj))
                elif steering == _FULL:
                    parent = stencil[n, 2]
                    ahead = di - stencil[parent, 0], dj - stencil[parent, 1]
                    _follow(dips, other, start, ahead[0], ahead[1], paths, parent * _PATH, row)
                first = np.int64(spans[index(i + di), index(j + dj), 0])
                last, to = spans[index(i + di), index(j + dj), 1] - 1, count * _BLOCK
                if last < first:
                    continue
                if steering == _FLAT and first <= begin and end - 1 <= last:
                    for k in range(0, _BLOCK, LANES):
                        store(values, to + k, _read(volume, (other, first, last), start + k))
                else:
                    _interpolate(volume, (other, first, last), start, paths, row, values, to)
                shares[index(count)] = weights[n]
                count += 1
            if median:
                _median_into_row_zero(values, count, pairs, starts)
            else:
                _mean_into_row_zero(values, count, shares)
            for sample in range(index(min(_BLOCK, end - start))):
                out[index(i), index(j), index(start) + sample] = values[sample]


@threaded
def _twin(
    volume: Floats,
    dips: Floats,
    spans: Ints,
    stencil: Ints,
    weights: Floats,
    pairs: Ints,
    starts: Ints,
    steering: int,
    median: int,
    out: Floats,
) -> None:
    for job in prange(job_count(volume.shape[0] * volume.shape[1])):
        _filter_traces(
            volume, dips, spans, stencil, weights, pairs, starts, steering, median, out, job
        )


KERNEL = Kernel("steer", _twin, {"CAPACITY": 13})
