"""Fields on a coarse vertical grid of nodes, interpolated to the samples."""

from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, f32, i64, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    Lanes,
    first_lane,
    floor,
    lane_numbers,
    load_where,
    pick,
    store_where,
    to_floats,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.launch import Kernel, dense, dense_spans, require_shape

Places = tuple[int, Lanes, Lanes]
"""A vector of samples: a node, each one's node counted from that, and how far past it it lies."""


def node_count(samples: int, step: int) -> int:
    """Nodes lie on samples 0, `step`, 2 `step`, ...; the last is at or past the last sample."""
    if step < 1:
        raise ValueError(f"step must be at least 1; got {step}")
    return -(-(samples - 1) // step) + 1


def node_rows(name: str, field: Tensor, traces: Tensor, step: int) -> Tensor:
    """`field` as (trace, node), once it is known to lie at the nodes of `traces`."""
    require_shape(name, field, (*traces.shape[:-1], node_count(traces.shape[-1], step)))
    return dense(field).view(-1, field.shape[-1])


def expand(field: Tensor, step: int, samples: int, spans: Tensor | None = None) -> Tensor:
    """(..., node) to (..., sample), linearly, and zero outside `spans`."""
    out = dense(field).new_empty(*field.shape[:-1], samples)
    rows, live = node_rows("field", field, out, step), dense_spans(spans, out).view(-1, 2)
    sizes = (*rows.shape, samples)
    KERNEL(
        rows,
        live,
        step,
        out.view(-1, samples),
        sizes=sizes,
        threads=out.numel(),
        jobs=job_count(len(rows)),
    )
    return out


@inlined
def places_between_nodes(start: int, step: int) -> Places:
    t, share = lane_numbers() + start, f32(1) / f32(step)
    node = floor((to_floats(t) + 0.5) * share)
    return i64(first_lane(node)), node - first_lane(node), to_floats(t - node * step) * share


@inlined
def between_nodes(field: Floats, row: int, places: Places) -> Lanes:
    base, node, fraction = places
    nodes = field.shape[1]
    window = load_where(field, row * nodes + base, lane_numbers() < nodes - base, zeros())
    above = pick(window, node)
    return where(fraction > 0, above + fraction * (pick(window, node + 1) - above), above)


@inlined
def inside_span(spans: Ints, row: int, start: int) -> Lanes:
    t = lane_numbers() + start
    return (t >= spans[row, 0]) & (t < spans[row, 1])


@Twin
def _expand_traces(field: Floats, spans: Ints, step: int, out: Floats, job: int) -> None:
    traces, samples = out.shape
    first, stop = job_traces(job, traces)
    for row in range(first, stop):
        for t in range(0, samples, LANES):
            value = between_nodes(field, row, places_between_nodes(t, step))
            value = where(inside_span(spans, row, t), value, zeros())
            store_where(out, row * samples + t, lane_numbers() < samples - t, value)


KERNEL = Kernel("expand", _expand_traces)
