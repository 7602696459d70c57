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

STEERING = (
    "central follows the plane through the centre trace. full follows the dips from trace to "
    "trace, which is slower, and better in tight folds."
)


@dataclass(frozen=True)
class Dips:
    """The settings by which dips are measured and followed."""

    radius: int = setting(
        3,
        "Half-width of the window in which a dip is measured, in traces. Raise it when the dips "
        "look noisy.",
        low=1,
        high=20,
    )
    window: float | None = setting(
        None,
        f"Length of the window in which a dip is measured, {UNIT}. null is 2 periods.",
        positive=True,
    )
    limit: float | None = setting(
        None, f"The steepest dip, {UNIT} per trace. null is 0.4 of a period.", positive=True
    )
    background: int = setting(
        0,
        "Half-width of a median that leaves only the regional dip, in traces. 0 applies none.",
        low=0,
        high=7,
    )
    steering: Literal["central", "full"] = setting("full", STEERING)


@dataclass(frozen=True)
class Median:
    """The settings of the dip-steered median."""

    radius: int = setting(2, "Radius of the median along the dips, in traces.", low=0, high=8)


@dataclass(frozen=True)
class RunSettings:
    """The settings that every task has."""

    task: str = setting("", "The job to do.")
    preset: str = setting(
        "default",
        "default is the best that we can measure, classical is the best without a network, and "
        "published is the paper's recipe.",
    )
    out: str | None = setting(None, "The folder for the results.", path=True)
    overwrite: bool = setting(False, "Replace a finished run in that folder.")
    memory: str = setting(
        "auto",
        "The bound on each process's working memory, beyond its libraries. auto is a quarter "
        "of the machine, container or job, from 2GB to 4GB, and less where 2GB would not fit.",
    )
    scratch: str | None = setting(
        None, "A folder for volumes that do not fit in memory. null puts them in out.", path=True
    )
    check_disk: bool = setting(True, "Refuse to start without enough space on the disk.")
    pictures: bool = setting(True, "Draw the report's pictures.")
    progress: bool = setting(True, "Show the progress of each stage.")
    seed: int = setting(0, "The seed of all sampling and training.", low=0, high=2**32 - 1)
    domain: Domain | None = setting(
        None,
        "What the vertical axis of the inputs measures. null is what a store or Petrel's text "
        "header says, and otherwise time.",
    )
    unit: Literal["ms", "m", "ft"] | None = setting(
        None,
        "The unit of the vertical axis. null is ms for time, and the file's own or m for depth.",
    )
    store: Literal["input", "zgy", "mdio"] | None = setting(
        None, "Write each stack in this kind of store too. input is the first input's own kind."
    )
    period: float | None = setting(
        None,
        f"The dominant period, {UNIT}, from which the default windows follow. null measures it.",
        positive=True,
    )
    screen: bool = setting(
        True, "Find wild samples, bad traces and loud swaths in the inputs, and leave them out."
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

    @property
    def has_models(self) -> bool:
        """Whether a task that can learn does so with these settings."""
        return True

    @property
    def needs_lightning(self) -> bool:
        """A run that fits only plain values saves the seconds that Lightning takes to load."""
        return self.has_models

    @property
    def compares_inputs(self) -> bool:
        """Whether inputs that share no trace are still separate, and no parts of one survey."""
        return False

    def intermediates(self, folds: Sequence[int]) -> float:
        """Returns about the most volumes that a run holds at once, for the inputs' `folds`."""
        return 0

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        """Puts the opened input `volumes` on their common grid and axis."""
        return Survey(volumes)

    def input_names(self) -> dict[str, Any]:
        """The settings that name SEG-Y inputs, in the order in which `segy.*` lists count them."""
        return {"inputs": getattr(self, "inputs")}  # noqa: B009 - each task declares its own


@dataclass(frozen=True)
class WellSettings:
    """The wells that a report marks on its maps."""

    file: str | None = setting(
        None, "A table of wells, with any classes and properties that they have.", path=True
    )
    surface: str | None = setting(None, "In a table of well tops, the name of the top to take.")
