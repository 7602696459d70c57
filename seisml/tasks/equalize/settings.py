"""The settings of `task=equalize`."""

from dataclasses import dataclass
from typing import Any, Literal

from seisml.schema import UNIT, setting
from seisml.tasks.matching.settings import MatchingSettings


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
class EqualizeSettings(MatchingSettings):
    base: str | None = setting(None, "the base survey", path=True)
    monitor: tuple[str, ...] = setting((), "the monitor survey, or several", path=True)
    shifts: Shifts = Shifts()
    save: tuple[Literal["time_strain", "confidence", "maps"], ...] = setting((), "further outputs")

    def input_names(self) -> dict[str, Any]:
        return {"base": self.base, "monitor": self.monitor}
