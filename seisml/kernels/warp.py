"""Sinc interpolation of traces at shifted times."""

import functools

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.expand import between_nodes, inside_span, node_rows, places_between_nodes
from seisml.kernels.jit import Floats, Ints, aligned_zeros, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense, dense_spans
from seisml.kernels.simd import (
    LANES,
    dots_of_eight,
    filled,
    floor,
    lane_numbers,
    load_where,
    store,
    store_where,
    to_floats,
    where,
    zeros,
)

TAPS = 8
PHASES = 2048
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
    table = torch.from_numpy(sinc_table()).to(rows.device)
    KERNEL(
        *(rows, shifts, step, dense_spans(spans, traces).view(-1, 2), int(spans is not None)),
        *(table, out),
        sizes=(*rows.shape, shifts.shape[1], PHASES),
        threads=out.numel(),
    )
    return out.view(traces.shape)


@functools.cache
def sinc_table() -> Floats:
    """Least-squares weights over the passband for each fraction of a sample, summing to one."""
    taps = np.arange(TAPS) - (TAPS // 2 - 1)
    fractions = np.arange(PHASES + 1) / PHASES
    # The large constant is the weight on zero frequency.
    gram = np.sinc(2 * PASSBAND * (taps[:, None] - taps)) + 1e3
    target = np.sinc(2 * PASSBAND * (taps[:, None] - fractions)) + 1e3
    table = np.linalg.solve(gram, target).T
    table[0], table[-1] = taps == 0, taps == 1
    return np.ascontiguousarray(table, np.float32)


@serial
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
    count, samples = traces.shape
    padded, starts = aligned_zeros(samples + 3 * LANES), np.empty(2 * (samples + LANES), np.int32)
    first, stop = job_traces(job, count)
    for row in range(first, stop):
        origin, slack = row * samples, 0 if held else samples + TAPS
        store(padded, 0, filled(traces, origin))
        end = filled(traces, origin + samples - 1)
        for t in range(0, samples + LANES, LANES):
            store(
                padded, LANES + t, load_where(traces, origin + t, lane_numbers() < samples - t, end)
            )
        for t in range(0, samples, LANES):
            here = lane_numbers() + t
            offset = between_nodes(shift, row, places_between_nodes(t, step))
            offset = max(offset, to_floats(spans[row, 0] - slack - here))
            offset = min(offset, to_floats(spans[row, 1] - 1 + slack - here))
            whole = floor(offset)
            # Clamped as integers too: a NaN shift must not become a wild address.
            start = here + whole + (LANES + 1 - TAPS // 2)
            store(starts, 2 * t, min(max(start, 0), samples + LANES))
            phase = floor((offset - to_floats(whole)) * PHASES + 0.5)
            store(starts, 2 * t + LANES, min(max(phase, 0), PHASES) * TAPS)
        for t in range(0, samples, LANES):
            value = dots_of_eight(padded, table, starts, 2 * t)
            value = where(inside_span(spans, row, t), value, zeros())
            store_where(out, origin + t, lane_numbers() < samples - t, value)


@threaded
def _twin(
    traces: Floats, shift: Floats, step: int, spans: Ints, held: int, table: Floats, out: Floats
) -> None:
    for job in prange(job_count(len(traces))):
        _warp_traces(traces, shift, step, spans, held, table, out, job)


KERNEL = Kernel("warp", _twin)
