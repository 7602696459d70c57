"""The settings of the stages that tie and sum surveys."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.schema import UNIT, setting
from seisml.stages.steps.settings import (
    PARTITION_STEPS,
    STEP_NAMES,
    StepSettings,
    check_steps,
)


@dataclass(frozen=True)
class Tie:
    phase: bool = setting(True, "match polarity, phase and bulk shift")
    search: float | None = setting(
        None, f"largest bulk shift, {UNIT}; null: 4 periods", positive=True
    )
    min_correlation: float = setting(0.12, "an overlap below this ties nothing", low=0, high=1)
    gains: tuple[float, ...] | None = setting(
        None, "a factor for each survey; null: from the overlaps", positive=True
    )
    shifts: bool = setting(True, "align the residual shifts")
    reach: float = setting(25.0, "traces over which they fade past an overlap", low=1)
    check_domain: bool = setting(True, "refuse text headers that mix time and depth")


@dataclass(frozen=True)
class Coverage:
    polygons: tuple[str, ...] = setting((), "full fold of each survey, or 'none'", path=True)
    fold_maps: tuple[str, ...] = setting((), "or its fold, as a horizon file", path=True)
    taper: float = setting(6.0, "traces over which a survey fades in at its edge", low=0)


@dataclass(frozen=True)
class Semblance:
    follow: Literal["dips", "flat"] = setting("dips", "how its window lies")
    radius: int = setting(3, "traces each way", low=1, high=7)
    window: float | None = setting(None, f"its length, {UNIT}; null: a period", positive=True)
    power: float = setting(2.0, "the weight is the semblance to this power", low=0, high=16)


@dataclass(frozen=True)
class Denoise:
    radius: int = setting(
        3, "of the smoothing, as strong as the overlaps allow; 0: off", low=0, high=8
    )


@dataclass(frozen=True)
class MergingSettings(StepSettings):
    prepare: tuple[str, ...] = setting((), "steps for each survey, before the merge")
    steps: tuple[str, ...] = setting((), f"steps after it: {STEP_NAMES}")
    tie: Tie = Tie()
    coverage: Coverage = Coverage()
    semblance: Semblance = Semblance()
    denoise: Denoise = Denoise()
    save: tuple[Literal["semblance", "weights", "matched"], ...] = setting((), "further volumes")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_steps("prepare", self.prepare)
        check_steps("steps", self.steps)
        if wrong := [step for step in self.steps if step in PARTITION_STEPS]:
            raise InputError(f"steps: {wrong[0]} comes before the merge. Move it to prepare=.")
        if "dip_parts" in self.prepare:
            raise InputError("prepare: dip_parts writes files. Move it to steps=.")
