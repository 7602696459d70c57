"""Short-window cross-correlation at several lags, on a coarse vertical grid of nodes."""

import numpy as np
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, index, inlined, job_count, job_traces, serial, threaded
from seisml.kernels.launch import Kernel, dense, require_shape
from seisml.kernels.simd import LANES, filled, lane_numbers, load, store_where, zeros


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


@inlined
def _sort_by_phase(traces: Floats, row: int, margin: int, phases: Floats) -> None:
    """Sample `n * step + p` goes to `phases[p, margin + n]`."""
    step, samples = index(len(phases)), index(traces.shape[1])
    for p in range(step):
        node, t = index(margin), p
        while t < samples:
            phases[p, node] = traces[index(row), t]
            node, t = node + index(1), t + step


@serial
def _correlate_traces(a: Floats, b: Floats, step: int, out: Floats, job: int) -> None:
    """With samples sorted by phase, each term of the sum is one contiguous load from each trace."""
    lags, traces, nodes = out.shape
    margin, width = lags // (2 * step) + 2, 2 * step - 1
    pitch = nodes + 2 * margin + 2 * LANES
    left, right = np.zeros((step, pitch), np.float32), np.zeros((step, pitch), np.float32)
    reach = step + lags // 2
    places, weights = np.empty(2 * reach + 1, np.int64), np.empty(width, np.float32)
    for k in range(-reach, reach + 1):
        places[reach + k] = k % step * pitch + margin + k // step
    for k in range(width):
        weights[k] = (step - abs(k + 1 - step)) / (step * step)
    first, stop = job_traces(job, traces)
    for trace in range(first, stop):
        _sort_by_phase(a, trace, margin, left)
        _sort_by_phase(b, trace, margin, right)
        for row in range(lags):
            lag, to = row - lags // 2, (row * traces + trace) * nodes
            splits = 1 + (lag & 1)
            for n in range(0, nodes, 2 * LANES):
                low = high = zeros()
                for split in range(splits):
                    early = reach + 1 - step - (lag >> 1) - split
                    for k in range(width):
                        p, q = places[index(early + lag + k)] + n, places[index(early + k)] + n
                        weight = filled(weights, k)
                        low = low + weight * load(left, p) * load(right, q)
                        high = high + weight * load(left, p + LANES) * load(right, q + LANES)
                share = 1.5 - 0.5 * splits
                store_where(out, to + n, lane_numbers() < nodes - n, low * share)
                store_where(out, to + n + LANES, lane_numbers() < nodes - n - LANES, high * share)


@threaded
def _twin(a: Floats, b: Floats, step: int, out: Floats) -> None:
    for job in prange(job_count(len(a))):
        _correlate_traces(a, b, step, out, job)


KERNEL = Kernel("correlate", _twin)
