"""The nearest class of each sample's attributes, and the stack by that class's weights."""

from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    filled,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    pick,
    store,
    store_where,
    to_floats,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import between_nodes, inside_span, node_rows, places_between_nodes
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape


def segment(
    stacks: Tensor, attributes: Tensor, step: int, spans: Tensor, centres: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """Each sample's class, from 1, and the weighted mean of its live stacks; 0 if there are none.

    Args:
        stacks: (stack, ..., sample), live inside `spans`.
        attributes: (stack, ..., node), at every `step`.
        centres: (class, stack), and `weights` likewise, which are positive.
    """
    count, classes = len(stacks), len(centres)
    require_shape("centres", centres, (classes, count))
    require_shape("weights", weights, (classes, count))
    values = dense(stacks).view(count, -1, stacks.shape[-1])
    out = values.new_empty(2, *values.shape[1:])
    KERNEL(
        *(values, node_rows("attributes", attributes, stacks, step), step),
        *(dense_spans(spans, stacks).view(-1, 2), dense(centres.T), dense(weights.T), out),
        sizes=(*values.shape, attributes.shape[-1], classes),
        threads=out[0].numel(),
        jobs=job_count(values.shape[1]),
    )
    numbers, stacked = out.view(2, *stacks.shape[1:])
    return numbers, stacked


@inlined
def _nearest(vector: Floats, centres: Floats) -> Lanes:
    """Two classes at once hide the latency of an addition."""
    count, classes = centres.shape
    least, none = zeros() + 3e38, lane_numbers() * 0
    nearest = none
    for first in range(0, classes, 2):
        second, a, b = min(first + 1, classes - 1), zeros(), zeros()
        for k in range(count):
            own = load(vector, k * LANES)
            x, y = (
                own - filled(centres, k * classes + first),
                own - filled(centres, k * classes + second),
            )
            a, b = a + x * x, b + y * y
        nearest, least = where(a < least, none + first, nearest), min(a, least)
        nearest, least = where(b < least, none + second, nearest), min(b, least)
    return nearest


@inlined
def _looked_up(table: Floats, row: int, columns: Lanes) -> Lanes:
    width, found = table.shape[1], zeros()
    for start in range(0, width, LANES):
        some = load_where(table, row * width + start, lane_numbers() < width - start, zeros())
        found = where(columns >= start, pick(some, columns), found)
    return found


@Twin
def _segment_traces(
    stacks: Floats,
    attributes: Floats,
    step: int,
    spans: Ints,
    centres: Floats,
    weights: Floats,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    count, traces, samples = stacks.shape
    vector = aligned_zeros(count * LANES)
    first, stop = job_traces(job, traces)
    for trace in range(first, stop):
        for t in range(0, samples, LANES):
            places = places_between_nodes(t, step)
            for k in range(count):
                store(vector, k * LANES, between_nodes(attributes, k * traces + trace, places))
            nearest, total, share = _nearest(vector, centres), zeros(), zeros()
            for k in range(count):
                row = k * traces + trace
                live = inside_span(spans, row, t)
                weight = where(live, _looked_up(weights, k, nearest), zeros())
                total = total + weight * load_where(stacks, row * samples + t, live, zeros())
                share = share + weight
            at, inside = trace * samples + t, lane_numbers() < samples - t
            store_where(out, at, inside, where(share > 0, to_floats(nearest + 1), zeros()))
            store_where(out, traces * samples + at, inside, total / max(share, 1e-30))


KERNEL = Kernel("segment", _segment_traces)
