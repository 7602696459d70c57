"""The settings of the stages that classify waveforms."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.settings import RunSettings, WellSettings
from seisml.training.settings import ModelSettings

MOST_CLASSES = 256
"""The most classes. It bounds the maps of each class, and no legend could show more."""


@dataclass(frozen=True)
class Model(ModelSettings):
    """The settings of the model that finds the classes."""

    rows: int = setting(
        1,
        "The rows of the self-organizing map. With 1 its classes lie on a line, and with more "
        "on a sheet.",
        low=1,
    )
    samples: int = setting(
        30_000, "How many sub-cubes are drawn for training and validation.", low=100
    )
    most_classes: int = setting(
        12, "The largest number of classes that classes=auto tries.", low=3, high=40
    )


@dataclass(frozen=True)
class Waveforms:
    """The settings of classes that modelled waveforms give."""

    file: str | None = setting(
        None,
        "Modelled waveforms, as CSV or SEG-Y. Giving them selects the supervised mode.",
        path=True,
    )
    top: float | None = setting(
        None,
        f"Where the window starts in the modelled waveforms, {UNIT}. null is their first sample.",
    )
    class_byte: int = setting(
        189, "The trace header byte that holds each modelled waveform's class.", low=1, high=237
    )
    gain: float | None = setting(
        None, "The factor that puts the modelled waveforms on the survey's scale. null fits it."
    )


@dataclass(frozen=True)
class Wells(WellSettings):
    """The settings of the wells, which test or anchor the classes."""

    anchor: bool = setting(
        False,
        "Take the classes from the waveforms at the wells, which is the semi-controlled mode.",
    )


@dataclass(frozen=True)
class ClassificationSettings(RunSettings):
    """The settings of a facies run."""

    window: WindowSettings = WindowSettings()
    classes: int | Literal["auto"] = setting(
        8,
        "How many classes the automatic mode finds. auto chooses on held-out data.",
        low=2,
        high=MOST_CLASSES,
    )
    subcube: tuple[int, int] = setting(
        (3, 3),
        "The inlines and crosslines that make up the object of each trace. Both are odd.",
        low=1,
        high=31,
    )
    follow: bool = setting(
        True,
        "Sub-cubes follow the horizon. With false they stay flat, so that dip is part of the "
        "waveform.",
    )
    samples: int | None = setting(
        None,
        "How many samples an object has across the window. null keeps the data's own interval.",
        low=1,
        high=2000,
    )
    measure: Literal["mix", "l2", "l1", "average", "correlation", "spectrum"] = setting(
        "mix", "How two objects are compared."
    )
    neighbours: bool | None = setting(
        None,
        "Classify single waveforms, with a prior that neighbouring traces share a class. The "
        "sub-cubes then only give the first classes. null is true, but false for single traces, "
        "flat sub-cubes, or a model of your own.",
    )
    rescale: bool | None = setting(
        None,
        "In infer, scale the inputs to the RMS of the training data. null does so if they "
        "differ by a factor of 2.",
    )
    save: tuple[Literal["class_maps"], ...] = setting(
        (), "class_maps also writes a map for each class."
    )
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
        if self.neighbours and not self.follow:
            raise InputError(
                "neighbours=true cannot see dip, which follow=false asks for. Choose one."
            )

    @property
    def uses_neighbours(self) -> bool:
        """Whether neighbouring traces have a say in a trace's class."""
        is_shipped = (self.model._target_ or "seisml.").startswith("seisml.")
        usually = self.follow and self.subcube != (1, 1) and is_shipped
        return usually if self.neighbours is None else self.neighbours

    @property
    def mode(self) -> str:
        """The paper's name for where the classes come from."""
        if self.waveforms.file:
            return "supervised"
        return "semi-controlled" if self.wells.anchor else "automatic"
