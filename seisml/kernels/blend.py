"""The weighted mean of several stacks, and what their disagreement says of its noise."""

from numba import prange
from torch import Tensor

from seisml.kernels.expand import between_nodes, inside_span, node_rows, places_between_nodes
from seisml.kernels.jit import Floats, Ints, aligned_zeros, serial
from seisml.kernels.jobs import claim, job_count, job_traces, turns
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape
from seisml.kernels.simd import (
    LANES,
    lane_numbers,
    load,
    load_where,
    store,
    store_where,
    where,
    zeros,
)
from seisml.kernels.twin import Twin


def blend(
    stacks: Tensor, weights: Tensor, step: int, spans: Tensor, smoothed: Tensor | None = None
) -> Tensor:
    """(stack, ..., sample) to (row, ..., sample), in one pass.

    `weights` lie at every `step`, count inside `spans`, and are scaled to a sum of one: `w`.
    With the residuals `e = stack - mean` and `share = w**2 / (1 - w)`, the rows are

    0. the mean, `sum(w * stack)`;
    1. `sum(share * e * e)`;
    2. `sum(share * e * r)` and
    3. `sum(share * r * r)`, where `r = e - smoothed`, if that is given.
    """
    count, samples = len(stacks), stacks.shape[-1]
    values = dense(stacks).view(count, -1, samples)
    if smoothed is not None:
        require_shape("smoothed", smoothed, stacks.shape)
    out = values.new_empty(2 if smoothed is None else 4, *values.shape[1:])
    KERNEL(
        *(values, node_rows("weights", weights, stacks, step), step),
        dense_spans(spans, stacks).view(-1, 2),
        values if smoothed is None else dense(smoothed).view(values.shape),
        out,
        sizes=(*values.shape, weights.shape[-1], len(out)),
        threads=out[0].numel(),
    )
    return out.view(len(out), *stacks.shape[1:])


@serial
def _blend_traces(
    stacks: Floats, weights: Floats, step: int, spans: Ints, smoothed: Floats, out: Floats, job: int
) -> None:
    count, traces, samples = stacks.shape
    own, plane = aligned_zeros(count * LANES), traces * samples
    first, stop = job_traces(job, traces)
    for trace in range(first, stop):
        for t in range(0, samples, LANES):
            at, inside = trace * samples + t, lane_numbers() < samples - t
            places, mean, total = places_between_nodes(t, step), zeros(), zeros()
            for k in range(count):
                row = k * traces + trace
                weight = between_nodes(weights, row, places)
                weight = where(inside_span(spans, row, t), weight, zeros())
                store(own, k * LANES, weight)
                total = total + weight
            total = max(total, 1e-30)
            for k in range(count):
                weight = load(own, k * LANES) / total
                mean = mean + weight * load_where(stacks, k * plane + at, inside, zeros())
                store(own, k * LANES, weight * weight / max(1 - weight, 1e-3))
            noise = crossed = rough = zeros()
            for k in range(count):
                share = load(own, k * LANES)
                e = load_where(stacks, k * plane + at, inside, zeros()) - mean
                noise = noise + share * e * e
                if len(out) > 2:
                    r = e - load_where(smoothed, k * plane + at, inside, zeros())
                    crossed, rough = crossed + share * e * r, rough + share * r * r
            store_where(out, at, inside, mean)
            store_where(out, plane + at, inside, noise)
            if len(out) > 2:
                store_where(out, 2 * plane + at, inside, crossed)
                store_where(out, 3 * plane + at, inside, rough)


@Twin
def _twin(
    queue: Ints,
    stacks: Floats,
    weights: Floats,
    step: int,
    spans: Ints,
    smoothed: Floats,
    out: Floats,
) -> None:
    for turn in prange(turns(queue)):
        for job in claim(queue, turn, job_count(stacks.shape[1])):
            _blend_traces(stacks, weights, step, spans, smoothed, out, job)


KERNEL = Kernel("blend", _twin)
