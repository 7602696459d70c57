"""The shift search: follows one correlation peak down each trace."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import (
    Floats,
    Ints,
    f32,
    index,
    inlined,
    job_count,
    job_traces,
    serial,
    threaded,
)
from seisml.kernels.launch import Kernel, dense, on_gpu, require_shape

_LAG_ROUNDING = 32


def track(
    products: Tensor, scale: Tensor, bend_cost: float, lag_cost: float
) -> tuple[Tensor, Tensor]:
    """The best continuous path through `products * scale`, a normalised correlation.

    Dynamic programming maximises the correlation summed along the path, less `bend_cost` for
    each change of lag and `lag_cost` for each sample of lag at each node. The path moves at most
    one lag a node, so it cannot jump to the next cycle. A cosine through the three values around
    the path gives the fraction of a sample.

    Args:
        products: (lag, ..., node), for an odd number of lags, at least 3, centred on zero.
        scale: (..., node).

    Returns:
        The shift in samples and the correlation at it, each (..., node). The correlation is 0
        where the path is on no peak or lies on the outermost lag.
    """
    lags, nodes = products.shape[0], products.shape[-1]
    require_shape("scale", scale, products.shape[1:])
    if lags < 3 or lags % 2 == 0:
        raise ValueError(f"products needs an odd number of lags, at least 3; got {lags}")
    rows, factors = dense(products).view(lags, -1, nodes), dense(scale).view(-1, nodes)
    shift, peak = torch.empty_like(factors), torch.empty_like(factors)
    # The twin keeps its record of turns in cache; only the GPU needs room for all of them.
    needs_turns = rows.device.type != "meta" and on_gpu(rows.device)
    turns = rows.new_empty(rows.numel() if needs_turns else 0, dtype=torch.int32)
    KERNEL(
        *(rows, factors, float(bend_cost), float(lag_cost), turns, shift, peak),
        sizes=rows.shape,
        threads=len(factors),
        MAX_LAGS=-(-lags // _LAG_ROUNDING) * _LAG_ROUNDING,
    )
    return shift.view(scale.shape), peak.view(scale.shape)


@inlined
def _atan_over_x(x_squared: np.float32) -> np.float32:
    """A Pade approximation, within 1% up to x = 1."""
    return (f32(15) + f32(4) * x_squared) / (f32(15) + f32(9) * x_squared)


@serial
def _best_totals(score: Floats, bend_cost: np.float32, lag_cost: np.float32) -> Floats:
    """(node, lag, trace) scores to path totals, with a node and two lags of padding."""
    nodes, lags, count = score.shape
    total = np.zeros((nodes + 1, lags + 2, count), np.float32)
    one = index(1)
    for n in range(index(nodes)):
        for r in range(index(count)):
            total[n, 0, r] = total[n, index(lags + 1), r] = -1e30
        for lag in range(index(lags)):
            cost = lag_cost * f32(abs(np.int64(lag) - lags // 2))
            for r in range(index(count)):
                turned = max(total[n, lag, r], total[n, lag + one + one, r]) - bend_cost
                best = max(total[n, lag + one, r], turned)
                total[n + one, lag + one, r] = best + (score[n, lag, r] - cost)
    return total


@serial
def _trace_back(
    score: Floats, total: Floats, bend_cost: np.float32, shift: Floats, peak: Floats
) -> None:
    nodes, lags, count = score.shape
    path = np.empty(count, np.int64)
    for column in range(count):
        path[column] = lags // 2
        for k in range(lags):
            if total[nodes, k + 1, column] > total[nodes, path[column] + 1, column]:
                path[column] = k
    around = np.empty((5, count), np.float32)
    for node in range(nodes - 1, -1, -1):
        n = index(node)
        for r in range(index(count)):
            lag = path[r]
            inside = min(max(lag, 1), lags - 2)
            for k in range(3):
                around[k, r] = score[n, index(inside - 1 + k), r]
            around[3, r], around[4, r] = lag, inside
            stay = total[n, index(lag + 1), r]
            below = total[n, index(lag), r] - bend_cost
            above = total[n, index(lag + 2), r] - bend_cost
            path[r] = lag + (1 if above > max(stay, below) else -1 if below > stay else 0)
        for r in range(index(count)):
            before, here, after = around[0, r], around[1, r], around[2, r]
            bend = f32(2) * here - before - after
            on_peak = (here > 0) & (bend > f32(1e-6))
            bend = max(bend, f32(1e-6))
            vertex = min(max(f32(0.5) * (after - before) / bend, f32(-1)), f32(1))
            # h is tan(w / 2) squared for the cosine's frequency w; it unbiases the parabola.
            h = bend / max(f32(4) * here - bend, f32(0.5) * bend)
            fraction = vertex * _atan_over_x(f32(4) * h * vertex * vertex) / _atan_over_x(h)
            height = min(here + f32(0.25) * (after - before) * vertex, f32(1))
            on_path, centre = around[3, r], around[4, r]
            around[0, r] = (centre + fraction if on_peak else on_path) - f32(lags // 2)
            around[1, r] = height if on_peak & (on_path == centre) else f32(0)
        for r in range(index(count)):
            shift[r, n], peak[r, n] = around[0, r], around[1, r]


@serial
def _scores(products: Floats, scale: Floats, first: int, stop: int) -> Floats:
    """Traces go last: the search is serial down a trace, so it is vectorised across traces."""
    lags, _, nodes = products.shape
    score = np.empty((nodes, lags, stop - first), np.float32)
    for lag in range(index(lags)):
        for r in range(index(stop - first)):
            row = index(first) + r
            for n in range(index(nodes)):
                score[n, lag, r] = products[lag, row, n] * scale[row, n]
    return score


@threaded
def _twin(
    products: Floats,
    scale: Floats,
    bend_cost: float,
    lag_cost: float,
    _turns: Ints,
    shift: Floats,
    peak: Floats,
) -> None:
    for job in prange(job_count(len(scale))):
        first, stop = job_traces(job, len(scale))
        score = _scores(products, scale, first, stop)
        total = _best_totals(score, f32(bend_cost), f32(lag_cost))
        _trace_back(score, total, f32(bend_cost), shift[first:stop], peak[first:stop])


KERNEL = Kernel("track", _twin, {"MAX_LAGS": _LAG_ROUNDING})
