"""The weighted mean of several stacks, and what their disagreement says of its noise."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, i64
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    square_root,
    store,
    store_where,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import between_nodes, inside_span, node_rows, places_between_nodes
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape
from seisml.kernels.tables import table


def blend(
    stacks: Tensor,
    weights: Tensor,
    step: int,
    spans: Tensor,
    smoothed: Tensor | None = None,
    sampled: Sequence[int] = (),
) -> Tensor:
    """(stack, ..., sample) to (row, ..., sample), in one pass.

    `weights` lie at every `step`, count inside `spans`, and are scaled to a sum of one: `w`.
    With the residuals `e = stack - mean` and `share = w**2 / (1 - w)`, the rows are

    0. the mean, `sum(w * stack)`;
    1. `sum(share * e * e)`;
    2. `sum(share * e * r)` and
    3. `sum(share * r * r)`, where `r = e - smoothed`, if that is given.

    If `sampled` lists the stacks, row 1 is a sample of the noise instead: `sum(s * w * e)` over
    `sqrt(1 - sum(s * w) ** 2)`, where the sign `s` alternates over the live stacks in that order.
    """
    count, samples = len(stacks), stacks.shape[-1]
    values = dense(stacks).view(count, -1, samples)
    if sampled and sorted(sampled) != list(range(count)):
        raise ValueError(f"sampled must list each of the {count} stacks once")
    if smoothed is not None:
        require_shape("smoothed", smoothed, stacks.shape)
    out = values.new_empty(2 if smoothed is None else 4, *values.shape[1:])
    KERNEL(
        *(values, node_rows("weights", weights, stacks, step), step),
        dense_spans(spans, stacks).view(-1, 2),
        values if smoothed is None else dense(smoothed).view(values.shape),
        table(sampled or range(count), stacks.device, np.int32),
        int(bool(sampled)),
        out,
        sizes=(*values.shape, weights.shape[-1], len(out)),
        threads=out[0].numel(),
        jobs=job_count(values.shape[1]),
    )
    return out.view(len(out), *stacks.shape[1:])


@Twin
def _blend_traces(
    stacks: Floats,
    weights: Floats,
    step: int,
    spans: Ints,
    smoothed: Floats,
    order: Ints,
    sampled: int,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    count, traces, samples = stacks.shape
    shares, plane = aligned_zeros(count * LANES), traces * samples
    first, stop = job_traces(job, traces)
    for trace in range(first, stop):
        for t in range(0, samples, LANES):
            at, inside = trace * samples + t, lane_numbers() < samples - t
            places, mean, total = places_between_nodes(t, step), zeros(), zeros()
            for k in range(count):
                row = k * traces + trace
                weight = between_nodes(weights, row, places)
                weight = where(inside_span(spans, row, t), weight, zeros())
                store(shares, k * LANES, weight)
                total = total + weight
            total = max(total, 1e-30)
            for k in range(count):
                weight = load(shares, k * LANES) / total
                mean = mean + weight * load_where(stacks, k * plane + at, inside, zeros())
                store(shares, k * LANES, weight)
            noise = crossed = rough = balance = zeros()
            sign = zeros() + 1
            for place in range(count):
                k = i64(order[place])
                weight = load(shares, k * LANES)
                e = load_where(stacks, k * plane + at, inside, zeros()) - mean
                if sampled:
                    noise, balance = noise + sign * weight * e, balance + sign * weight
                    sign = where(weight > 0, 0 - sign, sign)
                    continue
                share = weight * weight / max(1 - weight, 1e-3)
                noise = noise + share * e * e
                if len(out) > 2:
                    r = e - load_where(smoothed, k * plane + at, inside, zeros())
                    crossed, rough = crossed + share * e * r, rough + share * r * r
            if sampled:
                noise = noise / square_root(max(1 - balance * balance, 0.05))
            store_where(out, at, inside, mean)
            store_where(out, plane + at, inside, noise)
            if len(out) > 2:
                store_where(out, 2 * plane + at, inside, crossed)
                store_where(out, 3 * plane + at, inside, rough)


KERNEL = Kernel("blend", _blend_traces)
