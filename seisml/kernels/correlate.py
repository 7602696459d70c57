"""Short-window cross-correlation at several lags, on a coarse vertical grid of nodes."""

import numpy as np
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, f32, index, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense, require_shape


def node_count(samples: int, step: int) -> int:
    """Nodes lie on samples 0, `step`, 2 `step`, ...; the last is at or past the last sample."""
    return -(-(samples - 1) // step) + 1


def correlate(a: Tensor, b: Tensor, step: int, max_lag: int = 0) -> Tensor:
    """Local means of `a(t + lag / 2) * b(t - lag / 2)`: (..., sample) to (lag, ..., node).

    The window is a triangle that reaches the next node on each side. The lag is split between
    the two traces (an odd one both ways), so equal traces correlate symmetrically and a change of
    amplitude cannot pass for a shift. The peak is at a positive lag where `a` is late.
    """
    require_shape("b", b, a.shape)
    if step < 1 or max_lag < 0:
        raise ValueError("step must be at least 1 and max_lag at least 0")
    samples = a.shape[-1]
    rows_a, rows_b = dense(a).view(-1, samples), dense(b).view(-1, samples)
    out = rows_a.new_empty(2 * max_lag + 1, len(rows_a), node_count(samples, step))
    KERNEL(rows_a, rows_b, step, out, sizes=(*out.shape, samples), threads=out.numel())
    return out.view(len(out), *a.shape[:-1], out.shape[-1])


@serial
def _by_phase(traces: Floats, step: int, pitch: int, margin: int) -> Floats:
    """Sample `n * step + p` of trace `r` goes to `[p, margin + r * pitch + n]`, amid zeros."""
    count, samples = traces.shape
    phases = np.zeros((step, count * pitch + 2 * margin), np.float32)
    for r in range(count):
        for p in range(step):
            at = index(margin + r * pitch)
            for n in range(index((samples - p + step - 1) // step)):
                phases[index(p), at + n] = traces[index(r), n * index(step) + index(p)]
    return phases


@serial
def _correlate_traces(a: Floats, b: Floats, step: int, out: Floats, first: int, stop: int) -> None:
    """Sorting samples by phase turns the strided sums into long contiguous loops."""
    lags, _, nodes = out.shape
    margin = lags // (2 * step) + 2
    pitch = nodes + margin
    left = _by_phase(a[first:stop], step, pitch, margin)
    right = _by_phase(b[first:stop], step, pitch, margin)
    summed = np.empty((stop - first) * pitch, np.float32)
    for row in range(lags):
        lag = row - lags // 2
        splits = 1 + lag % 2
        summed[:] = 0
        for split in range(splits):
            for k in range(1 - step, step):
                early = k - (lag >> 1) - split
                late = early + lag
                weight = f32((step - abs(k)) / (splits * step * step))
                pa, na = index(late % step), index(margin + late // step)
                pb, nb = index(early % step), index(margin + early // step)
                for n in range(index(len(summed))):
                    summed[n] += weight * left[pa, na + n] * right[pb, nb + n]
        for r in range(first, stop):
            at = index((r - first) * pitch)
            for n in range(index(nodes)):
                out[index(row), index(r), n] = summed[at + n]


@threaded
def _twin(a: Floats, b: Floats, step: int, out: Floats) -> None:
    for job in prange(job_count(len(a))):
        first, stop = job_traces(job, len(a))
        _correlate_traces(a, b, step, out, first, stop)


KERNEL = Kernel("correlate", _twin)
