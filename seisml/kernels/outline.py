"""Where each trace's data begin and end."""

import torch
from torch import Tensor

from seisml.kernels.cpu.jit import Floats, Ints, index
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.launch import Kernel, dense


def outline(traces: Tensor) -> Tensor:
    """(..., sample) to (..., 2): the first sample that is not zero and one past the last."""
    rows = dense(traces).view(traces.shape[:-1].numel(), traces.shape[-1])
    out = rows.new_empty(len(rows), 2, dtype=torch.int32)
    KERNEL(rows, out, sizes=rows.shape, threads=len(rows), jobs=job_count(len(rows)))
    return out.view(*traces.shape[:-1], 2)


@Twin
def _outline_traces(traces: Floats, out: Ints, job: int) -> None:
    top, end = job_traces(job, len(traces))
    for row in range(index(top), index(end)):
        first, stop = 0, traces.shape[1]
        while stop and traces[row, index(stop - 1)] == 0:
            stop -= 1
        while first < stop and traces[row, index(first)] == 0:
            first += 1
        out[row, 0], out[row, 1] = first, stop


KERNEL = Kernel("outline", _outline_traces)
