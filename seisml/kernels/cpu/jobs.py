"""How the CPU twins share their work between threads.

A twin is a function of its arguments and a job's number. Threads claim batches of jobs from a
queue: with equal shares, all would wait for the one that has to take turns on its core with the
reading and writing. They call the twin through a pointer, so one threaded loop serves all twins.
Compiling such a loop around each of them would double the time of a first run.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from seisml.kernels.cpu.jit import inlined

Queue = NDArray[np.int64]
"""The fields below, and then the twin's arguments."""
NEXT, FAILED, BATCHES, JOBS, ENTRY, ARGUMENTS = range(6)
BATCHES_PER_THREAD = 24
WORD = ir.IntType(64)
ENTRY_TYPE = ir.FunctionType(WORD, [WORD.as_pointer(), WORD])
"""From the queue and a job's number to 1 if the job failed, or else 0."""
_TRACES_PER_JOB = 32
"""Traces that share one set of scratch buffers."""


def job_count(traces: int) -> int:
    return -(-traces // _TRACES_PER_JOB)


@inlined
def job_traces(job: int, traces: int) -> tuple[int, int]:
    first = job * _TRACES_PER_JOB
    return first, min(first + _TRACES_PER_JOB, traces)


@intrinsic
def _count_up(_typing: Any, queue: Any, field: Any) -> Any:
    """Adds one to a field, atomically, and gives what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, arguments[1:]), WORD(1), "monotonic")

    return types.int64(queue, types.int64), generate


@intrinsic
def _do(_typing: Any, queue: Any, job: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.load(builder.gep(data, [WORD(ENTRY)]), typ=WORD)
        return builder.call(
            builder.inttoptr(address, ENTRY_TYPE.as_pointer()), [data, arguments[1]]
        )

    return types.int64(queue, types.int64), generate


@inlined
def _claim_and_do(queue: Queue, _thread: int) -> None:
    """`_thread` keeps Numba from hoisting the call out of its loop."""
    batches, jobs = queue[BATCHES], queue[JOBS]
    for _ in range(batches):
        batch = _count_up(queue, NEXT)
        if batch >= batches:
            return
        for job in range(jobs * batch // batches, jobs * (batch + 1) // batches):
            if _do(queue, job):
                _count_up(queue, FAILED)


def work_through(queue: Queue) -> None:
    for thread in prange(queue[BATCHES] // BATCHES_PER_THREAD):
        _claim_and_do(queue, thread)
