"""The settings that `task=equalize` and `task=offsets` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.settings import RunSettings
from seisml.training.settings import ModelSettings

StageName = Literal["phase", "statics", "trend", "local_gain", "wiener", "local_wiener"]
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


@dataclass(frozen=True)
class Holdout:
    share: float | None = setting(
        0.2, "the window's deepest share; null: its last two sub-windows", low=0.05, high=0.5
    )
    guard: float | None = setting(None, f"the gap above that, {UNIT}; null: a period", low=0)
    judge: bool = setting(True, "drop a stage that does not lower the NRMS there")
    min_gain: float = setting(0.005, "by at least this fraction", low=0, high=1)
    min_network_gain: float = setting(
        0.05, "the same for a network, whose training that block also stops", low=0, high=1
    )


@dataclass(frozen=True)
class Search:
    bulk: float | None = setting(
        None, f"largest bulk shift, {UNIT}; null: 4 periods", positive=True
    )
    statics: float | None = setting(None, "largest static; null: half a period", positive=True)


@dataclass(frozen=True)
class Wiener:
    length: float | None = setting(
        None, f"of the global filter, {UNIT}; null: 1 or 2 periods, as judged", positive=True
    )
    neighbours: bool = setting(True, "may also filter the neighbouring traces")
    slow_terms: bool = setting(True, "may change linearly with time")
    damping: float = setting(1e-4, "toward no change, as a share of the power", low=1e-6, high=1)


@dataclass(frozen=True)
class Model(ModelSettings):
    residual: bool = setting(True, "learn a correction, without biases, not the whole trace")
    loss: Literal["nrms", "mse"] = setting("nrms", "mse shrinks the result where there is noise")
    subwindow: int = setting(100, "samples in a training sub-window", low=8)
    overlap: float = setting(0.5, "of one sub-window with the next", low=0, high=0.95)
    windows: int = setting(2000, "most sub-windows to train on", low=4)


@dataclass(frozen=True)
class Tcn:
    layers: int = setting(4, "dilated layers", low=1, high=10)
    channels: int = setting(12, "in each", low=1, high=256)
    kernel: int = setting(3, "taps in each", low=2, high=9)
    causal: bool = setting(False, "see only earlier samples")
    attributes: tuple[Attribute, ...] = setting(("neighbours", "time_ramp"), "further inputs")


@dataclass(frozen=True)
class Mlp:
    window: float | None = setting(
        None, f"the running window, {UNIT}; null: the wavelet's length", positive=True
    )
    hidden: int = setting(32, "neurons in the hidden layer", low=1, high=1024)
    annealing: int = setting(0, "trials of very fast simulated annealing before training", low=0)
    attributes: tuple[Attribute, ...] = setting(("neighbours", "time_ramp"), "further inputs")


@dataclass(frozen=True)
class Custom:
    module: str | None = setting(None, "for model=custom: your Equalizer, as module:Class")
    attributes: tuple[Attribute, ...] = setting((), "its further inputs")


@dataclass(frozen=True)
class Finetune:
    steps: int = setting(15, "of Adam, for each trace's own TCN; 0: none", low=0)
    learning_rate: float = setting(0.001, "their size", positive=True, high=1)


@dataclass(frozen=True)
class Shifts:
    search: float | None = setting(
        None, f"largest remaining time shift, {UNIT}; null: 1.5 periods", positive=True
    )
    window: float | None = setting(
        None, "over which it is measured; null: 4 periods", positive=True
    )
    radius: int = setting(3, "and traces each way", low=0, high=20)
    min_confidence: float = setting(0.5, "interpolate below this correlation", low=0, high=1)


@dataclass(frozen=True)
class MatchingSettings(RunSettings):
    """Operators are designed in `window`. `reservoir` serves the QC alone."""

    window: WindowSettings = WindowSettings()
    horizons: tuple[str, ...] = setting((), "key horizons: design only around them", path=True)
    around: float | None = setting(
        None, f"how far above and below each, {UNIT}; null: 25 samples", positive=True
    )
    reservoir: WindowSettings = WindowSettings()
    stages: tuple[StageName, ...] = setting(
        ("phase", "statics", "trend", "local_gain", "wiener", "local_wiener"),
        "the deterministic stages to try after the gain, in order",
    )
    sample_size: int = setting(2_000_000, "most samples to fit and judge on", low=10_000)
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
    def network(self) -> Model:
        """`model`, with the class that `custom.module` names."""
        if not self.custom.module:
            return self.model
        return replace(self.model, _target_=self.custom.module.replace(":", "."))

    def intermediates(self, folds: Sequence[int]) -> float:
        return 3
