"""How the CPU twins share their work between threads.

Threads claim batches of jobs from a queue. With equal shares, all would wait for the one that
has to take turns on its core with the reading and writing.
"""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from seisml.kernels.jit import Ints, i64, inlined

_TRACES_PER_JOB = 32
"""Traces that share one set of scratch buffers."""
_BATCHES_PER_THREAD = 24
_NEXT, _BATCHES, _THREADS = range(3)


def new_queue(threads: int) -> Ints:
    return np.array([0, _BATCHES_PER_THREAD * threads, threads], np.int32)


@inlined
def turns(queue: Ints) -> int:
    """The length of a `prange` in which any one thread could claim every batch."""
    return i64(queue[_BATCHES]) * queue[_THREADS]


@inlined
def claim(queue: Ints, _turn: int, jobs: int) -> range:
    """The next batch, which is empty at the end. `_turn` keeps Numba from hoisting the call."""
    batches = i64(queue[_BATCHES])
    batch = _count_up(queue) if queue[_NEXT] < batches else batches
    return range(jobs * batch // batches, min(jobs * (batch + 1) // batches, jobs))


@intrinsic
def _count_up(_typing: Any, queue: Any) -> Any:
    """Adds one to the first element, atomically, and gives what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int32, 1), "monotonic")

    return types.int32(queue), generate


@inlined
def job_count(traces: int) -> int:
    return (traces + _TRACES_PER_JOB - 1) // _TRACES_PER_JOB


@inlined
def job_traces(job: int, traces: int) -> tuple[int, int]:
    first = job * _TRACES_PER_JOB
    return first, min(first + _TRACES_PER_JOB, traces)
