"""Weighted running sums along one axis."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, i64, index, inlined, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense
from seisml.kernels.simd import (
    LANES,
    filled,
    lane_numbers,
    load,
    load_where,
    store,
    store_where,
    zeros,
)

_RUN = 1024


def convolve(values: Tensor, taps: Sequence[float], axis: int) -> Tensor:
    """`out[i] = sum_k taps[k] * values[i + k - len(taps) // 2]` along `axis`, zero outside.

    Each sum is formed afresh. A recursive running sum would be cheaper for long windows, but its
    rounding would depend on where a tile starts.
    """
    values = dense(values)
    axis %= values.ndim
    shape = math.prod(values.shape[:axis]), values.shape[axis], math.prod(values.shape[axis + 1 :])
    out = torch.empty_like(values)
    weights = torch.tensor(taps, dtype=torch.float32, device=values.device)
    KERNEL(
        values.view(shape), weights, out.view(shape), sizes=(*shape, len(taps)), threads=out.numel()
    )
    return out


@inlined
def _weighted_sum(
    source: Floats,
    at: int,
    stride: int,
    taps: Floats,
    begin: int,
    end: int,
    out: Floats,
    to: int,
    count: int,
) -> None:
    """`out[to + t] = sum_k taps[k] * source[at + k * stride + t]`, for k from `begin` to `end`."""
    whole = count - count % (2 * LANES)
    for t in range(0, whole, 2 * LANES):  # two sums at once hide the latency of an addition
        a = b = zeros()
        for k in range(begin, end):
            tap, place = filled(taps, k), at + k * stride + t
            a, b = a + tap * load(source, place), b + tap * load(source, place + LANES)
        store(out, to + t, a)
        store(out, to + t + LANES, b)
    for t in range(whole, count, LANES):
        a, inside = zeros(), lane_numbers() < count - t
        for k in range(begin, end):
            a = a + filled(taps, k) * load_where(source, at + k * stride + t, inside, zeros())
        store_where(out, to + t, inside, a)


@serial
def _along_rows(values: Floats, taps: Floats, out: Floats, job: int) -> None:
    rows, length, _ = values.shape
    padded, reach = np.zeros(length + len(taps), np.float32), index(len(taps) // 2)
    first, stop = job_traces(job, rows)
    for row in range(first, stop):
        for t in range(index(length)):
            padded[reach + t] = values[index(row), t, 0]
        _weighted_sum(padded, 0, 1, taps, 0, len(taps), out, row * length, length)


@serial
def _across_rows(values: Floats, taps: Floats, out: Floats, job: int) -> None:
    """A job is up to `_RUN` columns of one outer slice, so that its rows stay in cache."""
    _, length, inner = values.shape
    runs, reach = (inner + _RUN - 1) // _RUN, len(taps) // 2
    column = i64(job) % runs * _RUN
    origin, count = i64(job) // runs * length * inner + column, min(_RUN, inner - column)
    for i in range(length):
        begin, end, to = max(0, reach - i), min(len(taps), length + reach - i), origin + i * inner
        _weighted_sum(values, to - reach * inner, inner, taps, begin, end, out, to, count)


@threaded
def _twin(values: Floats, taps: Floats, out: Floats) -> None:
    outer, _, inner = values.shape
    jobs = job_count(outer) if inner == 1 else outer * ((inner + _RUN - 1) // _RUN)
    for job in prange(jobs):
        if inner == 1:
            _along_rows(values, taps, out, job)
        else:
            _across_rows(values, taps, out, job)


KERNEL = Kernel("convolve", _twin)
