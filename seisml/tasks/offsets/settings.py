"""The settings of `task=offsets`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.schema import setting
from seisml.stages.matching.settings import LEVEL, MatchingSettings


@dataclass(frozen=True)
class OffsetsSettings(MatchingSettings):
    inputs: tuple[str, ...] = setting((), "The angle stacks, or one file of gathers.", path=True)
    target: float | str | None = setting(
        None, "The angle stack, or the offset, to which the others are matched.", path=True
    )
    bin: float | None = setting(
        None, "Width of an offset class, for gathers whose offsets are not binned.", low=1
    )
    angles: tuple[float, ...] | Literal["offsets"] = setting(
        (),
        "The angle of incidence of each stack or offset, in degrees, for intercept.sgy and "
        "gradient.sgy. offsets takes them from gathers whose offset is an angle.",
    )
    follow: bool | None = setting(
        None,
        "Remove residual moveout and match the wavelet down the whole traces. null is true, but "
        "false for preset=published and for a checkpoint that was made without it.",
    )
    level: Literal["signal", "rms"] = setting("rms", LEVEL)
    restore: bool = setting(
        True, "Give each input its own average amplitude back, which keeps the average AVO."
    )
    save: tuple[Literal["maps"], ...] = setting((), "maps also writes each trace's measures.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.angles and not self.restore:
            raise InputError("restore=false takes the average AVO away. Leave it or angles out.")

    @property
    def tries_network(self) -> bool:
        # A network is not linear, and would bend the amplitudes that the gradient is taken from.
        return super().tries_network and (not self.angles or self.preset == "published")

    def intermediates(self, folds: Sequence[int]) -> float:
        return 3 + sum(folds) * bool(self.angles)
