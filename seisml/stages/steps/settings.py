"""The settings of the steps."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from seisml.errors import InputError
from seisml.io.surfaces.horizon import HorizonOptions
from seisml.io.surfaces.window import WindowSettings
from seisml.schema import UNIT, setting
from seisml.stages.network_settings import DenoisingNetwork
from seisml.stages.settings import Dips, Median, RunSettings

PARTITION_STEPS = ("demultiple", "align", "stack")
"""For gathers or partitions. The other steps are for stacks."""
STACK_STEPS = (
    "footprint",
    "denoise",
    "dip_median",
    "smooth",
    "selective_stack",
    "dip_parts",
    "q",
    "bandwidth",
)
STEP_NAMES = f"{', '.join(PARTITION_STEPS + STACK_STEPS)}, or your own as module:function"


@dataclass(frozen=True)
class Radon:
    """The settings of the step `demultiple`."""

    moveout: tuple[float, float] | None = setting(
        None,
        f"The least and the largest moveout to model, {UNIT}. The range must hold the primaries "
        "too.",
    )
    cut: float | None = setting(None, "Events with more moveout than this are multiples.")
    reference: float | None = setting(
        None,
        "The offset at which the moveouts are given. null is the largest offset.",
        positive=True,
    )
    sparsity: float = setting(
        0.015,
        "The weakest event to model, as a share of the strongest one near it.",
        positive=True,
        high=0.5,
    )
    iterations: int = setting(30, "The number of iterations in the sparse inversion.", low=1)
    judge: bool = setting(
        True, "Remove nothing if the multiples that are found do not hold at held-out offsets."
    )
    curvelet: bool = setting(
        True, "Match the modelled multiples in the curvelet domain before they are subtracted."
    )

    def require(self) -> tuple[tuple[float, float], float]:
        """Returns the range of moveouts and the cut, and refuses settings that lack them."""
        if self.moveout is None or self.cut is None:
            raise InputError(
                "Radon needs the moveouts at the largest offset. Set radon.moveout=[least,most] "
                "and radon.cut, as in radon.moveout=[-100,600] radon.cut=50."
            )
        if not self.moveout[0] < self.cut < self.moveout[1]:
            raise InputError(
                f"radon.cut={self.cut:g} is outside radon.moveout=[{self.moveout[0]:g},"
                f"{self.moveout[1]:g}]. Put it between the primaries' moveout and the multiples'."
            )
        if not self.moveout[0] <= 0 < self.cut:
            raise InputError(
                "Flat primaries would be taken for multiples. Start radon.moveout at 0 or below, "
                "and give a radon.cut above 0."
            )
        return self.moveout, self.cut


@dataclass(frozen=True)
class Align:
    """The settings of the step `align`."""

    search: float | None = setting(
        None,
        f"The largest shift to look for, {UNIT}. null is one period, or two in gathers.",
        positive=True,
    )
    window: float | None = setting(
        None,
        f"Length of the window in which shifts are measured, {UNIT}. null is 3 periods.",
        positive=True,
    )
    radius: int = setting(
        3,
        "Half-width of that window between partitions, in traces. Raise it when the shifts look"
        " noisy.",
        low=0,
        high=20,
    )


@dataclass(frozen=True)
class Smooth:
    """The settings of the step `smooth`."""

    radius: int = setting(3, "Radius of the smoothing along the dips, in traces.", low=1, high=8)


@dataclass(frozen=True)
class Selective:
    """The settings of the step `selective_stack`."""

    tolerance: float | None = setting(
        None,
        f"Energy whose dip is this near the geology's is kept, {UNIT} per trace. null is 0.1 of "
        "a period.",
        positive=True,
    )
    horizons: tuple[str, ...] = setting(
        (), "Horizon files that part the volume into zones, from the top down.", path=True
    )
    strength: tuple[float, ...] = setting(
        (1.0,),
        "The strength of the selective stack in each zone, from 0 (off) to 1.",
        low=0,
        high=1,
    )

    def __post_init__(self) -> None:
        if len(self.strength) != len(self.horizons) + 1:
            raise InputError(
                f"selective.strength has {len(self.strength)} values for the "
                f"{len(self.horizons) + 1} zones of selective.horizons. Give one for each."
            )


@dataclass(frozen=True)
class Parts:
    """The settings of the step `dip_parts`."""

    dips: tuple[float, ...] | None = setting(
        None,
        f"The dips of the parts, {UNIT} per trace. null is flat, and 0.2 of a period each way.",
    )

    def __post_init__(self) -> None:
        if self.dips is not None and (len(self.dips) < 2 or len(set(self.dips)) < len(self.dips)):
            raise InputError(f"parts.dips={list(self.dips)} needs two or more distinct dips.")


@dataclass(frozen=True)
class Q:
    """The settings of the step `q`."""

    value: float | None = setting(None, "The quality factor of the earth.", positive=True)
    limit: float = setting(
        20.0, "The largest gain that Q compensation applies, in dB.", positive=True, high=60
    )
    start: float | str = setting(
        0.0,
        "Where absorption starts: a time or depth, or a horizon file such as the seabed.",
        path=True,
    )
    velocity: float | str | None = setting(
        None,
        "For depth data, a constant velocity or a SEG-Y file of interval velocities.",
        positive=True,
        path=True,
    )


@dataclass(frozen=True)
class Bandwidth:
    """The settings of the step `bandwidth`."""

    limit: float = setting(
        12.0, "The largest gain that bandwidth extension applies, in dB.", positive=True, high=40
    )
    min_snr: float = setting(
        3.0, "Frequencies whose signal-to-noise ratio is lower than this, in dB, get no gain."
    )


@dataclass(frozen=True)
class StepSettings(RunSettings):
    """Samples outside `window` pass the steps unchanged."""

    window: WindowSettings = WindowSettings()
    dips: Dips = Dips()
    median: Median = Median()
    guide: str | None = setting(
        None,
        "Another volume from which to take the dips. null takes them from the input.",
        path=True,
    )
    model: DenoisingNetwork = DenoisingNetwork()
    smooth: Smooth = Smooth()
    selective: Selective = Selective()
    parts: Parts = Parts()
    q: Q = Q()
    bandwidth: Bandwidth = Bandwidth()
    align: Align = Align()
    radon: Radon = Radon()
    horizon: str | None = setting(
        None, "A horizon file along which the RMS amplitude is mapped, before and after.", path=True
    )
    around: float | None = setting(
        None,
        f"How far above and below that horizon the map reaches, {UNIT}. null is 5 samples.",
        low=0,
    )
    horizon_file: HorizonOptions = HorizonOptions()


def check_steps(key: str, steps: Sequence[str]) -> None:
    """Refuses `steps` that are unknown or out of order. `key` is the setting's name."""
    known = PARTITION_STEPS + STACK_STEPS
    if list(steps).count("denoise") > 1:
        raise InputError(
            f"{key} names denoise twice, and it would find no noise left. Give it once."
        )
    for number, step in enumerate(steps):
        if step not in known and not re.fullmatch(r"[\w.]+:\w+", step):
            near = difflib.get_close_matches(step, known, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"Give {STEP_NAMES}."
            raise InputError(f"{key}={list(steps)} cannot be used: '{step}' is no step. {hint}")
        if number and step in PARTITION_STEPS and steps[number - 1] not in PARTITION_STEPS[:2]:
            raise InputError(
                f"{key}: {step} is for gathers or partitions, and {steps[number - 1]} gives a "
                f"stack. Put {step} first."
            )
        if number and step not in PARTITION_STEPS and steps[number - 1] in PARTITION_STEPS[:2]:
            raise InputError(f"{key}: {step} is for a stack. Put stack before it.")


def held_by(steps: Sequence[str], partitions: int) -> float:
    """Returns the volumes that `steps` hold at once, for an input of so many `partitions`."""
    sizes = [partitions if step in PARTITION_STEPS[:2] else 1 for step in steps[:-1]]
    return sum(sizes[:2]) + (3.2 if "denoise" in steps else 1 if "footprint" in steps else 0.5)
