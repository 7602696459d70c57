"""The settings of `task=offsets`."""

from dataclasses import dataclass
from typing import Literal

from seisml.schema import setting
from seisml.stages.matching.settings import MatchingSettings


@dataclass(frozen=True)
class OffsetsSettings(MatchingSettings):
    inputs: tuple[str, ...] = setting((), "angle stacks, or one file of gathers", path=True)
    target: float | str | None = setting(None, "the input, or the offset, to match to", path=True)
    bin: float | None = setting(None, "width of an offset class, for unbinned gathers", low=1)
    restore: bool = setting(True, "give each input its own average amplitude back")
    save: tuple[Literal["maps"], ...] = setting((), "further outputs")
