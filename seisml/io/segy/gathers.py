"""One file of gathers, each trace at its own offset."""

from dataclasses import dataclass

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.grid import ABSENT, Region
from seisml.io.segy.survey import Plane
from seisml.io.segy.volume import Floats, Volume


@dataclass(frozen=True)
class Gathers:
    """Blocks are (fold, inline, crossline, sample), by rising offset and zero past the fold."""

    volume: Volume

    @property
    def planes(self) -> list[Plane]:
        index = self.volume.index
        return [Plane(self.volume, index[..., k : k + 1], None) for k in range(index.shape[2])]

    def read(self, region: Region) -> Floats:
        return np.moveaxis(self.volume.read(region), 2, 0)

    def largest_offset(self, fewest: int) -> float:
        """Refuses a file without `fewest` distinct offsets in some gather."""
        volume = self.volume
        offsets = volume.trace_offsets[volume.index[volume.index != ABSENT]]
        distinct = len(np.unique(np.abs(offsets)))
        if not volume.is_gathers or min(distinct, volume.index.shape[2]) < fewest:
            raise InputError(
                f"{volume.path}: gathers with at least {fewest} offsets are needed, and it has a "
                f"fold of {volume.index.shape[2]} and {distinct} distinct offsets at byte "
                f"{volume.options.offset_byte}. Give gathers, or set segy.offset_byte."
            )
        return float(np.abs(offsets).max())
