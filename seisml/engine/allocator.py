"""Tunes the C allocator for a process that only runs seisml."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_KEPT_BYTES, _LARGEST_FROM_HEAP = 1 << 28, 1 << 25


def keep_freed_memory() -> None:
    """glibc gives a large array back to the system when it is freed, and the next tile then
    faults every page in again."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_FROM_HEAP)
        library.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
