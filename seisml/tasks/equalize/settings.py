"""The settings of `task=equalize`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from seisml.schema import setting
from seisml.stages.matching.settings import Change, MatchingSettings, Shifts


@dataclass(frozen=True)
class EqualizeSettings(MatchingSettings):
    base: str | None = setting(
        None, "The base survey, to which the monitors are matched.", path=True
    )
    monitor: tuple[str, ...] = setting((), "The monitor survey, or a list of them.", path=True)
    shifts: Shifts = Shifts()
    change: Change = Change()
    save: tuple[Literal["time_strain", "confidence", "maps"], ...] = setting(
        (), "Further volumes, or maps, to write."
    )

    @property
    def learns_change(self) -> bool:
        return self.change.method == "learned" or (self.change.method, self.preset) == (
            None,
            "default",
        )

    def intermediates(self, folds: Sequence[int]) -> float:
        return 4.5

    def input_names(self) -> dict[str, Any]:
        return {"base": self.base, "monitor": self.monitor}
