"""Weighted running sums along the axes of a volume."""

import math
from collections.abc import Sequence

from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, aligned, aligned_zeros, inlined
from seisml.kernels.cpu.simd import (
    filled,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    store,
    store_where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.launch import Kernel, dense, on_gpu
from seisml.kernels.tables import table

Taps = Sequence[float]
UNCHANGED: Taps = (1.0,)
_RUN, _JOB_TRACES = 4 * LANES, 64


def convolve(values: Tensor, taps: Taps, axis: int) -> Tensor:
    """`out[i] = sum_k taps[k] * values[i + k - len(taps) // 2]` along `axis`, zero outside.

    Each sum is formed afresh. A recursive running sum would be cheaper for long windows, but its
    rounding would depend on where a tile starts.
    """
    shape, axis = values.shape, axis % values.ndim
    if axis == values.ndim - 1:
        rows = values.reshape(1, math.prod(shape[:-1]), shape[-1])
        return convolve_volume(rows, UNCHANGED, UNCHANGED, taps).view(shape)
    volumes = values.reshape(*shape[: axis + 1], math.prod(shape[axis + 1 : -1]), shape[-1])
    return convolve_volume(volumes, taps, UNCHANGED, UNCHANGED).view(shape)


def convolve_volume(
    values: Tensor, inline: Taps, crossline: Taps, vertical: Taps, rows: slice = slice(None)
) -> Tensor:
    """As `convolve` along each of the last three axes in turn, for the inlines in `rows`."""
    passes, wanted = [(inline, crossline, vertical)], range(values.shape[-3])[rows]
    # In one launch, each CUDA thread would form every partial sum for itself.
    if values.device.type != "meta" and on_gpu(values.device):
        passes = [
            (inline, UNCHANGED, UNCHANGED),
            (UNCHANGED, crossline, UNCHANGED),
            (UNCHANGED, UNCHANGED, vertical),
        ]
    volumes, top = (
        dense(values).view(math.prod(values.shape[:-3]), *values.shape[-3:]),
        wanted.start,
    )
    for taps in [kernel for kernel in passes if kernel != (UNCHANGED,) * 3] or passes[:1]:
        out = volumes.new_empty(len(volumes), len(wanted), *volumes.shape[2:])
        KERNEL(
            volumes,
            *(table(axis_taps, out.device) for axis_taps in taps),
            top,
            out,
            sizes=(*volumes.shape, len(wanted), *map(len, taps)),
            threads=out.numel(),
            jobs=math.prod(out.shape[:2]) * -(-out.shape[2] // _JOB_TRACES),
        )
        volumes, top = out, 0
    return volumes.view(*values.shape[:-3], *volumes.shape[1:])


@inlined
def _weighted_sum(
    source: Floats,
    at: int,
    stride: int,
    taps: Floats,
    place: int,
    length: int,
    out: Floats,
    to: int,
    count: int,
) -> None:
    """`count` sums around `source[at]`, which is at `place` on an axis of `length` and `stride`.

    Four vectors at once hide the latency of an addition.
    """
    keep_loops_rolled()
    reach, whole = len(taps) // 2, count - count % _RUN
    begin, end = max(0, reach - place), min(len(taps), length + reach - place)
    for t in range(0, whole, _RUN):
        a = b = c = d = zeros()
        for k in range(begin, end):
            tap, p = filled(taps, k), at + (k - reach) * stride + t
            a, b = a + tap * load(source, p), b + tap * load(source, p + LANES)
            c, d = c + tap * load(source, p + 2 * LANES), d + tap * load(source, p + 3 * LANES)
        store(out, to + t, a)
        store(out, to + t + LANES, b)
        store(out, to + t + 2 * LANES, c)
        store(out, to + t + 3 * LANES, d)
    for t in range(whole, count, 2 * LANES):
        a = b = zeros()
        first, second = lane_numbers() < count - t, lane_numbers() < count - t - LANES
        for k in range(begin, end):
            tap, p = filled(taps, k), at + (k - reach) * stride + t
            a = a + tap * load_where(source, p, first, zeros())
            b = b + tap * load_where(source, p + LANES, second, zeros())
        store_where(out, to + t, first, a)
        store_where(out, to + t + LANES, second, b)


@Twin
def _convolve_traces(
    values: Floats,
    inline: Floats,
    crossline: Floats,
    vertical: Floats,
    top: int,
    out: Floats,
    job: int,
) -> None:
    """A job is a piece of one inline. Its partial sums stay in the cache."""
    keep_loops_rolled()
    _, inlines, crosslines, samples = values.shape
    rest, row = divmod(job, out.shape[1])
    volume, piece = divmod(rest, (crosslines + _JOB_TRACES - 1) // _JOB_TRACES)
    first, stop = piece * _JOB_TRACES, min((piece + 1) * _JOB_TRACES, crosslines)
    low, high = max(first - len(crossline) // 2, 0), min(stop + len(crossline) // 2, crosslines)
    i, reach = top + row, len(vertical) // 2
    line = (volume * inlines + i) * crosslines
    sums, margin = aligned((high - low) * samples), (reach // LANES + 1) * LANES
    padded, pitch = aligned_zeros(2 * (samples + 2 * margin + LANES)), samples // LANES * LANES
    at, stride = (line + low) * samples, crosslines * samples
    _weighted_sum(values, at, stride, inline, i, inlines, sums, 0, (high - low) * samples)
    # A trace waits a turn for its last sum, since loads across fresh stores stall.
    for j in range(first, stop + 1):
        padded_at = margin + (j & 1) * (pitch + margin + LANES)
        other = margin + (~j & 1) * (pitch + margin + LANES)
        if j < stop:
            at = (j - low) * samples
            _weighted_sum(sums, at, samples, crossline, j, crosslines, padded, padded_at, samples)
        if j > first:
            to = ((volume * out.shape[1] + row) * crosslines + j - 1) * samples
            _weighted_sum(padded, other, 1, vertical, reach, len(vertical), out, to, samples)


KERNEL = Kernel("convolve", _convolve_traces)
