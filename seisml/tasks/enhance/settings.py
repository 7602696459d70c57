"""The settings of `task=enhance`."""

from collections.abc import Sequence
from dataclasses import dataclass

from seisml.errors import InputError
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.schema import setting
from seisml.stages.steps.settings import (
    PARTITION_STEPS,
    STEP_NAMES,
    StepSettings,
    check_steps,
    held_by,
)


@dataclass(frozen=True)
class EnhanceSettings(StepSettings):
    inputs: tuple[str, ...] = setting(
        (), "A stack, a file of gathers, or the partitions of one image.", path=True
    )
    steps: tuple[str, ...] = setting(
        ("dip_median",),
        f"The steps to apply, in order: {STEP_NAMES}. With none, only horizon is mapped.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.steps and not self.horizon:
            raise InputError(
                "steps is empty. Give at least one, such as steps=[dip_median], or set horizon= "
                "to make a map of the input alone."
            )
        check_steps("steps", self.steps)

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        if len(self.inputs) > 1 and not self.takes_partitions:
            raise InputError(
                f"task=enhance takes one input, and got {len(self.inputs)}. Run each, or start "
                "with steps=[align,stack] if they are partitions of one image."
            )
        return Survey(volumes)

    @property
    def takes_partitions(self) -> bool:
        return bool(self.steps) and self.steps[0] in PARTITION_STEPS

    @property
    def has_models(self) -> bool:
        return "denoise" in self.steps and self.preset != "classical"

    def intermediates(self, folds: Sequence[int]) -> float:
        return held_by(self.steps, sum(folds))
