"""Median or mean of neighbouring traces, gathered along the dips."""

import numpy as np
from torch import Tensor

from seisml.kernels.cpu.jit import (
    LANES,
    Floats,
    Ints,
    aligned_zeros,
    called,
    f32,
    i64,
    index,
    inlined,
)
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    everywhere,
    filled,
    first_lane,
    five_loads,
    floor,
    highest,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    lowest,
    pick,
    prefetch,
    store,
    store_where,
    to_floats,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape
from seisml.kernels.stencil import median_networks
from seisml.kernels.tables import table

_FLAT, _CENTRAL, _FULL = 0, 1, 2
_RUN = 48
_BLOCK = 2 * _RUN
"""The samples that the twin sorts at a time, and those that it gathers at a time."""
# Each stencil row has three blocks in `paths`: its offsets, and the two dips at those offsets.
_INLINE_DIP, _CROSSLINE_DIP, _PATH = _BLOCK, 2 * _BLOCK, 3 * _BLOCK
_TAPS = 5 * _BLOCK
_NONE = 1e9
"""A whole offset that serves no vector."""
_FIRST, _LAST, _ROW = range(3)
"""What `visits` holds for each stencil row and volume: the live samples, and where values go."""


def steer(
    volumes: Tensor,
    dips: Tensor | None,
    spans: Tensor,
    stencil: Ints,
    weights: Floats | None = None,
    full: bool = False,
    within: tuple[slice, slice] = (slice(None), slice(None)),
) -> Tensor:
    """Filters `volumes` (..., inline, crossline, sample) over the traces of `stencil`.

    Neighbours are read by cubic interpolation. A dead one is left out. One that is muted where
    the dip leads, or has ended there, counts as the centre sample, so a mute's zeros never leak.
    Several volumes share the work of following the dips.

    Args:
        dips: (2, inline, crossline, sample), or None to stay flat.
        spans: (..., inline, crossline, 2), each trace's first live sample and one past its last.
        weights: one for each stencil row, for a mean; None for a median.
        full: follow the dips from trace to trace, and not the plane through the centre.
        within: the inlines and crosslines that are wanted.
    """
    if volumes.ndim < 3:
        raise ValueError(f"volume must be (inline, crossline, sample); got {tuple(volumes.shape)}")
    shape, median = volumes.shape[-3:], weights is None
    values, live = dense(volumes).view(-1, *shape), dense_spans(spans, volumes)
    if dips is not None:
        require_shape("dips", dips, (2, *shape))
    steering = _FLAT if dips is None else _FULL if full else _CENTRAL
    tables = (
        stencil,
        np.ones(len(stencil), np.float32) if weights is None else weights,
        *median_networks(len(stencil) if median else 1),
    )
    rows, columns = (range(size)[lines] for size, lines in zip(shape, within, strict=False))
    out = values.new_empty(len(values), len(rows), len(columns), shape[-1])
    KERNEL(
        values,
        values.new_zeros(2, 1, 1, 1) if dips is None else dense(dips),
        live.view(len(values), -1, 2),
        *(table(array, values.device, array.dtype.type) for array in tables),
        *(steering, int(median), rows.start, columns.start, out),
        sizes=(*values.shape, len(stencil), len(rows), len(columns)),
        threads=out[0].numel(),
        jobs=job_count(len(rows) * len(columns)),
        CAPACITY=len(stencil),
    )
    return out.view(*volumes.shape[:-3], *out.shape[1:])


@inlined
def _read(array: Floats, origin: int, first: int, last: int, start: int) -> Lanes:
    """Samples from `start` on; the trace continues with its first and last live values."""
    t = lane_numbers() + start
    ends = where(t < first, filled(array, origin + first), filled(array, origin + last))
    return load_where(array, origin + start, (t >= first) & (t <= last), ends)


@inlined
def _steps(whole: Lanes, samples: int) -> range:
    """Offsets change slowly, so a shifted load for each value in their range beats a gather."""
    return range(max(i64(lowest(whole)), -samples), min(i64(highest(whole)), samples) + 1)


@inlined
def _slope(paths: Floats, at: int, di: int, dj: int) -> Lanes:
    return load(paths, at + _INLINE_DIP) * di + load(paths, at + _CROSSLINE_DIP) * dj


@inlined
def _lower_of_two(offset: Lanes, samples: int) -> tuple[Lanes, int]:
    """The lower of the two whole offsets that most lanes have, as a vector and as a number.

    Callers keep it while it serves, so that no address has to wait for this arithmetic.
    """
    middle = pick(offset, lane_numbers() * 0 + LANES // 2)
    low = floor(min(max(middle, -samples), samples) - 0.5)
    return to_floats(low), i64(first_lane(low))


@inlined
def _serves(low: Lanes, offset: Lanes) -> bool:
    return everywhere((offset >= low) & (offset < low + 2))


@called
def _follow(
    dips: Floats,
    origin: int,
    start: int,
    width: int,
    di: int,
    dj: int,
    paths: Floats,
    parent: int,
    row: int,
) -> None:
    """One step of Heun's rule, from `parent` to the trace at `origin`: the mean of the dips where
    the path leaves and at the sample nearest to where it would arrive."""
    keep_loops_rolled()
    samples, across = dips.shape[3], origin + dips.size // 2
    low, whole = zeros() + _NONE, 0
    for k in range(0, width, LANES):
        t, before, leaving = start + k, load(paths, parent + k), _slope(paths, parent + k, di, dj)
        arrival = before + leaving + 0.5
        is_even = _serves(low, arrival)
        if not is_even:
            low, whole = _lower_of_two(arrival, samples)
            is_even = _serves(low, arrival)
        if is_even and 0 <= t + whole < samples - LANES:
            at, later = t + whole, arrival >= low + 1
            p = where(later, load(dips, origin + at + 1), load(dips, origin + at))
            q = where(later, load(dips, across + at + 1), load(dips, across + at))
        else:
            p, q, nearest = zeros(), zeros(), floor(min(max(arrival, -samples), samples))
            for step in _steps(nearest, samples):
                p = where(nearest >= step, _read(dips, origin, 0, samples - 1, t + step), p)
                q = where(nearest >= step, _read(dips, across, 0, samples - 1, t + step), q)
        store(paths, row + k + _INLINE_DIP, p)
        store(paths, row + k + _CROSSLINE_DIP, q)
        offset = before + (leaving + (p * di + q * dj)) * 0.5
        store(paths, row + k, min(max(offset, -samples), samples))


@inlined
def _cubic(f: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    a, b = f * (f * (1 - f * 0.5) - 0.5), f * f * (f * 1.5 - 2.5) + 1
    return a, b, f * (f * (2 - f * 1.5) + 0.5), f * f * (f * 0.5 - 0.5)


@called
def _prepare_taps(
    paths: Floats, row: int, start: int, width: int, first: int, last: int, places: Ints
) -> None:
    """Five taps for each vector, at the start of `paths`, and in `places` the sample of the first.
    That is -1 where the offsets differ much, or reach beyond `first` to `last`."""
    keep_loops_rolled()
    low, whole = zeros() + _NONE, 0
    for k in range(0, width, LANES):
        offset = load(paths, row + k)
        is_even = _serves(low, offset)
        if not is_even:
            low, whole = _lower_of_two(offset, last)
            is_even = _serves(low, offset)
        at, later = start + k + whole, offset >= low + 1
        a, b, c, d = _cubic(offset - where(later, low + 1, low))
        places[index(k)] = at - 1 if is_even & (first < at) & (at < last - LANES - 1) else -1
        store(paths, 5 * k, where(later, zeros(), a))
        store(paths, 5 * k + LANES, where(later, a, b))
        store(paths, 5 * k + 2 * LANES, where(later, b, c))
        store(paths, 5 * k + 3 * LANES, where(later, c, d))
        store(paths, 5 * k + 4 * LANES, where(later, d, zeros()))


@inlined
def _with_care(
    volumes: Floats, origin: int, first: int, last: int, t: int, offset: Lanes, centre: Lanes
) -> Lanes:
    """For any offsets, and at the ends of the live samples."""
    whole, here = floor(offset), lane_numbers() + t
    a, b, c, d = _cubic(offset - to_floats(whole))
    live = (offset >= to_floats(first - here) - 0.5) & (offset <= to_floats(last - here) + 0.5)
    steps, value = _steps(whole, volumes.shape[3]), zeros()
    x = _read(volumes, origin, first, last, t + steps.start - 1)
    y = _read(volumes, origin, first, last, t + steps.start)
    z = _read(volumes, origin, first, last, t + steps.start + 1)
    for step in steps:
        w, x, y, z = x, y, z, _read(volumes, origin, first, last, t + step + 2)
        value = where(whole >= step, a * w + b * x + c * y + d * z, value)
    return where(live, value, centre)


@inlined
def _interpolate(
    volumes: Floats, origin: int, width: int, paths: Floats, places: Ints, values: Floats, to: int
) -> bool:
    """By the prepared taps. Returns whether any vector had none."""
    least = 0
    for k in range(0, width, LANES):
        at = i64(places[index(k)])
        least = min(least, at)
        if at >= 0:
            prefetch(volumes, origin + at + _BLOCK)
            v, w, x, y, z = five_loads(volumes, origin + at)
            v, w = v * load(paths, 5 * k), w * load(paths, 5 * k + LANES)
            v, w = v + x * load(paths, 5 * k + 2 * LANES), w + y * load(paths, 5 * k + 3 * LANES)
            store(values, to + k, v + z * load(paths, 5 * k + 4 * LANES) + w)
    return least < 0


@inlined
def _median_into_first_row(values: Floats, top: int, count: int, pairs: Ints, starts: Ints) -> None:
    """Of `_RUN` samples."""
    for p in range(index(starts[count]), index(starts[count + 1])):
        low, high = top + pairs[p, 0] * _BLOCK, top + pairs[p, 1] * _BLOCK
        for k in range(0, _RUN, LANES):
            a, b = load(values, low + k), load(values, high + k)
            store(values, low + k, min(a, b))
            store(values, high + k, max(a, b))
    low, high = top + (count - 1) // 2 * _BLOCK, top + count // 2 * _BLOCK
    for k in range(0, _RUN, LANES):
        store(values, top + k, (load(values, low + k) + load(values, high + k)) * 0.5)


@inlined
def _plan_visit(
    spans: Ints, trace: int, n: int, weight: float, median: int, visits: Ints, counts: Floats
) -> None:
    """Fills row `n` of `visits`. Its last entry is what all volumes that are live there share.

    `counts` adds up the weights of each volume's live traces, which are 1 for a median.
    """
    count, size = len(spans), len(visits) if median else 2
    latest, earliest = 0, 1 << 30
    for volume in range(count):
        first, last, row = spans[volume, trace, 0], spans[volume, trace, 1] - 1, count * size
        if first <= last or n == 0:
            row = volume * size + (i64(counts[volume]) if median else min(n, 1))
            counts[volume] += weight
        if first <= last:
            latest, earliest = max(latest, first), min(earliest, last)
        visits[n, volume, _FIRST], visits[n, volume, _LAST] = first, last
        visits[n, volume, _ROW] = row * _BLOCK
    visits[n, count, _FIRST], visits[n, count, _LAST] = latest, earliest % (1 << 30)


@Twin
def _filter_traces(
    volumes: Floats,
    dips: Floats,
    spans: Ints,
    stencil: Ints,
    weights: Floats,
    pairs: Ints,
    starts: Ints,
    steering: int,
    median: int,
    down: int,
    across: int,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    (count, inlines, crosslines, samples), size = volumes.shape, len(stencil)
    plane = inlines * crosslines * samples
    rows = size if median else 2
    # A mean's values pass through a spare row, and add up in the row after the centre's.
    values, spare = aligned_zeros((count * rows + 1) * _BLOCK), count * rows * _BLOCK
    paths, places = aligned_zeros(_TAPS + size * _PATH), np.empty(_BLOCK, np.int32)
    visits, counts = np.empty((size, count + 1, 3), np.int32), np.empty(count, np.float32)
    origins = np.empty(size, np.int64)
    wanted = out.shape[1] * out.shape[2]
    first_place, stop_place = job_traces(job, wanted)
    for place in range(first_place, stop_place):
        i, j = down + place // out.shape[2], across + place % out.shape[2]
        trace = i * crosslines + j
        origin, begin, end = trace * samples, samples, 0
        for volume in range(count):
            counts[volume] = 0
            if spans[volume, trace, 0] < spans[volume, trace, 1]:
                begin, end = min(begin, spans[volume, trace, 0]), max(end, spans[volume, trace, 1])
        for n in range(size):
            di, dj, origins[n] = stencil[n, 0], stencil[n, 1], -1
            if 0 <= i + di < inlines and 0 <= j + dj < crosslines:
                origins[n] = origin + (di * crosslines + dj) * samples
                _plan_visit(
                    spans, trace + di * crosslines + dj, n, weights[n], median, visits, counts
                )
        for start in range(0, samples, _BLOCK):
            width = min(_BLOCK, end - start) if start + _BLOCK > begin else 0
            for k in range(0, width, LANES):
                at, inside = origin + start + k, lane_numbers() < samples - start - k
                for volume in range(count):
                    visit = load_where(volumes, volume * plane + at, inside, zeros())
                    store(values, volume * rows * _BLOCK + k, visit)
                    if not median:
                        store(values, (volume * rows + 1) * _BLOCK + k, visit * weights[0])
                if steering != _FLAT:
                    store(paths, _TAPS + k + _INLINE_DIP, load_where(dips, at, inside, zeros()))
                    store(
                        paths,
                        _TAPS + k + _CROSSLINE_DIP,
                        load_where(dips, plane + at, inside, zeros()),
                    )
            for n in range(1, size):
                di, dj, parent = stencil[index(n), 0], stencil[index(n), 1], stencil[index(n), 2]
                other, row = origins[index(n)], _TAPS + n * _PATH
                if other < 0:
                    continue
                if steering == _FULL:
                    di, dj = di - stencil[index(parent), 0], dj - stencil[index(parent), 1]
                    _follow(dips, other, start, width, di, dj, paths, _TAPS + parent * _PATH, row)
                elif steering == _CENTRAL:
                    for k in range(0, width, LANES):
                        offset = _slope(paths, _TAPS + k, di, dj)
                        store(paths, row + k, min(max(offset, -samples), samples))
                shared = visits[index(n), index(count)]
                _prepare_taps(
                    paths, row, start, width, i64(shared[_FIRST]), i64(shared[_LAST]), places
                )
                for volume in range(count):
                    visit, at = visits[index(n), index(volume)], volume * plane + other
                    first, last, to = i64(visit[_FIRST]), i64(visit[_LAST]), i64(visit[_ROW])
                    if last < first:
                        continue
                    into = to if median else spare
                    if _interpolate(volumes, at, width, paths, places, values, into):
                        for k in range(0, width, LANES):
                            if places[index(k)] < 0:
                                offset, centre = (
                                    load(paths, row + k),
                                    load(values, volume * rows * _BLOCK + k),
                                )
                                value = _with_care(
                                    volumes, at, first, last, start + k, offset, centre
                                )
                                store(values, into + k, value)
                    for k in range(0, 0 if median else width, LANES):
                        more = filled(weights, n) * load(values, spare + k)
                        store(values, to + k, load(values, to + k) + more)
            for volume in range(count):
                top, visit, share = volume * rows * _BLOCK, visits[0, index(volume)], f32(1)
                if not median:
                    top, share = top + _BLOCK, f32(1) / counts[volume]
                for k in range(0, width * median, _RUN):
                    _median_into_first_row(values, top + k, i64(counts[volume]), pairs, starts)
                for k in range(0, min(_BLOCK, samples - start), LANES):
                    t = lane_numbers() + (start + k)
                    value = where(
                        (t >= visit[_FIRST]) & (t <= visit[_LAST]),
                        load(values, top + k) * share,
                        zeros(),
                    )
                    store_where(
                        out, (volume * wanted + place) * samples + start + k, t < samples, value
                    )


KERNEL = Kernel("steer", _filter_traces, {"CAPACITY": 13})
