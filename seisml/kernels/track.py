"""The shift search: follows one correlation peak down each trace."""

import torch
from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    four_columns,
    highest,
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
        jobs=job_count(len(factors)),
        MAX_LAGS=-(-lags // _LAG_ROUNDING) * _LAG_ROUNDING,
    )
    return shift.view(scale.shape), peak.view(scale.shape)


@inlined
def _atan_over_x(x_squared: Lanes) -> Lanes:
    """A Pade approximation, within 1% up to x = 1."""
    return (x_squared * 4 + 15) / (x_squared * 9 + 15)


@inlined
def _peak(before: Lanes, here: Lanes, after: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Whether three values have a peak, how far it is from the middle one, and its height."""
    bend = here * 2 - before - after
    exists, bend = (here > 0) & (bend > 1e-6), max(bend, 1e-6)
    vertex = min(max((after - before) * 0.5 / bend, -1), 1)
    # h is tan(w / 2) squared for the cosine's frequency w; it unbiases the parabola.
    h = bend / max(here * 4 - bend, bend * 0.5)
    fraction = vertex * _atan_over_x(h * 4 * vertex * vertex) / _atan_over_x(h)
    return exists, fraction, min(here + (after - before) * 0.25 * vertex, 1)


@inlined
def _best_totals(
    score: Floats, nodes: int, lags: int, bend_cost: float, lag_cost: float, total: Floats
) -> None:
    """(node, lag, lane) scores to path totals, with a node and two lags of padding."""
    pitch = (lags + 2) * LANES
    for n in range(nodes):
        at, below = n * pitch, zeros() - 1e30
        store(total, at, below)
        store(total, at + pitch - LANES, below)
        stay = load(total, at + LANES)
        for lag in range(lags):
            above = load(total, at + (lag + 2) * LANES)
            gain = load(score, (n * lags + lag) * LANES) - lag_cost * abs(lag - lags // 2)
            store(
                total,
                at + pitch + (lag + 1) * LANES,
                max(stay, max(below, above) - bend_cost) + gain,
            )
            below, stay = stay, above


@inlined
def _trace_back(
    score: Floats, total: Floats, nodes: int, lags: int, bend_cost: float, found: Floats
) -> None:
    """Into `found`, (node, shift or peak, lane)."""
    pitch, lane = (lags + 2) * LANES, lane_numbers()
    path = lane * 0 + lags // 2
    best = load(total, nodes * pitch + (lags // 2 + 1) * LANES)
    for lag in range(lags):
        reached = load(total, nodes * pitch + (lag + 1) * LANES)
        path, best = where(reached > best, lane * 0 + lag, path), max(reached, best)
    for n in range(nodes - 1, -1, -1):
        inside = min(max(path, 1), lags - 2)
        before = here = after = below = stay = above = best
        for lag in range(lowest(path), highest(path) + 1):  # neighbours are at like lags
            reached, at = path >= lag, (n * lags + min(max(lag, 1), lags - 2)) * LANES
            before = where(reached, load(score, at - LANES), before)
            here = where(reached, load(score, at), here)
            after = where(reached, load(score, at + LANES), after)
            at = n * pitch + (lag + 1) * LANES
            below = where(reached, load(total, at - LANES) - bend_cost, below)
            stay = where(reached, load(total, at), stay)
            above = where(reached, load(total, at + LANES) - bend_cost, above)
        exists, fraction, height = _peak(before, here, after)
        place = where(exists, to_floats(inside) + fraction, to_floats(path))
        store(found, 2 * n * LANES, place - lags // 2)
        store(
            found,
            (2 * n + 1) * LANES,
            where(exists & (path > 0) & (path < lags - 1), height, zeros()),
        )
        path = where(above > max(stay, below), path + 1, where(below > stay, path - 1, path))
        path = min(max(path, 0), lags - 1)  # scores that are not numbers must not lead outside


@inlined
def _by_trace(found: Floats, at: int, out: Floats, first: int, count: int) -> None:
    nodes = out.shape[1]
    for n in range(0, nodes, LANES):
        for lane in range(0, count, 4):
            columns = four_columns(found, at + 2 * n * LANES + lane, 2 * LANES)
            for k in range(min(4, count - lane)):
                store_where(
                    out, (first + lane + k) * nodes + n, lane_numbers() < nodes - n, columns[k]
                )


@Twin
def _track_traces(
    products: Floats,
    scale: Floats,
    bend_cost: float,
    lag_cost: float,
    _turns: Ints,
    shift: Floats,
    peak: Floats,
    job: int,
) -> None:
    """The search is serial down a trace, so each lane takes a trace."""
    keep_loops_rolled()
    lags, traces, nodes = products.shape
    room = (nodes + LANES) * LANES
    rows, score, found = aligned_zeros(room), aligned_zeros(room * lags), aligned_zeros(2 * room)
    total = aligned_zeros((nodes + 1) * (lags + 2) * LANES)
    first, stop = job_traces(job, traces)
    for trace in range(first, stop, LANES):
        count = min(LANES, stop - trace)
        for lag in range(lags):
            origin = (lag * traces + trace) * nodes
            for k in range(0, LANES * nodes, LANES):
                prefetch(products, origin + traces * nodes + k)
                present = lane_numbers() < count * nodes - k
                factor = load_where(scale, trace * nodes + k, present, zeros())
                store(rows, k, load_where(products, origin + k, present, zeros()) * factor)
            for n in range(0, nodes, 4):
                columns = four_columns(rows, n, nodes)
                for k in range(4):
                    store(score, ((n + k) * lags + lag) * LANES, columns[k])
        _best_totals(score, nodes, lags, bend_cost, lag_cost, total)
        _trace_back(score, total, nodes, lags, bend_cost, found)
        _by_trace(found, 0, shift, trace, count)
        _by_trace(found, LANES, peak, trace, count)


KERNEL = Kernel("track", _track_traces, {"MAX_LAGS": _LAG_ROUNDING})
