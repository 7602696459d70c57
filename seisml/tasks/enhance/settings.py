"""The settings of `task=enhance`."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.io.window import WindowSettings
from seisml.schema import setting
from seisml.tasks.settings import Dips, Median, RunSettings


@dataclass(frozen=True)
class EnhanceSettings(RunSettings):
    """Samples outside `window` pass unchanged."""

    inputs: tuple[str, ...] = setting((), "one stack or 2D line", path=True)
    steps: tuple[Literal["dip_median"], ...] = setting(("dip_median",), "what to apply, in order")
    window: WindowSettings = WindowSettings()
    dips: Dips = Dips()
    median: Median = Median()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.inputs) > 1:
            raise InputError(f"task=enhance takes one input, and got {len(self.inputs)}. Run each.")
        if not self.steps:
            raise InputError("steps is empty. Give at least one, such as steps=[dip_median].")
