"""The settings of `task=maz`."""

from collections.abc import Sequence
from dataclasses import dataclass

from seisml.schema import setting
from seisml.stages.stacking.settings import StackingSettings


@dataclass(frozen=True)
class MazSettings(StackingSettings):
    inputs: tuple[str, ...] | tuple[tuple[str, ...], ...] = setting(
        (), "For each azimuth, a stack, a file of gathers, or a list of offset volumes.", path=True
    )

    def intermediates(self, folds: Sequence[int]) -> float:
        azimuths = len(self.inputs)
        prepared_offsets = 1.3 * sum(folds) + 16 if sum(folds) > azimuths else 0
        return 3 * azimuths + prepared_offsets
