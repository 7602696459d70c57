"""The settings of the stages that align, weigh and stack."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.settings import Dips, Median, RunSettings
from seisml.training.settings import ModelSettings

Extra = Literal[
    "plain",
    "dips",
    "shifts",
    "confidence",
    "prepared",
    "attributes",
    "probabilities",
    "weights",
    "maps",
]


@dataclass(frozen=True)
class Gain:
    power: float = setting(0.0, "amplitudes are multiplied by depth to this power", low=0, high=5)
    factors: tuple[float, ...] | None = setting(
        None, "a factor for each input, -1 to flip it; null: rescale only one that is far off"
    )


@dataclass(frozen=True)
class NearDips(Dips):
    """Over the two traces that the filters reach, a reflector is as good as plane."""

    steering: Literal["central", "full"] = setting(
        "central", "follow the plane through the centre trace, or the dips trace by trace"
    )


@dataclass(frozen=True)
class Align:
    passes: int = setting(2, "times that shifts are measured and applied; 0: none", low=0, high=10)
    search: float | None = setting(None, f"largest shift, {UNIT}; null: 1 period", positive=True)
    window: float | None = setting(
        None, f"length of the correlation, {UNIT}; null: 2.5 periods", positive=True
    )
    radius: int = setting(2, "traces each way in the correlation", low=0, high=20)
    strength: float = setting(0.7, "a strong event's energy over that around it", low=0, high=5)
    min_confidence: float = setting(0.3, "least correlation at a pick", low=0, high=1)
    stepout: int = setting(6, "radius of the shifts' steered median, in traces", low=0, high=16)


@dataclass(frozen=True)
class Attribute:
    kind: Literal["signal_over_noise", "similarity"] = setting(
        "signal_over_noise", "the measure of each stack's local quality"
    )
    window: float | None = setting(
        None, f"its length, {UNIT}; null: 1.5 periods, 3 for similarity", positive=True
    )
    radius: int = setting(4, "traces each way that it spans", low=0, high=20)


@dataclass(frozen=True)
class Model(ModelSettings):
    classes: int = setting(16, "classes of the quantizer", low=2, high=256)
    hidden: int = setting(32, "hidden units of the perceptron", low=1, high=1024)
    smoothing: float = setting(4.0, "how far the perceptron softens the segments' edges", low=0)
    samples: int = setting(40_000, "places drawn for training and validation", low=100)


@dataclass(frozen=True)
class Stack:
    rejection: float = setting(0.0, "weights below this share of the best are 0", low=0, high=1)
    source: Literal["aligned", "prepared"] = setting(
        "aligned", "weigh the aligned stacks, or the prepared ones, which are also filtered"
    )


@dataclass(frozen=True)
class Denoise:
    radius: int = setting(2, "radius of the final adaptive filter; 0: none", low=0, high=8)


@dataclass(frozen=True)
class Offsets:
    range: tuple[float, float] | None = setting(None, "the absolute offsets to stack, inclusive")
    bin: float | None = setting(None, "width of an offset class, for unbinned gathers", low=1)
    values: tuple[float, ...] | None = setting(None, "offsets of the volumes; null: from headers")


@dataclass(frozen=True)
class StackingSettings(RunSettings):
    """The models learn inside `window`, and the maps average over it. Everything is stacked."""

    save: tuple[Extra, ...] = setting((), "further volumes, or maps, to write")
    reference: Literal["others", "all"] = setting(
        "others", "compare each stack with the mean of the others, or of all"
    )
    window: WindowSettings = WindowSettings()
    gain: Gain = Gain()
    dips: NearDips = NearDips()
    median: Median = Median()
    align: Align = Align()
    attribute: Attribute = Attribute()
    model: Model = Model("uvq")
    stack: Stack = Stack()
    denoise: Denoise = Denoise()
    offsets: Offsets = Offsets()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain.factors and 0 in self.gain.factors:
            raise InputError("gain.factors holds a 0. To leave a stack out, drop it from inputs.")
        if self.offsets.range and not 0 <= self.offsets.range[0] <= self.offsets.range[1]:
            raise InputError("offsets.range must be [near,far], two absolute offsets.")
