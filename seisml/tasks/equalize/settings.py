"""The settings of `task=equalize`."""

from dataclasses import dataclass
from typing import Any, Literal

from seisml.schema import setting
from seisml.stages.matching.settings import MatchingSettings, Shifts


@dataclass(frozen=True)
class EqualizeSettings(MatchingSettings):
    base: str | None = setting(None, "the base survey", path=True)
    monitor: tuple[str, ...] = setting((), "the monitor survey, or several", path=True)
    shifts: Shifts = Shifts()
    save: tuple[Literal["time_strain", "confidence", "maps"], ...] = setting((), "further outputs")

    def input_names(self) -> dict[str, Any]:
        return {"base": self.base, "monitor": self.monitor}
