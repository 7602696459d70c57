"""Tunes the C allocator."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """glibc gives a large array back to the system when it is freed, and the next tile then
    faults every page in again. With these settings all threads reuse one heap. They are for a
    process that only runs seisml."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        for option, value in ((_MMAP_MAX, 0), (_ARENA_MAX, 1), (_TRIM_THRESHOLD, 2**31 - 1)):
            library.mallopt(option, value)


def return_freed_memory() -> None:
    """A stage's arrays do not fit the gaps that the last one left, so the heap would grow."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
