"""Measures of a whole survey, summed tile by tile."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.kernels.tables import to_host

_SNR_RANGE_DB = 60.0
"""The highest SNR that is reported."""


class Totals(TileResults):
    """Running sums in float64."""

    def add(self, name: str, block: Tensor) -> None:
        """Adds up the last three axes; any axes before them stay."""
        self.add_each({name: block})

    def add_each(self, blocks: Mapping[str, Tensor]) -> None:
        """As `add` for several names, with one wait for the device."""
        sums = [block.sum(dim=-1).to(torch.float64).sum(dim=(-2, -1)) for block in blocks.values()]
        for name, values in zip(blocks, to_host(sums), strict=True):
            self.add_to(name, values)


def snr_db(signal: float, noise: float) -> float:
    """The power of the truth over that of the error, once the estimate is scaled to fit it best.

    Pure noise scores 0 dB. Either power may be estimated at zero or less; the cap is 60 dB.
    """
    whole = max(max(signal, 0) + max(noise, 0), 1e-30)
    return 10 * math.log10(whole / max(noise, whole * 10 ** (-_SNR_RANGE_DB / 10)))


@dataclass(frozen=True)
class Removal:
    """What a filter took: its share of the energy, and its correlation with what was kept.

    That correlation, the leakage, is near 0 for noise and rises when signal goes too.
    """

    energy_share: float
    leakage: float

    @staticmethod
    def count(totals: Totals, before: Tensor, after: Tensor) -> None:
        removed = before - after
        totals.add("removal.removed", removed.square())
        totals.add("removal.kept", after.square())
        totals.add("removal.shared", removed * after)

    @classmethod
    def of(cls, totals: Totals) -> "Removal":
        removed, kept, shared = (
            float(totals[f"removal.{k}"]) for k in ("removed", "kept", "shared")
        )
        before = removed + kept + 2 * shared
        return cls(removed / max(before, 1e-30), shared / max(math.sqrt(removed * kept), 1e-30))

    def rows(self, step: str) -> list[tuple[str, str]]:
        return [
            (f"{step}: energy removed", f"{self.energy_share:.1%}"),
            (f"{step}: correlation of removed with kept", f"{self.leakage:.2f}"),
        ]
