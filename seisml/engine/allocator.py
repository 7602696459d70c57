"""Tunes the C allocator."""

import ctypes
import mmap
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
_GROWTH, _LEAST_SECONDS = 4e9, 0.01
"""About the most bytes that a process gains in a second, and the shortest wait between looks."""
_keeps = threading.Event()


def keep_freed_memory() -> None:
    """glibc gives a large array back to the system when it is freed, and the next tile then
    faults every page in again. With these settings all threads reuse one heap. They are for a
    process that only runs seisml."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        for option, value in ((_MMAP_MAX, 0), (_ARENA_MAX, 1), (_TRIM_THRESHOLD, 2**31 - 1)):
            library.mallopt(option, value)
        _keeps.set()


@contextmanager
def freed_memory_below(ceiling: float) -> Iterator[None]:
    """What `keep_freed_memory` keeps goes back whenever the process grows past `ceiling` bytes."""
    done = threading.Event()

    def watch() -> None:
        held = ceiling
        while _keeps.is_set() and not done.wait(max((ceiling - held) / _GROWTH, _LEAST_SECONDS)):
            return_freed_memory(above=ceiling)
            held = resident_bytes()

    threading.Thread(target=watch, name="seisml-heap", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def return_freed_memory(above: float = 0) -> None:
    """Arrays do not fit the gaps that earlier ones left, so the heap would grow.

    Args:
        above: Do nothing while the process holds fewer bytes than this.
    """
    if platform.libc_ver()[0] == "glibc" and resident_bytes() >= above:
        ctypes.CDLL(None).malloc_trim(0)


def resident_bytes() -> int:
    """Zero where the system does not say."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
