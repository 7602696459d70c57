"""The settings of the stages that classify waveforms."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.settings import RunSettings
from seisml.training.settings import ModelSettings

MOST_CLASSES = 256


@dataclass(frozen=True)
class Model(ModelSettings):
    rows: int = setting(1, "rows of the SOM; above 1 it is a sheet", low=1)
    samples: int = setting(30_000, "objects drawn for training and validation", low=100)
    most_classes: int = setting(12, "the most that classes=auto tries", low=3, high=40)


@dataclass(frozen=True)
class Waveforms:
    file: str | None = setting(
        None, "modelled waveforms, CSV or SEG-Y: the supervised mode", path=True
    )
    top: float | None = setting(None, f"where the window starts in them, {UNIT}; null: their start")
    class_byte: int = setting(
        189, "the SEG-Y header byte that numbers their class", low=1, high=237
    )
    gain: float | None = setting(None, "scales them to the survey; null: fitted")


@dataclass(frozen=True)
class Wells:
    file: str | None = setting(None, "a CSV of wells, with any classes and properties", path=True)
    anchor: bool = setting(False, "take the classes from the wells: the semi-controlled mode")


@dataclass(frozen=True)
class ClassificationSettings(RunSettings):
    window: WindowSettings = WindowSettings()
    classes: int | Literal["auto"] = setting(
        8, "how many, in the automatic mode", low=2, high=MOST_CLASSES
    )
    subcube: tuple[int, int] = setting(
        (3, 3), "odd numbers of inlines and crosslines", low=1, high=31
    )
    follow: bool = setting(True, "sub-cubes follow the horizon; false keeps them flat, to see dip")
    samples: int | None = setting(None, "across the interval; null: as the data", low=1, high=2000)
    measure: Literal["mix", "l2", "l1", "average", "correlation", "spectrum"] = setting(
        "mix", "how objects are compared"
    )
    rescale: bool | None = setting(
        None, "for infer: scale the inputs to the training RMS; null: if off by a factor 2"
    )
    save: tuple[Literal["class_maps"], ...] = setting((), "also export each class's own map")
    model: Model = Model("som")
    wells: Wells = Wells()
    waveforms: Waveforms = Waveforms()

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(size % 2 == 0 for size in self.subcube):
            raise InputError(f"subcube={list(self.subcube)} has no centre. Give odd sizes.")
        if self.model.rows > 1 and (
            self.model.name == "kmeans" or self.classes == "auto" or self.classes % self.model.rows
        ):
            raise InputError("model.rows needs model=som, and a multiple of it as classes.")
        if self.wells.anchor and self.waveforms.file:
            raise InputError("wells.anchor and waveforms.file both give the classes. Choose one.")
        if self.waveforms.gain == 0:
            raise InputError("waveforms.gain=0 would erase them. Give another, or null.")

    @property
    def mode(self) -> str:
        if self.waveforms.file:
            return "supervised"
        return "semi-controlled" if self.wells.anchor else "automatic"
