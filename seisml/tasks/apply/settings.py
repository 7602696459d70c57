"""The settings of `seisml.apply`."""

from dataclasses import dataclass

from seisml.schema import setting
from seisml.stages.settings import RunSettings


@dataclass(frozen=True)
class ApplySettings(RunSettings):
    inputs: tuple[str, ...] = setting((), "The stacks, one for each input channel.", path=True)
    screen: bool = setting(
        False,
        "Leave out wild samples and bad traces. It is off, since an input may be a mask.",
    )
    halo: int = setting(0, "How many traces the network reaches each way, sideways.", low=0)
    multiple: int = setting(
        1,
        "Pad each block with zeros to a multiple of this along all three axes, and start tiles on "
        "one. A U-Net that halves its grid three times needs 8.",
        low=1,
        high=256,
    )
    floats: float | None = setting(
        None,
        "The most values that the network holds for each sample of its input, which sizes the "
        "tiles. null measures it.",
        positive=True,
    )
