"""Checks that what a run will write fits on its disks."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from seisml.errors import ResumableError


@dataclass
class DiskBudget:
    """`spills` is the most that `scratch` will hold. What is there already counts as room."""

    results: Path
    scratch: Path
    spills: float

    def __post_init__(self) -> None:
        self._together = self.results.stat().st_dev == self.scratch.stat().st_dev
        held = [_held_bytes(folder) for folder in (self.results, self.scratch)]
        self._room = shutil.disk_usage(self.results).free + held[0] + held[1] * self._together
        self._needed = self.spills if self._together else 0.0
        if not self._together:
            _require(
                self.scratch.parent, self.spills, shutil.disk_usage(self.scratch).free + held[1]
            )

    def reserve(self, size: float) -> None:
        self.require(size)
        self._needed += size

    def require(self, size: float) -> None:
        """That `size` more would fit."""
        _require(self.results.parents[1], self._needed + size, self._room)


def _held_bytes(folder: Path) -> int:
    """Files are made at full size but sparse, so their blocks count and not their length."""
    states = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum(512 * getattr(state, "st_blocks", state.st_size // 512) for state in states)


def _require(place: Path, needed: float, room: float) -> None:
    if needed > room:
        raise ResumableError(
            f"{place}: the run needs at least {needed / 1e9:.3g} GB there, and {room / 1e9:.3g} GB "
            "is free. Free some space, or choose another out or scratch. The figure is partly an "
            "estimate; check_disk=false overrules it."
        )
