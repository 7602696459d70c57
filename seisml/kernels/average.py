"""The mean of the live stacks."""

from torch import Tensor

from seisml.kernels.cpu.jit import LANES, Floats, Ints, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import lane_numbers, load_where, store_where, where, zeros
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import inside_span
from seisml.kernels.launch import Kernel, dense, dense_spans


def average(stacks: Tensor, spans: Tensor, leave_out: bool = False) -> Tensor:
    """(stack, ..., sample) to (..., sample), counting each stack inside its `spans`.

    With `leave_out`, to (stack, ..., sample): for each stack, the mean of the others.
    """
    values = dense(stacks).view(len(stacks), -1, stacks.shape[-1])
    out = values.new_empty(len(stacks) if leave_out else 1, *values.shape[1:])
    live = dense_spans(spans, stacks).view(-1, 2)
    KERNEL(
        values,
        live,
        int(leave_out),
        out,
        sizes=values.shape,
        threads=out[0].numel(),
        jobs=job_count(values.shape[1]),
    )
    return out.view(stacks.shape if leave_out else stacks.shape[1:])


@inlined
def _average_trace(stacks: Floats, spans: Ints, leave_out: int, out: Floats, trace: int) -> None:
    count, traces, samples = stacks.shape
    for t in range(0, samples, LANES):
        total, fold, inside = zeros(), zeros(), lane_numbers() < samples - t
        for row in range(trace, count * traces, traces):
            live = inside_span(spans, row, t)
            total = total + load_where(stacks, row * samples + t, live, zeros())
            fold = where(live, fold + 1, fold)
        mean = total / max(fold, 1)
        if not leave_out:
            store_where(out, trace * samples + t, inside, mean)
            continue
        share = 1 / max(fold - 1, 1)
        for row in range(trace, count * traces, traces):
            live = inside_span(spans, row, t)
            others = (total - load_where(stacks, row * samples + t, live, zeros())) * share
            store_where(out, row * samples + t, inside, where(live, others, mean))


@Twin
def _average_traces(stacks: Floats, spans: Ints, leave_out: int, out: Floats, job: int) -> None:
    first, stop = job_traces(job, stacks.shape[1])
    for trace in range(first, stop):
        _average_trace(stacks, spans, leave_out, out, trace)


KERNEL = Kernel("average", _average_traces)
