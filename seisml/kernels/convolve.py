"""Weighted running sums along one axis."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, f32, index, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense

_RUN = 2048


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


@serial
def _add_taps(
    source: Floats, at: int, stride: int, taps: Floats, out: Floats, to: int, count: int
) -> None:
    """`out[to + t] = sum_k taps[k] * source[at + k * stride + t]`, three taps a sweep."""
    target, gap = index(to), index(stride)
    for t in range(index(count)):
        out[target + t] = f32(0)
    whole = len(taps) - len(taps) % 3
    for k in range(0, whole, 3):
        a, b, c, row = taps[k], taps[k + 1], taps[k + 2], index(at + k * stride)
        for t in range(index(count)):
            partial = out[target + t] + a * source[row + t]
            out[target + t] = partial + b * source[row + gap + t] + c * source[row + gap + gap + t]
    for k in range(whole, len(taps)):
        a, row = taps[k], index(at + k * stride)
        for t in range(index(count)):
            out[target + t] += a * source[row + t]


@serial
def _along_rows(values: Floats, taps: Floats, out: Floats, first: int, stop: int) -> None:
    """Filters along the last axis. Zero-padded rows are laid end to end, to make one long loop."""
    length, reach = values.shape[1], len(taps) // 2
    pitch = length + len(taps)
    padded = np.zeros((stop - first + 1) * pitch, np.float32)
    summed = np.empty((stop - first) * pitch, np.float32)
    for row in range(first, stop):
        at = index((row - first) * pitch + reach)
        for t in range(index(length)):
            padded[at + t] = values[index(row), t, 0]
    for start in range(0, len(summed), _RUN):
        _add_taps(padded, start, 1, taps, summed, start, min(_RUN, len(summed) - start))
    for row in range(first, stop):
        at = index((row - first) * pitch)
        for t in range(index(length)):
            out[index(row), t, 0] = summed[at + t]


@serial
def _across_rows(values: Floats, taps: Floats, out: Floats, first: int, stop: int) -> None:
    """Filters runs `first` to `stop`; a run is up to `_RUN` columns of one outer slice."""
    _, length, inner = values.shape
    source, target = values.reshape(-1), out.reshape(-1)
    runs, reach = (inner + _RUN - 1) // _RUN, len(taps) // 2
    for run in range(first, stop):
        column = run % runs * _RUN
        origin, count = run // runs * length * inner + column, min(_RUN, inner - column)
        for i in range(length):
            begin, end = max(0, reach - i), min(len(taps), length + reach - i)
            at = origin + (i - reach + begin) * inner
            _add_taps(source, at, inner, taps[begin:end], target, origin + i * inner, count)


@threaded
def _twin(values: Floats, taps: Floats, out: Floats) -> None:
    outer, _, inner = values.shape
    jobs = job_count(outer) if inner == 1 else outer * ((inner + _RUN - 1) // _RUN)
    for job in prange(jobs):
        if inner == 1:
            first, stop = job_traces(job, outer)
            _along_rows(values, taps, out, first, stop)
        else:
            _across_rows(values, taps, out, np.int64(job), np.int64(job) + 1)


KERNEL = Kernel("convolve", _twin)
