"""The settings that `task=equalize` and `task=offsets` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.settings import RunSettings
from seisml.training.settings import ModelSettings

StageName = Literal[
    "phase", "position", "statics", "trend", "local_gain", "wavelet", "wiener", "local_wiener"
]
Attribute = Literal[
    "neighbours",
    "time_ramp",
    "envelope",
    "quadrature",
    "weighted_phase",
    "cosine_phase",
    "weighted_frequency",
    "time",
    "horizon_time",
    "position",
]
FITTED = (
    "preset",
    "period",
    "stages",
    "search",
    "wiener",
    "model",
    "tcn",
    "mlp",
    "custom",
    "finetune",
)
"""The settings that a checkpoint's operators depend on."""
LEVEL = (
    "What is made as loud as in the base or target: the signal alone, which needs holdout.judge, "
    "or the RMS with its noise."
)


@dataclass(frozen=True)
class Holdout:
    """The settings by which a stage is judged on held-out samples."""

    share: float | None = setting(
        0.2,
        "The deepest share of the design window, which is held out. null takes its last two "
        "sub-windows.",
        low=0.05,
        high=0.5,
    )
    guard: float | None = setting(
        None,
        f"The gap between the fitted and the held-out part, {UNIT}. null is one period.",
        low=0,
    )
    judge: bool = setting(True, "Drop a stage that does not lower the NRMS of the held-out part.")
    min_gain: float = setting(
        0.005, "The fraction by which a stage must lower that NRMS to be kept.", low=0, high=1
    )
    min_network_gain: float = setting(
        0.05,
        "The fraction by which a network must lower it. It is larger, since the same data stop "
        "the network's training.",
        low=0,
        high=1,
    )


@dataclass(frozen=True)
class Search:
    """The largest shifts that the stages look for."""

    bulk: float | None = setting(
        None, f"The largest bulk shift to look for, {UNIT}. null is 4 periods.", positive=True
    )
    statics: float | None = setting(
        None,
        f"The largest static shift of one trace, {UNIT}. null is half a period.",
        positive=True,
    )


@dataclass(frozen=True)
class Wiener:
    """The settings of the least-squares filters."""

    length: float | None = setting(
        None,
        f"Length of the global matching filter, {UNIT}. null takes 1 or 2 periods, whichever is "
        "better on held-out data.",
        positive=True,
    )
    neighbours: bool = setting(True, "Let the global filter use the neighbouring traces too.")
    slow_terms: bool = setting(True, "Let the global filter change linearly with time.")
    damping: float = setting(
        1e-4,
        "How strongly the filter is held toward no change, as a share of the data's power.",
        low=1e-6,
        high=1,
    )


@dataclass(frozen=True)
class Model(ModelSettings):
    """The settings that all matching networks share."""

    residual: bool = setting(
        True, "The network learns a correction without biases, and not the whole trace."
    )
    loss: Literal["nrms", "mse"] = setting(
        "nrms",
        "What training minimises. mse shrinks the result where there is noise, and nrms does not.",
    )
    subwindow: int = setting(100, "The samples in one training sub-window.", low=8)
    overlap: float = setting(
        0.5, "The share of a sub-window that the next one overlaps.", low=0, high=0.95
    )
    windows: int = setting(2000, "The largest number of sub-windows to train on.", low=4)


@dataclass(frozen=True)
class Tcn:
    """The settings of the temporal convolutional network."""

    layers: int = setting(
        4, "The number of dilated layers in the temporal convolutional network.", low=1, high=10
    )
    channels: int = setting(12, "The number of channels in each of its layers.", low=1, high=256)
    kernel: int = setting(3, "The number of taps in each of its layers.", low=2, high=9)
    causal: bool = setting(False, "Let each output see only earlier samples.")
    attributes: tuple[Attribute, ...] = setting(
        ("neighbours", "time_ramp"), "What the network is given beside the trace itself."
    )


@dataclass(frozen=True)
class Mlp:
    """The settings of the window-to-sample perceptron."""

    window: float | None = setting(
        None,
        f"Length of the perceptron's running window, {UNIT}. null is the wavelet's length.",
        positive=True,
    )
    hidden: int = setting(
        32, "The number of neurons in the perceptron's hidden layer.", low=1, high=1024
    )
    annealing: int = setting(
        0, "How many trials of very fast simulated annealing come before training.", low=0
    )
    attributes: tuple[Attribute, ...] = setting(
        ("neighbours", "time_ramp"), "What the perceptron is given beside the trace itself."
    )


@dataclass(frozen=True)
class Custom:
    """The settings of a user's own matching network."""

    module: str | None = setting(
        None,
        "With model=custom, your own Equalizer, as module:Class. model._target_ does the same.",
    )
    attributes: tuple[Attribute, ...] = setting(
        (), "What your own network is given beside the trace itself."
    )


@dataclass(frozen=True)
class Finetune:
    """The settings of the fine-tuning of each trace's network."""

    steps: int = setting(
        15, "Steps of Adam that tune a copy of the network for each trace. 0 tunes nothing.", low=0
    )
    learning_rate: float = setting(0.001, "Adam's step size in that tuning.", positive=True, high=1)


@dataclass(frozen=True)
class Shifts:
    """The settings of the time shifts that remain after matching."""

    method: Literal["semiglobal", "trace"] = setting(
        "semiglobal",
        "semiglobal carries a shift in from the traces around, and trace follows it down each "
        "trace alone, which skips cycles under gas.",
    )
    search: float | None = setting(
        None,
        f"The largest time shift to look for after matching, {UNIT}. null is 2.5 periods, or "
        "1.5 for the method trace.",
        positive=True,
    )
    window: float | None = setting(
        None,
        f"Length of the window in which time shifts are measured, {UNIT}. null is 3 periods, "
        "or 4 for the method trace.",
        positive=True,
    )
    radius: int = setting(
        3,
        "Half-width of that window, in traces. Raise it when the shifts look noisy.",
        low=0,
        high=20,
    )
    min_confidence: float = setting(
        0.5,
        "Where the correlation is lower than this, the fine part of a time shift is interpolated.",
        low=0,
        high=1,
    )


@dataclass(frozen=True)
class Change:
    """The settings of the 4D change."""

    method: Literal["learned", "classical", "none"] | None = setting(
        None,
        "How the change is told from the noise. learned falls back to classical where that does "
        "better. null is learned, but classical with preset=classical or published.",
    )
    invert: bool = setting(
        True,
        "Invert for the change of velocity where a change stands out. Without that, it follows "
        "from the time shifts alone, and is blurred.",
    )
    phase: float | None = setting(
        None,
        "The phase of the base's wavelet, in degrees: 0 if an increase of impedance is a peak, and "
        "180 if it is a trough. null fits it to the strongest change.",
        low=-360,
        high=360,
    )
    remove_delay: bool = setting(
        True,
        "Take the delay out before the change is sought. With false, rock that is only late counts "
        "as changed too.",
    )
    epochs: int = setting(8, "Passes of the network over its examples.", low=1)
    share: float = setting(
        0.1,
        "The share of all samples that the probability assumes to have changed.",
        low=1e-4,
        high=0.5,
    )
    min_probability: float = setting(
        0.9,
        "A body is listed as an anomaly if it is at least this likely not to be noise.",
        low=0,
        high=1,
    )


@dataclass(frozen=True)
class MatchingSettings(RunSettings):
    """Operators are designed in `window`. `reservoir` serves the QC alone."""

    window: WindowSettings = WindowSettings()
    horizons: tuple[str, ...] = setting(
        (), "Files of key horizons. The operators are then designed only around them.", path=True
    )
    around: float | None = setting(
        None,
        f"How far above and below each key horizon to design, {UNIT}. null is 25 samples.",
        positive=True,
    )
    reservoir: WindowSettings = WindowSettings()
    stages: tuple[StageName, ...] = setting(
        (
            "phase",
            "position",
            "statics",
            "trend",
            "local_gain",
            "wavelet",
            "wiener",
            "local_wiener",
        ),
        "The deterministic stages to try after the gain, in order. In task=equalize, [] without a "
        "design window measures surveys that are matched already, and changes nothing.",
    )
    sample_size: int = setting(
        600_000,
        "The largest number of samples on which the stages are fitted and judged.",
        low=10_000,
    )
    level: Literal["signal", "rms"] = setting("signal", LEVEL)
    holdout: Holdout = Holdout()
    search: Search = Search()
    wiener: Wiener = Wiener()
    model: Model = Model("tcn")
    tcn: Tcn = Tcn()
    mlp: Mlp = Mlp()
    custom: Custom = Custom()
    finetune: Finetune = Finetune()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.preset == "published" and self.model.name == "wiener":
            raise InputError("preset=published is a network alone. Use model=tcn or model=mlp.")
        if self.custom.module and (self.model.name != "custom" or self.model._target_):
            raise InputError("custom.module goes with model=custom. Or give model._target_ alone.")
        if len(set(self.stages)) < len(self.stages):
            raise InputError(f"stages={list(self.stages)} repeats a stage. List each once.")

    @property
    def measures_only(self) -> bool:
        """Whether the inputs are matched already, so that nothing is fitted or applied."""
        return False

    @property
    def tries_network(self) -> bool:
        """Whether a network is trained after the deterministic stages."""
        return bool(self.network._target_) and not self.measures_only

    @property
    def network(self) -> Model:
        """`model`, with the class that `custom.module` names."""
        if not self.custom.module:
            return self.model
        return replace(self.model, _target_=self.custom.module.replace(":", "."))

    def intermediates(self, folds: Sequence[int]) -> float:
        return 3
