"""Short-window cross-correlation at several lags, on a coarse vertical grid of nodes."""

import math

import numpy as np
from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, f32, index, inlined, serial
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    filled,
    four_columns,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    preceding,
    prefetch,
    store,
    store_where,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import inside_span, node_count
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape

_ENERGIES = 3
_RUN = 4 * LANES
"""Nodes that the twin sums at a time."""


def correlate(
    a: Tensor,
    b: Tensor,
    step: int,
    max_lag: int = 0,
    spans: Tensor | None = None,
    side: int = 1,
    energies: bool = False,
    counted: bool = True,
) -> Tensor:
    """Local means of `a(t + lag / 2) * b(t - lag / 2)`: (..., sample) to (lag, ..., node).

    The window is a triangle that reaches the next node on each side. The lag is split between
    the two traces (an odd one both ways), so equal traces correlate symmetrically and a change of
    amplitude cannot pass for a shift. The peak is at a positive lag where `a` is late.

    Args:
        spans: (..., 2); both traces count as zero outside them.
        side: for (inline, crossline, sample), add up bins of `side` by `side` traces.
        energies: append the means of `a * a` and of `b * b`.
        counted: after those, append the mean of 1 inside `spans`.
    """
    require_shape("b", b, a.shape)
    if max_lag < 0 or side < 1 or (side > 1 and a.ndim != 3):
        raise ValueError("max_lag must be at least 0, and side at least 1; bins need a volume")
    samples, lags = a.shape[-1], 2 * max_lag + 1
    grid = (-1, a.shape[-2] if a.ndim > 1 else 1)
    first, second = (dense(volume).view(*grid, samples) for volume in (a, b))
    bins = [-(-size // side) for size in a.shape[:-1]]
    out = first.new_empty(lags + (2 + counted) * energies, *bins, node_count(samples, step))
    KERNEL(
        *(first, second, dense_spans(spans, a).view(-1, 2), step, side, lags),
        out.view(len(out), -1, out.shape[-1]),
        sizes=(len(out), *first.shape, out.shape[-1]),
        threads=out.numel(),
        jobs=job_count(math.prod(bins)),
    )
    return out


@inlined
def _copy_live(traces: Floats, spans: Ints, trace: int, row: Floats) -> None:
    origin = trace * traces.shape[2]
    for t in range(0, traces.shape[2], LANES):
        prefetch(traces, origin + 2 * traces.shape[2] + t)
        store(row, t, load_where(traces, origin + t, inside_span(spans, trace, t), zeros()))


@inlined
def _sort_by_phase(row: Floats, step: int, nodes: int, phases: Floats, to: int, pitch: int) -> None:
    """Sample `n * step + p` goes to `phases[to + p * pitch + n]`."""
    for n in range(0, nodes, LANES):
        for p in range(0, step, 4):
            columns = four_columns(row, n * step + p, step)
            for k in range(4):
                if p + k < step:
                    store(phases, to + (p + k) * pitch + n, columns[k])


@inlined
def _ones_by_phase(
    spans: Ints, trace: int, step: int, nodes: int, phases: Floats, to: int, pitch: int
) -> None:
    for p in range(step):
        for n in range(0, nodes, LANES):
            t = (lane_numbers() + n) * step + p
            live = (t >= spans[trace, 0]) & (t < spans[trace, 1])
            store(phases, to + p * pitch + n, where(live, zeros() + 1, zeros()))


@inlined
def _products(
    phases: Floats, p: int, q: int, members: int, size: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    a = b = c = d = zeros()
    for _ in range(members):
        a = a + load(phases, p) * load(phases, q)
        b = b + load(phases, p + LANES) * load(phases, q + LANES)
        c = c + load(phases, p + 2 * LANES) * load(phases, q + 2 * LANES)
        d = d + load(phases, p + 3 * LANES) * load(phases, q + 3 * LANES)
        p, q = p + size, q + size
    return a, b, c, d


@serial
def _terms(rows: int, lags: int, step: int, pitch: int) -> tuple[Ints, Floats]:
    """For each row and phase: where its two factors lie, and the weights of their product at the
    node above and at the node below."""
    places, weights = np.empty((rows, step, 2), np.int32), np.empty((rows, step, 2), np.float32)
    for row in range(rows):
        lag = row - lags // 2 if row < lags else 0
        for k in range(2):
            block = k if row < lags else row - lags
            node, phase = divmod(-(lag >> 1) if k else lag - (lag >> 1), step)
            for p in range(step):
                places[row, p, k] = (block * step + phase) * pitch + node
                below = f32(p) + f32(0.5) * f32(lag & 1)
                weights[row, p, k] = (below if k else f32(step) - below) / f32(step * step)
                node, phase = (node + 1, 0) if phase == step - 1 else (node, phase + 1)
    return places, weights


@Twin
def _correlate_bins(
    a: Floats, b: Floats, spans: Ints, step: int, side: int, lags: int, out: Floats, job: int
) -> None:
    """With samples sorted by phase, each term of the sum is one contiguous load from each trace."""
    keep_loops_rolled()
    (inlines, crosslines, _), (rows, bins, nodes) = a.shape, out.shape
    margin = ((lags // (4 * step) + 2) // LANES + 1) * LANES
    pitch = (nodes + _RUN - 1) // _RUN * _RUN + margin
    size, across = _ENERGIES * step * pitch, (crosslines + side - 1) // side
    phases, carried = aligned_zeros(margin + side * side * size), aligned_zeros(rows * LANES)
    (places, weights), padded = (
        _terms(rows, lags, step, pitch),
        aligned_zeros((nodes + 2 * LANES) * step),
    )
    first, stop = job_traces(job, bins)
    for bin_number in range(first, stop):
        (down, along), members = divmod(bin_number, across), 0
        for i in range(down * side, min(inlines, (down + 1) * side)):
            for j in range(along * side, min(crosslines, (along + 1) * side)):
                trace, to = i * crosslines + j, margin + members * size
                for k in range(2):
                    _copy_live(b if k else a, spans, trace, padded)
                    _sort_by_phase(padded, step, nodes, phases, to + k * step * pitch, pitch)
                if rows == lags + _ENERGIES:
                    _ones_by_phase(spans, trace, step, nodes, phases, to + 2 * step * pitch, pitch)
                members += 1
        for n in range(0, nodes, _RUN):
            for row in range(rows):
                u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = zeros()
                for p in range(step):
                    x, y = places[index(row), index(p), 0], places[index(row), index(p), 1]
                    s0, s1, s2, s3 = _products(
                        phases, margin + n + x, margin + n + y, members, size
                    )
                    u, v = (
                        filled(weights, 2 * (row * step + p)),
                        filled(weights, 2 * (row * step + p) + 1),
                    )
                    u0, u1, u2, u3 = u0 + u * s0, u1 + u * s1, u2 + u * s2, u3 + u * s3
                    v0, v1, v2, v3 = v0 + v * s0, v1 + v * s1, v2 + v * s2, v3 + v * s3
                earlier = load(carried, row * LANES) if n else zeros()
                store(carried, row * LANES, v3)
                to, left = (row * bins + bin_number) * nodes + n, nodes - n - lane_numbers()
                for k in range(0, _RUN, LANES):
                    prefetch(out, to + nodes + k)
                store_where(out, to, left > 0, u0 + preceding(earlier, v0))
                store_where(out, to + LANES, left > LANES, u1 + preceding(v0, v1))
                store_where(out, to + 2 * LANES, left > 2 * LANES, u2 + preceding(v1, v2))
                store_where(out, to + 3 * LANES, left > 3 * LANES, u3 + preceding(v2, v3))


KERNEL = Kernel("correlate", _correlate_bins)
