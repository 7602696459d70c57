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

    @property
    def needs_lightning(self) -> bool:
        is_classical = self.methods(is_prestack=False).stack == "classical"
        return (
            self.segments or not is_classical or bool(self.logger.active.keys() - {"tensorboard"})
        )

    def intermediates(self, folds: Sequence[int]) -> float:
        """Fields at the nodes count as a third of a volume."""
        azimuths, layers = len(self.inputs), sum(folds) / max(len(self.inputs), 1)
        each = azimuths * (self.keeps_medians + (1 + self.keeps_medians) / 3) + 2.2
        return layers * each + 1 + 16 * (layers > 1)
