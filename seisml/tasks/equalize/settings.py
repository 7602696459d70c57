"""The settings of `task=equalize`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from seisml.io.surfaces.window import WindowSettings
from seisml.schema import setting
from seisml.stages.change.dates import years_of
from seisml.stages.matching.settings import Change, MatchingSettings, Shifts
from seisml.stages.settings import WellSettings


@dataclass(frozen=True)
class EqualizeSettings(MatchingSettings):
    base: str | None = setting(
        None, "The base survey, to which the monitors are matched.", path=True
    )
    monitor: tuple[str, ...] = setting((), "The monitor survey, or a list of them.", path=True)
    dates: tuple[int | float | str, ...] = setting(
        (), "The date of each monitor, as 2004, 2004-09 or 2004-09-30, from the earliest."
    )
    earlier: str | None = setting(
        None,
        "The folder of a finished run on the first of these monitors. They keep its operators and "
        "networks, and only the others are fitted.",
        path=True,
    )
    wells: WellSettings = WellSettings()
    shifts: Shifts = Shifts()
    change: Change = Change()
    save: tuple[Literal["time_strain", "confidence", "maps", "increments"], ...] = setting(
        (), "Further volumes, or maps, to write. increments are the changes from date to date."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.monitor:
            years_of(self.dates, len(self.monitor))

    @property
    def years(self) -> list[float]:
        return years_of(self.dates, len(self.monitor))

    @property
    def learns_change(self) -> bool:
        return self.change.method == "learned" or (self.change.method, self.preset) == (
            None,
            "default",
        )

    @property
    def measures_only(self) -> bool:
        has_window = self.window != WindowSettings() or self.horizons
        return not (self.stages or has_window or self.preset == "published")

    def intermediates(self, folds: Sequence[int]) -> float:
        # Each monitor is kept matched, with its inversion, until all have been solved together.
        return 4 + 4.5 * len(self.monitor)

    def input_names(self) -> dict[str, Any]:
        return {"base": self.base, "monitor": self.monitor}
