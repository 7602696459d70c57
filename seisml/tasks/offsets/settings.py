"""The settings of `task=offsets`."""

from dataclasses import dataclass
from typing import Literal

from seisml.schema import setting
from seisml.stages.matching.settings import LEVEL, MatchingSettings


@dataclass(frozen=True)
class OffsetsSettings(MatchingSettings):
    inputs: tuple[str, ...] = setting((), "The angle stacks, or one file of gathers.", path=True)
    target: float | str | None = setting(
        None, "The angle stack, or the offset, to which the others are matched.", path=True
    )
    bin: float | None = setting(
        None, "Width of an offset class, for gathers whose offsets are not binned.", low=1
    )
    level: Literal["signal", "rms"] = setting("rms", LEVEL)
    restore: bool = setting(
        True, "Give each input its own average amplitude back, which keeps the average AVO."
    )
    save: tuple[Literal["maps"], ...] = setting((), "maps also writes each trace's measures.")
