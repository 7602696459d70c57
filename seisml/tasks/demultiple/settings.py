"""The settings of `task=demultiple`."""

from collections.abc import Sequence
from dataclasses import dataclass

from seisml.errors import InputError
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import setting
from seisml.stages.settings import RunSettings
from seisml.stages.steps.settings import Radon


@dataclass(frozen=True)
class DemultipleSettings(RunSettings):
    """Samples outside `window` are all primaries."""

    inputs: tuple[str, ...] = setting(
        (), "One file of gathers whose primaries are flat.", path=True
    )
    radon: Radon = Radon()
    window: WindowSettings = WindowSettings()

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        if len(self.inputs) > 1:
            raise InputError(
                f"task=demultiple takes one input, and got {len(self.inputs)}. Run each."
            )
        return Survey(volumes)
