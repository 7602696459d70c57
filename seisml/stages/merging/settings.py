"""The settings of the stages that tie and sum surveys."""

from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.schema import UNIT, setting
from seisml.stages.network_settings import TRUST
from seisml.stages.steps.settings import (
    PARTITION_STEPS,
    STEP_NAMES,
    StepSettings,
    check_steps,
)


@dataclass(frozen=True)
class Tie:
    """The settings by which the surveys are tied in their overlaps."""

    phase: bool = setting(True, "Match the polarity, phase and bulk shift of the surveys.")
    wavelets: bool | None = setting(
        None,
        "Match the amplitude and phase of each frequency to the reference survey's. null is true, "
        "unless phase is false or the surveys are weighed by semblance.",
    )
    search: float | None = setting(
        None,
        f"The largest bulk shift between two surveys, {UNIT}. null is 4 periods.",
        positive=True,
    )
    min_correlation: float = setting(
        0.12, "An overlap whose correlation is lower than this ties nothing.", low=0, high=1
    )
    gains: tuple[float, ...] | None = setting(
        None, "A factor for each survey. null solves them from the overlaps.", positive=True
    )
    gain_curves: bool | None = setting(
        None,
        "Let each survey's gain change smoothly with time. null is true, unless gains are set or "
        "the surveys are weighed by semblance.",
    )
    shifts: bool = setting(
        True, "Remove the shifts that remain between the surveys after the bulk shift."
    )
    lateral: bool = setting(
        True, "With those shifts, also move a survey sideways where it is clearly misplaced."
    )
    reach: float = setting(
        25.0, "The traces over which those shifts fade out beyond an overlap.", low=1
    )
    check_domain: bool = setting(
        True, "Refuse surveys whose text headers say time in one and depth in another."
    )


@dataclass(frozen=True)
class Coverage:
    """The settings that say how far each survey is trusted."""

    polygons: tuple[str, ...] = setting(
        (), "For each survey, a polygon file that outlines its full fold, or none.", path=True
    )
    fold_maps: tuple[str, ...] = setting(
        (), "For each survey, a map of its fold in a horizon file, or none.", path=True
    )
    taper: float = setting(6.0, "The traces over which a survey fades in at its edge.", low=0)


@dataclass(frozen=True)
class Semblance:
    """The settings of the published weights."""

    follow: Literal["dips", "flat"] = setting(
        "dips", "Whether the semblance window follows the dips or lies flat."
    )
    radius: int = setting(3, "Half-width of the semblance window, in traces.", low=1, high=7)
    window: float | None = setting(
        None, f"Length of the semblance window, {UNIT}. null is one period.", positive=True
    )
    power: float = setting(2.0, "A survey's weight is its semblance to this power.", low=0, high=16)


@dataclass(frozen=True)
class Stack:
    """The settings of the sum of the surveys."""

    method: Literal["learned", "classical", "semblance"] | None = setting(
        None,
        "classical weighs by the noise in each place and band, learned adds the network's "
        "correction, and semblance follows the paper. null is learned, but semblance if a "
        "setting of semblance is changed, and classical without the final filter.",
    )
    trust: float | None = setting(None, TRUST, low=0, high=1)


@dataclass(frozen=True)
class Denoise:
    """The settings of the filter after that sum."""

    radius: int = setting(
        3,
        "The size of the final filter, which removes only what the overlaps show to be noise. Its "
        "windows are 8 times this many traces wide; after a sum by semblance it is the radius of "
        "a mean along the dips. 0 filters nothing.",
        low=0,
        high=8,
    )


@dataclass(frozen=True)
class MergingSettings(StepSettings):
    """The settings of a merge."""

    prepare: tuple[str, ...] = setting(
        (), "Enhancement steps that run on each survey before the merge."
    )
    steps: tuple[str, ...] = setting(
        (), f"Enhancement steps that run on the merged image: {STEP_NAMES}."
    )
    tie: Tie = Tie()
    coverage: Coverage = Coverage()
    semblance: Semblance = Semblance()
    stack: Stack = Stack()
    denoise: Denoise = Denoise()
    save: tuple[Literal["semblance", "weights", "matched"], ...] = setting(
        (), "Further volumes to write for each survey."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_steps("prepare", self.prepare)
        check_steps("steps", self.steps)
        if wrong := [step for step in self.steps if step in PARTITION_STEPS]:
            raise InputError(f"steps: {wrong[0]} comes before the merge. Move it to prepare=.")
        if "dip_parts" in self.prepare:
            raise InputError("prepare: dip_parts writes files. Move it to steps=.")
        if self.stack.method == "learned" and not self.denoise.radius:
            raise InputError(
                "stack.method=learned corrects the result of the final filter. Raise "
                "denoise.radius, or set stack.method=classical."
            )

    @property
    def method(self) -> Literal["learned", "classical", "semblance"]:
        """How the surveys are summed: as set, or as the other settings imply."""
        if self.stack.method or self.semblance != Semblance():
            return self.stack.method or "semblance"
        return "learned" if self.denoise.radius else "classical"

    @property
    def matches_wavelets(self) -> bool:
        """Whether each survey is given the reference's wavelet."""
        usually = self.tie.phase and self.method != "semblance"
        return usually if self.tie.wavelets is None else self.tie.wavelets

    @property
    def follows_gains(self) -> bool:
        """Whether each survey is given the reference's gain at every time."""
        usually = self.tie.gains is None and self.method != "semblance"
        return usually if self.tie.gain_curves is None else self.tie.gain_curves
