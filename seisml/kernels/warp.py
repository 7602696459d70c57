"""Sinc interpolation of traces at shifted times."""

import functools

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, i64, index, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    everywhere,
    filled,
    floor,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    lowest,
    prefetch,
    store,
    store_where,
    to_floats,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import between_nodes, inside_span, node_rows, places_between_nodes
from seisml.kernels.launch import Kernel, dense, dense_spans
from seisml.kernels.tables import table

TAPS = 8
_FIRST_TAP = LANES + 1 - TAPS // 2
"""Where the taps of sample 0 start in the twin's padded trace."""
PASSBAND = 0.3
"""Cycles per sample up to which the interpolator is fitted: 60% of Nyquist."""


def warp(traces: Tensor, shift: Tensor, step: int = 1, spans: Tensor | None = None) -> Tensor:
    """`out(t) = traces(t + shift(t))`, for (..., sample) and a shift in samples at every `step`.

    A trace that is late by `shift` comes out on time. Traces continue with their end values.
    With `spans`, the result is zero outside them, and `t + shift` is held inside them.
    The error is below 0.7% up to 60% of Nyquist, and whole shifts are exact.
    """
    rows, shifts = dense(traces).view(-1, traces.shape[-1]), node_rows("shift", shift, traces, step)
    out = torch.empty_like(rows)
    KERNEL(
        *(rows, shifts, step, dense_spans(spans, traces).view(-1, 2), int(spans is not None)),
        *(table(sinc_polynomials(), rows.device), out),
        sizes=(*rows.shape, shifts.shape[1]),
        threads=out.numel(),
        jobs=job_count(len(rows)),
    )
    return out.view(traces.shape)


def sinc_weights(fractions: np.ndarray) -> np.ndarray:
    """(fraction, tap): least-squares weights over the passband, summing to one."""
    taps = np.arange(TAPS) - (TAPS // 2 - 1)
    # The large constant is the weight on zero frequency.
    gram = np.sinc(2 * PASSBAND * (taps[:, None] - taps)) + 1e3
    return np.linalg.solve(gram, np.sinc(2 * PASSBAND * (taps[:, None] - fractions)) + 1e3).T


@functools.cache
def sinc_polynomials() -> Floats:
    """(tap, power): the first four weights, which the others mirror, to within 1e-4.

    At a fraction `f`, each is that of linear interpolation plus `f (1 - f)` times a cubic in
    `f - 1/2`. That takes less time than a table, and leaves whole shifts exact.
    """
    f = np.linspace(0, 1, 65)
    excess = sinc_weights(f)[:, : TAPS // 2]
    excess[:, -1] -= 1 - f
    basis = (f * (1 - f))[:, None] * np.vander(f - 0.5, 4, increasing=True)
    return np.ascontiguousarray(np.linalg.lstsq(basis, excess, rcond=None)[0].T, np.float32)


@inlined
def _tap(padded: Floats, at: int, later: Lanes) -> Lanes:
    return where(later, load(padded, at + 1), load(padded, at))


@inlined
def _sinc(source: Floats, at: int, stride: int, later: Lanes, f: Lanes, table: Floats) -> Lanes:
    """From the taps at `at`, `stride` apart, or from the next samples in the lanes of `later`."""
    u = f - 0.5
    square, even, odd, above, below = u * u, zeros(), zeros(), zeros(), zeros()
    for k in range(TAPS // 2):
        above = _tap(source, at + k * stride, later)
        below = _tap(source, at + (TAPS - 1 - k) * stride, later)
        even = even + (filled(table, 4 * k) + filled(table, 4 * k + 2) * square) * (above + below)
        odd = odd + (filled(table, 4 * k + 1) + filled(table, 4 * k + 3) * square) * (above - below)
    return above + f * (below - above + (1 - f) * (even + u * odd))


@inlined
def _gather(padded: Floats, starts: Ints, taps: Floats) -> None:
    """The taps of a vector whose shifts differ by more than a sample, a row for each."""
    for lane in range(LANES):
        for k in range(TAPS):
            taps[index(k * LANES + lane)] = padded[index(starts[lane] + k)]


@Twin
def _warp_traces(
    traces: Floats,
    shift: Floats,
    step: int,
    spans: Ints,
    held: int,
    table: Floats,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    count, samples = traces.shape
    padded, offsets = aligned_zeros(samples + 4 * LANES), aligned_zeros(samples + LANES)
    gathered, starts = aligned_zeros((TAPS + 1) * LANES), np.empty(LANES, np.int32)
    first, stop = job_traces(job, count)
    for row in range(first, stop):
        origin, slack = row * samples, 0 if held else samples + TAPS
        store(padded, 0, filled(traces, origin))
        end = filled(traces, origin + samples - 1)
        for t in range(0, samples + 2 * LANES, LANES):
            inside = lane_numbers() < samples - t
            store(padded, LANES + t, load_where(traces, origin + t, inside, end))
            prefetch(traces, origin + samples + t)
        for t in range(0, samples, LANES):
            here = lane_numbers() + t
            offset = between_nodes(shift, row, places_between_nodes(t, step))
            offset = max(offset, to_floats(spans[row, 0] - slack - here))
            store(offsets, t, min(offset, to_floats(spans[row, 1] - 1 + slack - here)))
        for t in range(0, samples, LANES):
            offset = load(offsets, t)
            whole = floor(offset)
            low, fraction = lowest(whole), offset - to_floats(whole)
            at = t + i64(low) + _FIRST_TAP
            if everywhere(whole <= low + 1) and 0 <= at <= samples + LANES:
                value = _sinc(padded, at, 1, whole > low, fraction, table)
            else:  # clamped as integers too: a NaN shift must not become a wild address
                start = lane_numbers() + (t + _FIRST_TAP) + whole
                store(starts, 0, min(max(start, 0), samples + LANES))
                _gather(padded, starts, gathered)
                value = _sinc(gathered, 0, LANES, lane_numbers() < 0, fraction, table)
            value = where(inside_span(spans, row, t), value, zeros())
            store_where(out, origin + t, lane_numbers() < samples - t, value)


KERNEL = Kernel("warp", _warp_traces)
