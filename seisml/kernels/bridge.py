"""Straight lines between the picks along a trace."""

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.cpu.jit import Floats, Ints, f32, i64, index
from seisml.kernels.cpu.jobs import job_count, job_traces
from seisml.kernels.cpu.twin import Twin
from seisml.kernels.launch import Kernel, dense, require_shape


def bridge(values: Tensor, picked: Tensor) -> Tensor:
    """Linear between the picks along the last axis, constant beyond them, zero without any."""
    require_shape("picked", picked, values.shape)
    rows = dense(values).view(-1, values.shape[-1])
    out = torch.empty_like(rows)
    flags = dense(picked.bool(), torch.int32).view(rows.shape)
    KERNEL(rows, flags, out, sizes=rows.shape, threads=out.numel(), jobs=job_count(len(rows)))
    return out.view(values.shape)


@Twin
def _bridge_traces(values: Floats, picked: Ints, out: Floats, job: int) -> None:
    """Picks come and go unpredictably, so they are listed without a branch."""
    traces, nodes = values.shape
    picks = np.empty(nodes + 2, np.uint32)
    first, stop = job_traces(job, traces)
    for row in range(index(first), index(stop)):
        count = index(0)
        for n in range(index(nodes)):
            picks[count + index(1)] = n
            count += index(picked[row, n])
        if not count:
            out[row] = 0
            continue
        picks[0], picks[count + index(1)], passed = picks[1], picks[count], index(0)
        for n in range(index(nodes)):
            passed += index(picked[row, n])
            top, base = picks[passed], picks[passed + index(1)]
            fraction = f32(i64(n) - top) / max(f32(i64(base) - top), f32(1))
            out[row, n] = values[row, top] + (values[row, base] - values[row, top]) * fraction


KERNEL = Kernel("bridge", _bridge_traces)
