"""Compiles, caches and runs the entry point of a CPU twin, in any thread or process."""

import functools
import hashlib
import os
import threading
import types
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from importlib.resources import files
from typing import Any, ClassVar

import numba
import torch

from seisml.kernels.jit import OPTIONS
from seisml.kernels.jobs import new_queue


class Twin:
    """Decorates a function whose `prange` claims jobs from a queue, its first argument."""

    _started: ClassVar = False
    _forked: ClassVar = False
    _one_at_a_time: ClassVar = threading.Lock()

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> None:
        if Twin._forked:
            _run(self._single, new_queue(1), *arguments)
            return
        Twin._started = True
        # One setting, torch's, governs both thread pools.
        wanted, callers = torch.get_num_threads(), numba.get_num_threads()
        count = min(wanted, numba.config.NUMBA_NUM_THREADS)
        numba.set_num_threads(count)
        if torch.get_num_threads() != wanted:  # Numba's start-up resets the OpenMP they share
            torch.set_num_threads(wanted)
        # Numba's fallback layer aborts the interpreter if two threads enter it.
        is_safe = numba.threading_layer() != "workqueue"
        try:
            with nullcontext() if is_safe else Twin._one_at_a_time:
                _run(self._threaded, new_queue(count), *arguments)
        finally:
            numba.set_num_threads(callers)

    @functools.cached_property
    def _threaded(self) -> Any:
        return _compiled(self._function, parallel=True)

    @functools.cached_property
    def _single(self) -> Any:
        return _compiled(self._function, parallel=False)

    @staticmethod
    def after_fork() -> None:
        """A forked child lacks its parent's threads, and OpenMP would wait for them for ever."""
        if Twin._started:
            Twin._forked = True
            torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=Twin.after_fork)


def _compiled(function: Any, parallel: bool) -> Any:
    """Numba finds cached code by the function's name, and checks only the function's own file.
    So the name carries a digest of every file that may hold a helper."""
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{'threaded' if parallel else 'single'}_{_source_digest()}"
    try:
        return numba.njit(parallel=parallel, cache=True, **OPTIONS)(named)
    except RuntimeError:  # no folder can be written to
        _warn_uncached()
        return numba.njit(parallel=parallel, **OPTIONS)(named)


def _run(compiled: Any, *arguments: Any) -> None:
    try:
        compiled(*arguments)
    except OSError:  # from the cache, which is full or unreadable; the kernel has not started
        _warn_uncached()
        compiled._cache.disable()
        compiled(*arguments)


@functools.cache
def _source_digest() -> str:
    sources = sorted(files(__package__).iterdir(), key=lambda path: path.name)
    texts = (path.read_bytes() for path in sources if path.name.endswith(".py"))
    return hashlib.sha256(b"".join(texts)).hexdigest()[:12]


@functools.cache
def _warn_uncached() -> None:
    warnings.warn(
        "seisml cannot keep its compiled kernels, so every run compiles them again, for up to a "
        "minute. Set NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )
