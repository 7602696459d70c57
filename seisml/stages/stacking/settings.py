"""The settings of the stages that align, weigh and stack."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.network_settings import StackingNetwork
from seisml.stages.settings import STEERING, Dips, Median, RunSettings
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
    """The settings of the inputs' gains."""

    power: float = setting(
        0.0, "Amplitudes are multiplied by time or depth to this power.", low=0, high=5
    )
    factors: tuple[float, ...] | None = setting(
        None,
        "A factor for each input; -1 flips its polarity. null rescales only an input whose "
        "amplitude is far from the others'.",
    )


@dataclass(frozen=True)
class NearDips(Dips):
    """Over the two traces that the filters reach, a reflector is as good as plane."""

    steering: Literal["central", "full"] = setting("central", STEERING)


@dataclass(frozen=True)
class Align:
    """The settings by which the stacks are aligned."""

    method: Literal["joint", "picks"] | None = setting(
        None,
        "joint solves the shifts of all stacks together, and picks follows the paper. null is "
        "joint, unless reference=all.",
    )
    passes: int = setting(
        2,
        "How often the shifts are measured and applied. 0 aligns and ties nothing.",
        low=0,
        high=10,
    )
    search: float | None = setting(
        None, f"The largest shift between two stacks, {UNIT}. null is one period.", positive=True
    )
    window: float | None = setting(
        None, f"Length of the correlation window, {UNIT}. null is 2.5 periods.", positive=True
    )
    radius: int = setting(
        2,
        "Half-width of the correlation window, in traces. The joint method widens it by itself "
        "where the stacks correlate poorly.",
        low=0,
        high=20,
    )
    strength: float = setting(
        0.7,
        "Shifts are picked at events with this much of the energy around them, or more.",
        low=0,
        high=5,
    )
    min_confidence: float = setting(
        0.3, "Picks with a lower correlation than this are not used.", low=0, high=1
    )
    stepout: int = setting(
        6, "Radius of the median that removes wrong picks, in traces.", low=0, high=16
    )


@dataclass(frozen=True)
class Tie:
    """What the joint alignment removes beside the shifts, as far as the data show it clearly."""

    gains: bool | None = setting(
        None,
        "Give the stacks one gain at every time. null is true, unless gain.factors is set.",
    )
    wavelets: bool = setting(
        True, "Give the stacks one wavelet, to which each gives the bands in which it is good."
    )
    lateral: bool = setting(True, "Move the stacks sideways to their mean position.")


@dataclass(frozen=True)
class Attribute:
    """The settings of the measure of each stack's quality."""

    kind: Literal["weight", "signal_over_noise", "similarity"] = setting(
        "weight",
        "The measure of each stack's local quality, from which the segments are learned. weight "
        "is its share of the classical stack.",
    )
    window: float | None = setting(
        None,
        f"Length of the window in which quality is measured, {UNIT}. null is 1, 1.5 or 3 periods, "
        "in the order of the kinds.",
        positive=True,
    )
    radius: int | None = setting(
        None,
        "Half-width of that window, in traces. null follows noise_length for weights, and is "
        "otherwise 4.",
        low=0,
        high=20,
    )


@dataclass(frozen=True)
class Model(ModelSettings):
    """The settings of the quantizer and the perceptron."""

    classes: int = setting(16, "How many classes the vector quantizer finds.", low=2, high=256)
    hidden: int = setting(32, "The number of hidden units in the perceptron.", low=1, high=1024)
    smoothing: float = setting(
        4.0, "How far the perceptron softens the edges between segments. 0 keeps them hard.", low=0
    )
    samples: int = setting(
        40_000, "How many places are drawn to train and validate those two.", low=100
    )


@dataclass(frozen=True)
class Stack:
    """The settings of the weighted stack."""

    method: Literal["learned", "classical", "segments"] | None = setting(
        None,
        "classical weighs by the local noise, learned adds the network's correction to that, and "
        "segments weighs by class as in the paper. null is learned for stacks, classical for "
        "pre-stack data or without the spectral filter, and segments if rejection or source is "
        "set.",
    )
    rejection: float = setting(
        0.0, "In each class, weights below this share of the largest become 0.", low=0, high=1
    )
    source: Literal["aligned", "prepared"] = setting(
        "aligned", "Which stacks are weighed: the aligned ones, or those after the median too."
    )


@dataclass(frozen=True)
class Denoise:
    """The settings of the filter after that stack."""

    method: Literal["spectral", "steered"] | None = setting(
        None,
        "The final filter: a Wiener filter in local 3D spectra, or an adaptive mean along the "
        "dips. null is spectral, but steered for pre-stack data and with stack.method=segments.",
    )
    radius: int = setting(
        2,
        "Radius of the steered filter, in traces; the spectral one's windows are 12 times as "
        "wide. 0 filters nothing.",
        low=0,
        high=8,
    )


@dataclass(frozen=True)
class Offsets:
    """The settings of pre-stack inputs."""

    range: tuple[float, float] | None = setting(
        None, "The least and the largest absolute offset to stack. Inclusive. null takes all."
    )
    bin: float | None = setting(
        None, "Width of an offset class, for gathers whose offsets are not binned.", low=1
    )
    values: tuple[float, ...] | None = setting(
        None, "The offset of each offset volume. null reads them from the headers."
    )


class Methods(NamedTuple):
    """What the three `method` settings come to for a run's inputs."""

    align: Literal["joint", "picks"]
    stack: Literal["learned", "classical", "segments"]
    denoise: Literal["spectral", "steered"] | None


@dataclass(frozen=True)
class StackingSettings(RunSettings):
    """The models learn inside `window`, and the maps average over it. Everything is stacked."""

    save: tuple[Extra, ...] = setting((), "Further volumes, or maps, to write.")
    reference: Literal["others", "all"] = setting(
        "others", "Each stack is compared with the mean of the others, or with the mean of all."
    )
    noise_length: float | None = setting(
        None,
        "How many neighbouring traces hold one independent sample of the noise. It sets the "
        "windows for shifts and weights. null measures it.",
        low=1,
        high=40,
    )
    segments: bool = setting(
        True, "Train the vector quantizer and the perceptron, and write their two volumes."
    )
    window: WindowSettings = WindowSettings()
    gain: Gain = Gain()
    dips: NearDips = NearDips()
    median: Median = Median()
    align: Align = Align()
    tie: Tie = Tie()
    attribute: Attribute = Attribute()
    model: Model = Model("uvq")
    stack: Stack = Stack()
    denoise: Denoise = Denoise()
    network: StackingNetwork = StackingNetwork()
    offsets: Offsets = Offsets()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain.factors and 0 in self.gain.factors:
            raise InputError("gain.factors holds a 0. To leave a stack out, drop it from inputs.")
        if self.offsets.range and not 0 <= self.offsets.range[0] <= self.offsets.range[1]:
            raise InputError("offsets.range must be [near,far], two absolute offsets.")
        methods = self.methods(is_prestack=False)
        if not self.segments and (methods.stack == "segments" or "probabilities" in self.save):
            raise InputError(
                "Stacking by class, and save=[probabilities], need the segments. Set segments=true."
            )
        if methods.stack == "learned" and methods.denoise != "spectral":
            raise InputError(
                "stack.method=learned corrects the result of the spectral filter. Leave denoise.* "
                "as they are, or set stack.method=classical."
            )
        if methods.stack == "segments" and methods.denoise == "spectral":
            raise InputError(
                "stack.method=segments takes denoise.method=steered. Set that, or null."
            )
        if self.network.name in (self.model.name, "mlp"):
            raise InputError(f"network.name={self.network.name} is another model's. Change it.")

    @property
    def keeps_medians(self) -> bool:
        """Whether a later stage reads the stacks after their steered median."""
        picks = self.methods(is_prestack=False).align == "picks" and self.align.passes
        used = self.stack.source == "prepared" or self.attribute.kind != "weight"
        return bool(picks or (used and self.median.radius))

    @property
    def ties_gains(self) -> bool:
        """Whether the tie may change the stacks' gains."""
        return self.gain.factors is None if self.tie.gains is None else self.tie.gains

    def methods(self, is_prestack: bool) -> Methods:
        """Returns the methods that the settings choose, for input that `is_prestack` or not.

        A Wiener filter dims weak events in strong noise, which would change their AVO.
        """
        stack = self.stack.method
        if stack is None and (self.stack.rejection or self.stack.source == "prepared"):
            stack = "segments"
        is_gentle = stack == "segments" or (is_prestack and stack != "learned")
        denoise = self.denoise.method or ("steered" if is_gentle else "spectral")
        learns = denoise == "spectral" and self.denoise.radius and not is_prestack
        return Methods(
            self.align.method or ("picks" if self.reference == "all" else "joint"),
            stack or ("learned" if learns else "classical"),
            denoise if self.denoise.radius else None,
        )
