"""The local mean squared difference of every pair of stacks, in one pass."""

import math

from torch import Tensor

from seisml.kernels.convolve import UNCHANGED, Taps
from seisml.kernels.cpu.jit import LANES, Floats, Ints, aligned_zeros, f32, inlined
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.simd import (
    filled,
    four_columns,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    preceding,
    store,
    store_where,
    where,
    zeros,
)
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.expand import inside_span, node_count
from seisml.kernels.launch import Kernel, dense, dense_spans
from seisml.kernels.tables import table


def differences(
    stacks: Tensor, spans: Tensor, step: int, side: int, taps: Taps = UNCHANGED
) -> Tensor:
    """(stack, inline, crossline, sample) to (pair + 1, 2, inline, crossline, node), in bins.

    For each pair, in the order of `itertools.combinations`: the means of `(a - b) ** 2` and of 1
    where both are live, as `correlate` forms them. Last come those of `a ** 2` and of 1, summed
    over the stacks. Each trace is first convolved with `taps`.
    """
    (count, *grid, samples), values = stacks.shape, dense(stacks)
    bins = [-(-size // side) for size in grid]
    out = values.new_empty(math.comb(count, 2) + 1, 2, *bins, node_count(samples, step))
    KERNEL(
        *(values, dense_spans(spans, stacks).view(-1, 2), table(taps, out.device), step, side),
        out.view(2 * len(out), -1, out.shape[-1]),
        sizes=(*values.shape, len(taps), out.shape[-1]),
        threads=out.numel() // 2,
        jobs=job_count(math.prod(bins)),
    )
    return out


@inlined
def _at_nodes(work: Floats, at: int, step: int, out: Floats, to: int) -> None:
    """Triangular means of the samples from `at`."""
    nodes, earlier, share = out.shape[2], zeros(), f32(1) / f32(step * step)
    for n in range(0, nodes, LANES):
        above = below = zeros()
        for p in range(0, step, 4):
            columns = four_columns(work, at + n * step + p, step)
            for k in range(4):
                if p + k < step:
                    above = above + columns[k] * f32(step - p - k)
                    below = below + columns[k] * f32(p + k)
        store_where(
            out, to + n, lane_numbers() < nodes - n, (above + preceding(earlier, below)) * share
        )
        earlier = below


@inlined
def _filtered(stacks: Floats, row: int, taps: Floats, work: Floats, padded: int, to: int) -> None:
    """Into every other vector from `to`."""
    keep_loops_rolled()
    samples = stacks.shape[3]
    for t in range(0, samples, LANES):
        inside = lane_numbers() < samples - t
        store(work, padded + t, load_where(stacks, row * samples + t, inside, zeros()))
    for t in range(0, samples, LANES):
        value = zeros()
        for k in range(len(taps)):
            value = value + filled(taps, k) * load(work, padded + t + k - len(taps) // 2)
        store(work, to + 2 * t, value)


@Twin
def _bins(
    stacks: Floats, spans: Ints, taps: Floats, step: int, side: int, out: Floats, job: int
) -> None:
    """The traces of a bin are summed at the samples, so that each row goes to the nodes once."""
    keep_loops_rolled()
    (count, inlines, crosslines, samples), (_, bins, nodes) = stacks.shape, out.shape
    pitch = ((nodes + LANES) * step // LANES + 2) * LANES
    padded = 2 * pitch + (len(taps) // LANES + 1) * LANES
    traces, member = 2 * padded - pitch, 2 * pitch * count
    work = aligned_zeros(traces + side * side * member)
    first, stop = job_traces(job, bins)
    for bin_number in range(first, stop):
        (down, along), end = divmod(bin_number, (crosslines + side - 1) // side), traces
        for i in range(down * side, min(inlines, (down + 1) * side)):
            for j in range(along * side, min(crosslines, (along + 1) * side)):
                for k in range(count):
                    row, to = (k * inlines + i) * crosslines + j, end + 2 * pitch * k
                    _filtered(stacks, row, taps, work, padded, to)
                    for t in range(0, samples, LANES):
                        live = where(inside_span(spans, row, t), zeros() + 1, zeros())
                        store(work, to + 2 * t + LANES, live)
                end += member
        a = b = 0
        for pair in range(len(out) // 2):
            a, b = (a, b + 1) if b + 1 < count else (a + 1, a + 2)
            is_pair = b < count
            start, stride = (traces + 2 * pitch * a, member) if is_pair else (traces, 2 * pitch)
            other, factor = (2 * pitch * (b - a), f32(1)) if is_pair else (0, f32(0))
            for t in range(0, samples, LANES):
                square = number = zeros()
                at = start + 2 * t
                while at < end:
                    both = load(work, at + LANES) * load(work, at + other + LANES)
                    apart = (load(work, at) - factor * load(work, at + other)) * both
                    square, number, at = square + apart * apart, number + both, at + stride
                store(work, t, square)
                store(work, pitch + t, number)
            for k in range(2):
                _at_nodes(work, k * pitch, step, out, ((2 * pair + k) * bins + bin_number) * nodes)


KERNEL = Kernel("differences", _bins)
