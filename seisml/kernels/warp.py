"""Sinc interpolation of traces at shifted times."""

import functools

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, f32, index, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense, require_shape
from seisml.kernels.simd import dot8

TAPS = 8
PHASES = 2048
PASSBAND = 0.3
"""Cycles per sample up to which the interpolator is fitted: 60% of Nyquist."""


def warp(traces: Tensor, shift: Tensor) -> Tensor:
    """`out(t) = traces(t + shift(t))`, with `shift` in samples; both are (..., sample).

    A trace that is late by `shift` comes out on time. Traces continue with their end values.
    The error is below 0.7% up to 60% of Nyquist, and whole shifts are exact.
    """
    require_shape("shift", shift, traces.shape)
    rows = dense(traces).view(-1, traces.shape[-1])
    out = torch.empty_like(rows)
    table = torch.from_numpy(sinc_table()).to(rows.device)
    sizes = (*rows.shape, PHASES)
    KERNEL(rows, dense(shift).view(rows.shape), table, out, sizes=sizes, threads=out.numel())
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
def _warp_traces(traces: Floats, shift: Floats, table: Floats, out: Floats) -> None:
    samples = traces.shape[1]
    padded = np.empty(samples + 2 * TAPS, np.float32)
    starts, rows = np.empty(samples, np.int32), np.empty(samples, np.int32)
    reach, last = f32(samples + TAPS), np.int32(samples + TAPS)
    for r in range(index(len(traces))):
        for k in range(TAPS):
            padded[k], padded[samples + TAPS + k] = traces[r, 0], traces[r, samples - 1]
        for t in range(index(samples)):
            padded[index(TAPS) + t] = traces[r, t]
        for t in range(index(samples)):
            offset = min(max(shift[r, t], -reach), reach)
            whole = np.floor(offset)
            # Clamped as integers too: a NaN shift must not become a wild address.
            phase = np.int32((offset - whole) * f32(PHASES) + f32(0.5))
            rows[t] = min(max(phase, np.int32(0)), np.int32(PHASES)) * TAPS
            start = np.int32(np.int32(t) + np.int32(whole) + TAPS // 2 + 1)
            starts[t] = min(max(start, np.int32(0)), last)
        for t in range(index(samples)):
            out[r, t] = dot8(padded, starts[t], table, rows[t])


@threaded
def _twin(traces: Floats, shift: Floats, table: Floats, out: Floats) -> None:
    for job in prange(job_count(len(traces))):
        first, stop = job_traces(job, len(traces))
        _warp_traces(traces[first:stop], shift[first:stop], table, out[first:stop])


KERNEL = Kernel("warp", _twin)
