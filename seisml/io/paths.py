"""Input paths as users give them."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from seisml.errors import InputError


def absolute(name: str) -> Path:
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
        if not found and "*" in name:
            raise InputError(f"{name}: no file matches. A relative path starts at {Path.cwd()}.")
        paths += found or [absolute(name)]
    return paths
