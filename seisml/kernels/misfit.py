"""Each stack's misfit to the weighted mean of the others, linearised in its shift."""

import math

from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, f32, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    store,
    store_where,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import between_nodes, inside_span, node_count, places_between_nodes
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape


def misfit(
    stacks: Tensor, precisions: Tensor, step: int, spans: Tensor, side: int, damping: float
) -> Tensor:
    """(stack, inline, crossline, sample) to (2, stack, inline, crossline, sample), summed in bins.

    With a stack's residual `r` from the mean of the others, that mean's slope `g`, the stack's
    precision `p` and its share `w` of their sum, the rows are `r * g` and `g**2 + damping * r**2`,
    each times `p * (1 - w)`. A slope is a five-point difference, and zero at a trace's ends.

    Args:
        precisions: (stack, inline, crossline, node), in bins of two traces a side. They count
            inside `spans`.
    """
    (count, *grid, samples), values = stacks.shape, dense(stacks)
    halves, bins = ([-(-size // width) for size in grid] for width in (2, side))
    require_shape("precisions", precisions, (count, *halves, node_count(samples, step)))
    out = values.new_empty(2, count, *bins, samples)
    KERNEL(
        *(values, dense(precisions).view(-1, precisions.shape[-1]), step),
        *(dense_spans(spans, stacks).view(-1, 2), side, float(damping)),
        out.view(2 * count, -1, samples),
        sizes=(*values.shape, precisions.shape[-1]),
        threads=out[0, 0].numel(),
        jobs=job_count(math.prod(bins)),
    )
    return out


@inlined
def _slope(stacks: Floats, at: int, inner: Lanes) -> Lanes:
    near = load_where(stacks, at + 1, inner, zeros()) - load_where(stacks, at - 1, inner, zeros())
    far = load_where(stacks, at + 2, inner, zeros()) - load_where(stacks, at - 2, inner, zeros())
    return near * (2 / 3) - far * (1 / 12)


@Twin
def _bins(
    stacks: Floats,
    precisions: Floats,
    step: int,
    spans: Ints,
    side: int,
    damping: float,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    (count, inlines, crosslines, samples), bins = stacks.shape, out.shape[1]
    pitch, halves = (samples // LANES + 1) * LANES, len(precisions) // count
    sums, terms = aligned_zeros(2 * count * pitch), aligned_zeros(3 * count * LANES)
    first, stop = job_traces(job, bins)
    for number in range(first, stop):
        down, along = divmod(number, (crosslines + side - 1) // side)
        for i in range(down * side, min(inlines, (down + 1) * side)):
            for j in range(along * side, min(crosslines, (along + 1) * side)):
                half = i // 2 * ((crosslines + 1) // 2) + j // 2
                for t in range(0, samples, LANES):
                    places, here = places_between_nodes(t, step), lane_numbers() + t
                    inner, total = (here >= 2) & (here < samples - 2), zeros()
                    mean = mean_slope = zeros()
                    for k in range(count):
                        row = (k * inlines + i) * crosslines + j
                        p = between_nodes(precisions, k * halves + half, places)
                        p = where(inside_span(spans, row, t), p, zeros())
                        x = load_where(stacks, row * samples + t, here < samples, zeros())
                        d = _slope(stacks, row * samples + t, inner)
                        store(terms, 3 * k * LANES, p)
                        store(terms, (3 * k + 1) * LANES, x)
                        store(terms, (3 * k + 2) * LANES, d)
                        total, mean, mean_slope = total + p, mean + p * x, mean_slope + p * d
                    scale = 1 / max(total, 1e-30)
                    for k in range(count):
                        p = load(terms, 3 * k * LANES)
                        rest = (total - p) * scale
                        r = load(terms, (3 * k + 1) * LANES) - mean * scale
                        g = (mean_slope - p * load(terms, (3 * k + 2) * LANES)) * scale
                        weight = p * rest / max(rest * rest, 1e-6)
                        at, to = k * pitch + t, (count + k) * pitch + t
                        store(sums, at, load(sums, at) + weight * r * g)
                        store(sums, to, load(sums, to) + weight * (g * g + r * r * f32(damping)))
        for k in range(2 * count):
            for t in range(0, samples, LANES):
                to, inside = (k * bins + number) * samples + t, lane_numbers() < samples - t
                store_where(out, to, inside, load(sums, k * pitch + t))
                store(sums, k * pitch + t, zeros())


KERNEL = Kernel("misfit", _bins)
