"""The settings of `task=merge`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from seisml.errors import InputError
from seisml.io.mosaic import Mosaic, require_one_domain
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.schema import UNIT, setting
from seisml.tasks.steps.settings import MEMBER_STEPS, STEP_NAMES, StepSettings, check_steps, held_by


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
class MergeSettings(StepSettings):
    inputs: tuple[str, ...] | tuple[tuple[str, ...], ...] = setting(
        (), "for each survey a stack, gathers, or a list of partitions", path=True
    )
    grid: str | None = setting(None, "the input whose bins to use; null: the first", path=True)
    reference: str | None = setting(
        None, "the input whose polarity, time and amplitude to keep; null: the first", path=True
    )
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
        if wrong := [step for step in self.steps if step in MEMBER_STEPS]:
            raise InputError(f"steps: {wrong[0]} comes before the merge. Move it to prepare=.")
        if "dip_parts" in self.prepare:
            raise InputError("prepare: dip_parts writes files. Move it to steps=.")

    def intermediates(self, folds: Sequence[int]) -> float:
        members = max(max(folds), *(len(e) for e in self.inputs if not isinstance(e, str)), 1)
        return max(
            2.4 * len(self.inputs) + 2,
            len(self.inputs) + held_by((*self.prepare, "stack"), members),
        )

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        remaining = iter(volumes)
        sizes = [1 if isinstance(entry, str) else len(entry) for entry in self.inputs]
        if len(sizes) < 2 or 0 in sizes:
            raise InputError(
                f"{volumes[0].path}: task=merge needs two surveys or more, each with a file. List "
                "the others, or use task=enhance."
            )
        lists = {
            "tie.gains": self.tie.gains,
            **{f"coverage.{k}": getattr(self.coverage, k) for k in ("polygons", "fold_maps")},
        }
        for key, values in lists.items():
            if values and len(values) != len(sizes):
                raise InputError(
                    f"{key} has {len(values)} entries for {len(sizes)} surveys. Give one for each."
                )
        if self.tie.check_domain:
            require_one_domain(volumes)
        parts = [Survey([next(remaining) for _ in range(size)]) for size in sizes]
        return Mosaic(parts, which_part("grid", self.grid, parts))


def which_part(key: str, name: str | None, parts: Sequence[Survey]) -> int:
    """The number of the survey that has the file `name`, or of the first."""
    for number, part in enumerate(parts):
        if name is None or (
            Path(name).exists() and any(v.path.samefile(name) for v in part.volumes)
        ):
            return number
    raise InputError(f"{key}={name} is not an input. Name one of the files in inputs.")
