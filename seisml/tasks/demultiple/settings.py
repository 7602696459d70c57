"""The settings of `task=demultiple`."""

from dataclasses import dataclass

from seisml.errors import InputError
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.inputs) > 1:
            raise InputError(
                f"task=demultiple takes one input, and got {len(self.inputs)}. Run each."
            )
