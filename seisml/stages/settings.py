"""The settings that tasks share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from seisml.errors import InputError
from seisml.io.segy.options import Domain, SegySettings
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.schema import UNIT, setting
from seisml.training.settings import Components, Trainer


@dataclass(frozen=True)
class Dips:
    radius: int = setting(3, "traces each way over which a dip is measured", low=1, high=20)
    window: float | None = setting(None, f"its length, {UNIT}; null: 2 periods", positive=True)
    limit: float | None = setting(
        None, f"steepest dip, {UNIT} per trace; null: 0.4 period", positive=True
    )
    background: int = setting(0, "step-out of an unsteered median of the dips", low=0, high=7)
    steering: Literal["central", "full"] = setting(
        "full", "follow the plane through the centre trace, or the dips trace by trace"
    )


@dataclass(frozen=True)
class Median:
    radius: int = setting(2, "radius of the dip-steered median, in traces", low=0, high=8)


@dataclass(frozen=True)
class RunSettings:
    task: str = setting("", "the job to do")
    preset: str = setting("default", "default, or published for the paper's recipe")
    out: str | None = setting(None, "the folder for the results", path=True)
    overwrite: bool = setting(False, "replace a finished run in out")
    memory: str = setting(
        "auto",
        "bound on each process's working memory, beyond its libraries; auto is 2GB, or less if "
        "the machine, container or job allows less",
    )
    scratch: str | None = setting(None, "a folder for spilled volumes; null: in out", path=True)
    check_disk: bool = setting(True, "refuse to start without the disk space")
    pictures: bool = setting(True, "draw the report's pictures")
    progress: bool = setting(True, "show progress")
    seed: int = setting(0, "seeds all sampling and training", low=0, high=2**32 - 1)
    domain: Domain = setting("time", "what the vertical axis measures")
    unit: Literal["ms", "m", "ft"] | None = setting(None, "its unit; null: ms, or m for depth")
    period: float | None = setting(
        None, f"dominant period, which scales the windows, {UNIT}; null: measured", positive=True
    )
    segy: SegySettings = SegySettings()
    trainer: Trainer = Trainer()
    logger: Components = Components()
    callbacks: Components = Components()

    def __post_init__(self) -> None:
        _ = self.memory_bytes

    @property
    def memory_bytes(self) -> int | None:
        """None for "auto", which depends on where the run is."""
        if self.memory == "auto":
            return None
        match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT])(i?)B?", self.memory, re.IGNORECASE)
        if not match or float(match[1]) == 0:
            raise InputError(f"memory={self.memory} is not a size. Give one like 500MB or 2GB.")
        power = "KMGT".index(match[2].upper()) + 1
        return int(float(match[1]) * (1024 if match[3] else 1000) ** power)

    def intermediates(self, folds: Sequence[int]) -> float:
        """About the most volumes that a run holds at once, given each input's fold."""
        return 0

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        """The common frame of the opened inputs."""
        return Survey(volumes)

    def input_names(self) -> dict[str, Any]:
        """The settings that name SEG-Y inputs, in the order in which `segy.*` lists count them."""
        return {"inputs": getattr(self, "inputs")}  # noqa: B009 - each task declares its own
