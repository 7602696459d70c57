"""Paths as users give them, and the files that they name."""

import glob
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from seisml.errors import InputError

_SET_SPARSE = 0x900C4
"""Windows' FSCTL_SET_SPARSE."""
_JOINT = " + "
"""Between the names of the files that make up one survey."""


def joined(files: Iterable[str | os.PathLike[str]]) -> str:
    """One name for a survey in several `files`."""
    return _JOINT.join(os.fspath(file) for file in files)


def files_of(name: str | os.PathLike[str]) -> list[Path]:
    """The files of one survey: that of this very name, or those that it joins or matches."""
    name = os.fspath(name)
    if os.path.lexists(name):
        return [Path(name)]
    parts = [matches(part) for part in name.split(_JOINT)]
    missing = [
        Path(part) for part, found in zip(name.split(_JOINT), parts, strict=True) if not found
    ]
    if len(missing) == len(parts) or not all(path.parent.is_dir() for path in missing):
        return [Path(name)]  # for its reader to report
    return [file for found in parts for file in found] + missing


def absolute(name: str) -> Path:
    if _JOINT in name and not os.path.lexists(os.path.expanduser(name)):  # noqa: PTH111
        files = files_of(name)
        if len(files) > 1:
            return Path(joined(absolute(str(file)) for file in files))
    return Path(os.path.abspath(os.path.expanduser(name)))  # noqa: PTH100, PTH111 - keeps links


def open_input(path: Path) -> BinaryIO:
    """Opens any input for reading, unbuffered."""
    try:
        return path.open("rb", buffering=0)
    except (OSError, ValueError) as error:
        if isinstance(error, FileNotFoundError):
            cause = f"no such file. Check the path; a relative one starts at {Path.cwd()}"
        elif isinstance(error, OSError) and path.is_dir():
            cause = "this is a folder. Name a file in it"
        else:
            cause = f"cannot be read ({getattr(error, 'strerror', error)}). Check its permissions"
        raise InputError(f"{path}: {cause}.") from error


def matches(name: str) -> list[Path]:
    """The file of that very name, or else those that it matches as a pattern, in natural order."""
    if os.path.lexists(absolute(name)):
        return [absolute(name)]
    # Brackets are likelier to be part of a folder's name than a character class.
    pattern = os.path.expanduser(name)  # noqa: PTH111
    found = glob.glob(pattern.replace("[", "[[]")) or glob.glob(pattern)  # noqa: PTH207

    def natural(path: str) -> list[str | int]:
        parts = re.split(r"([0-9]+)", path)
        return [int(part) if k % 2 else part for k, part in enumerate(parts)]

    return [absolute(path) for path in sorted(found, key=natural)]


def expand(names: Iterable[str]) -> list[Path]:
    """Absolute paths, with patterns expanded. A missing file is left for its reader to report."""
    paths = []
    for name in names:
        found = matches(name)
        if not found and "*" in name and len(files_of(name)) < 2:
            raise InputError(f"{name}: no file matches. A relative path starts at {Path.cwd()}.")
        paths += found or [absolute(name)]
    return paths


def lengthen(file: BinaryIO, size: int) -> None:
    """Gives a new `file` its `size` without writing the zeros, which Windows otherwise does."""
    if sys.platform == "win32" and size > file.seek(0, 2):
        import ctypes
        import msvcrt

        handle, returned = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno())), ctypes.c_ulong()
        control = ctypes.windll.kernel32.DeviceIoControl
        control(handle, _SET_SPARSE, None, 0, None, 0, ctypes.byref(returned), None)
        file.seek(size - 1)
        file.write(b"\0")
    else:
        file.truncate(file.seek(size))
