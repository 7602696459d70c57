"""Where each trace's data begin and end."""

import torch
from numba import prange
from torch import Tensor

from seisml.kernels.jit import Floats, Ints, index, inlined
from seisml.kernels.jobs import claim, turns
from seisml.kernels.launch import Kernel, dense
from seisml.kernels.twin import Twin


def outline(traces: Tensor) -> Tensor:
    """(..., sample) to (..., 2): the first sample that is not zero and one past the last."""
    rows = dense(traces).view(traces.shape[:-1].numel(), traces.shape[-1])
    out = rows.new_empty(len(rows), 2, dtype=torch.int32)
    KERNEL(rows, out, sizes=rows.shape, threads=len(rows))
    return out.view(*traces.shape[:-1], 2)


@inlined
def _outline_trace(traces: Floats, out: Ints, row: int) -> None:
    first, stop = 0, traces.shape[1]
    while stop and traces[row, index(stop - 1)] == 0:
        stop -= 1
    while first < stop and traces[row, index(first)] == 0:
        first += 1
    out[row, 0], out[row, 1] = first, stop


@Twin
def _twin(queue: Ints, traces: Floats, out: Ints) -> None:
    for turn in prange(turns(queue)):
        for row in claim(queue, turn, len(traces)):
            _outline_trace(traces, out, row)


KERNEL = Kernel("outline", _twin)
