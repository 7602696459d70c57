"""Compiles, caches and runs a CPU twin, in any thread or process."""

import functools
import hashlib
import os
import pickle
import struct
import sys
import threading
import types
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib.resources import files
from typing import Any, ClassVar

import numba
import numpy as np
import torch
from llvmlite import ir
from llvmlite.binding import get_host_cpu_name
from numba.core.compiler_lock import global_compiler_lock
from numba.np.arrayobj import populate_array
from torch import Tensor

from seisml.collector import collector_paused
from seisml.kernels.cpu.jit import FEATURES, OPTIONS
from seisml.kernels.cpu.jobs import (
    ARGUMENTS,
    BATCHES_PER_THREAD,
    ENTRY_TYPE,
    FAILED,
    WORD,
    Queue,
    work_through,
)

Argument = Tensor | int | float
_ELEMENTS = {torch.float32: numba.float32, torch.int32: numba.int32}


class Twin:
    """Decorates a function of arrays and numbers, whose last argument is the number of a job."""

    _started: ClassVar = False
    _forked: ClassVar = False
    _one_at_a_time: ClassVar = threading.Lock()

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._entries: dict[tuple[Any, ...], tuple[int, Any]] = {}

    def __call__(self, arguments: Sequence[Argument], jobs: int) -> None:
        """Tensors are contiguous, and on the CPU."""
        # One setting, torch's, governs both thread pools.
        wanted = torch.get_num_threads()
        count = 1 if Twin._forked else min(wanted, numba.config.NUMBA_NUM_THREADS)
        words = [0, 0, BATCHES_PER_THREAD * count, jobs, self._entry(arguments)]
        for argument in arguments:
            if isinstance(argument, Tensor):
                words += argument.data_ptr(), *argument.shape
            else:
                words += struct.unpack(
                    "q", struct.pack("d" if isinstance(argument, float) else "q", argument)
                )
        queue = np.array(words, np.int64)
        if Twin._forked:
            _loop(parallel=False)(queue)
        else:
            self._in_threads(queue, count, wanted)
        if queue[FAILED]:
            raise MemoryError("a kernel could not allocate its buffers")

    @staticmethod
    def _in_threads(queue: Queue, count: int, wanted: int) -> None:
        Twin._started, callers = True, numba.get_num_threads()
        numba.set_num_threads(count)
        if torch.get_num_threads() != wanted:  # Numba's start-up resets the OpenMP they share
            torch.set_num_threads(wanted)
        # Numba's fallback layer aborts the interpreter if two threads enter it.
        is_safe = numba.threading_layer() != "workqueue"
        try:
            with nullcontext() if is_safe else Twin._one_at_a_time:
                _loop(parallel=True)(queue)
        finally:
            numba.set_num_threads(callers)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        return _cached(self._function, no_cpython_wrapper=True)

    def _entry(self, arguments: Sequence[Argument]) -> int:
        key = tuple((v.dtype, v.ndim) if isinstance(v, Tensor) else type(v) for v in arguments)
        if key not in self._entries:
            with global_compiler_lock:
                compiled = _compile(self._dispatcher, (*map(_numba_type, arguments), numba.int64))
                self._entries.setdefault(key, _entry_point(compiled))
        return self._entries[key][0]

    @staticmethod
    def after_fork() -> None:
        """A forked child lacks its parent's threads, and OpenMP would wait for them for ever."""
        if Twin._started:
            Twin._forked = True
            torch.set_num_threads(1)


# On macOS torch brings an OpenMP of its own, and conda's crashes beside it.
if sys.platform == "darwin" and numba.config.THREADING_LAYER == "default":
    numba.config.THREADING_LAYER = "workqueue"
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Twin.after_fork)


def _numba_type(value: Argument) -> Any:
    if isinstance(value, Tensor):
        return numba.types.Array(_ELEMENTS[value.dtype], value.ndim, "C")
    return numba.float64 if isinstance(value, float) else numba.int64


def _entry_point(compiled: Any) -> tuple[int, Any]:
    """The address of a function that calls `compiled` with the arguments in a queue, and the
    library that holds it."""
    context, description = compiled.target_context, compiled.fndesc
    library = context.codegen().create_library("entry")
    module = library.create_ir_module("entry")
    entry = ir.Function(module, ENTRY_TYPE, f"entry_{description.mangled_name}")
    builder, (queue, job) = ir.IRBuilder(entry.append_basic_block()), entry.args
    words = (builder.load(builder.gep(queue, [WORD(k)]), typ=WORD) for k in range(ARGUMENTS, 999))

    def unpacked(kind: Any) -> Any:
        if not isinstance(kind, numba.types.Array):
            return builder.bitcast(next(words), context.get_value_type(kind))
        array = context.make_array(kind)(context, builder)
        data, shape = next(words), [next(words) for _ in range(kind.ndim)]
        strides = [WORD(4)]
        for size in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        populate_array(array, builder.inttoptr(data, array.data.type), shape, strides, 4, None)
        return array._getvalue()

    kinds = description.restype, description.argtypes
    address = WORD(compiled.library.get_pointer_to_function(description.llvm_func_name))
    twin = builder.inttoptr(address, context.call_conv.get_function_type(*kinds).as_pointer())
    values = [*map(unpacked, description.argtypes[:-1]), job]
    status, _ = context.call_conv.call_function(builder, twin, *kinds, values)
    builder.ret(builder.zext(status.is_error, WORD))
    library.add_ir_module(module)
    return library.get_pointer_to_function(entry.name), library


@functools.cache
def _loop(parallel: bool) -> Any:
    dispatcher = _cached(work_through, parallel=parallel, nogil=True)
    _compile(dispatcher, (numba.int64[::1],))
    return dispatcher


def _cached(function: Any, **options: bool) -> Any:
    """Numba finds cached code by the function's name, and checks only the function's own file.
    So the name carries a digest of every file that may hold a helper. It also has one of the
    processor, or unlike machines that share a cache could write to the same file."""
    named = types.FunctionType(function.__code__, function.__globals__)
    kind = "threaded" if options.get("parallel") else "single"
    named.__qualname__ = f"{kind}_{_source_digest()}"
    try:
        return numba.njit(cache=True, **options, **OPTIONS)(named)
    except RuntimeError:  # no folder can be written to
        _warn_uncached()
        return numba.njit(**options, **OPTIONS)(named)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    try:
        with collector_paused():
            try:
                dispatcher.compile(signature)
            except (EOFError, pickle.UnpicklingError):  # a power cut has left a file of it short
                dispatcher._cache.flush()
                dispatcher.compile(signature)
    except OSError:  # from the cache, which is full or unreadable
        _warn_uncached()
        dispatcher._cache.disable()
        dispatcher.compile(signature)
    return dispatcher.overloads[signature]


@functools.cache
def _source_digest() -> str:
    packages = files("seisml.kernels"), files(__package__)
    sources = sorted((path for package in packages for path in package.iterdir()), key=str)
    texts = (path.read_bytes() for path in sources if path.name.endswith(".py"))
    processor = repr((numba.config.CPU_NAME or get_host_cpu_name(), sorted(FEATURES))).encode()
    return hashlib.sha256(b"".join(texts) + processor).hexdigest()[:12]


@functools.cache
def _warn_uncached() -> None:
    warnings.warn(
        "seisml cannot keep its compiled kernels, so every run compiles them again, for up to "
        "half a minute. Set NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )
