"""The settings of `task=maz`."""

from collections.abc import Sequence
from dataclasses import dataclass

from seisml.errors import InputError
from seisml.io.segy.sectors import split_into_sectors
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.schema import setting
from seisml.stages.stacking.settings import StackingSettings


@dataclass(frozen=True)
class Sectors:
    """The settings by which one file of gathers is split into azimuths."""

    byte: int | None = setting(
        None,
        "The trace header byte of the sector, or of the azimuth in degrees. null takes the "
        "direction from source to receiver, or else the only word that tells equal offsets apart.",
        low=1,
        high=239,
    )
    count: int | None = setting(
        None,
        "The number of sectors, the first centred on north. null takes each value for a sector if "
        "there are at most 12, and otherwise makes 4.",
        low=2,
        high=36,
    )


@dataclass(frozen=True)
class MazSettings(StackingSettings):
    inputs: tuple[str, ...] | tuple[tuple[str, ...], ...] = setting(
        (), "For each azimuth, a stack, a file of gathers, or a list of offset volumes.", path=True
    )
    sectors: Sectors = Sectors()

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        if len(volumes) == 1 and volumes[0].is_gathers:
            return Survey(split_into_sectors(volumes[0], self.sectors.byte, self.sectors.count))
        if self.sectors != Sectors():
            raise InputError("sectors applies only to one file of gathers. Remove it.")
        return Survey(volumes)

    @property
    def needs_lightning(self) -> bool:
        is_classical = self.methods(is_prestack=False).stack == "classical"
        return (
            self.segments or not is_classical or bool(self.logger.active.keys() - {"tensorboard"})
        )

    def intermediates(self, folds: Sequence[int]) -> float:
        """Fields at the nodes count as a third of a volume."""
        azimuths = len(self.inputs) if len(self.inputs) > 1 else len(folds)
        layers = sum(folds) / max(azimuths, 1)
        each = azimuths * (self.keeps_medians + (1 + self.keeps_medians) / 3) + 2.2
        return layers * each + 1 + 16 * (layers > 1)
