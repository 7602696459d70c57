"""What every stage of a match is. Each offers candidates fitted to a sample, and applies itself.

A stage holds plain values only, so a checkpoint stores it as its fields.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from seisml.io.geometry.axis import Axis
from seisml.ops.infill import fill_holes
from seisml.ops.nodes import local_sum
from seisml.stages.matching.pair import DesignData
from seisml.stages.run import Run


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One operator in the chain that matches a monitor to its base.

    Args:
        scale: A factor that is applied last. A least-squares fit shrinks its result by the share of
            noise, so a stage that `shrinks` gets the scale that makes it as loud as the base again.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    is_local: ClassVar[bool] = False
    shrinks: ClassVar[bool] = False
    halo: ClassVar[int] = 0
    extrapolates: ClassVar[bool] = False
    """Whether all of it is a trend, in which what chance puts in grows below the window."""
    fits_as_it_goes: ClassVar[bool] = False
    redoes: ClassVar[str] = ""
    """The stage whose input this one takes, if it comes next after it."""
    scale: float = 1.0

    @classmethod
    def candidates(cls, x: Tensor, design: DesignData, run: Run[Any]) -> Iterator[Self]:
        """Yields the forms of this stage to choose among.

        Args:
            x: (patch, inline, crossline, sample), a sample of the monitor, to which they are
                fitted.
            design: The design data of those traces.
            run: Gives the settings.
        """
        yield cls()

    def __call__(self, x: Tensor, design: DesignData, operators: Tensor | None = None) -> Tensor:
        """Applies the stage to the monitor `x`, with its `design` data and local `operators`."""
        return self._apply(x, design, operators) * (self.scale * design.live)

    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        return x

    @property
    def mixes(self) -> bool:
        """Whether it can smooth sideways."""
        return False

    @property
    def drifts(self) -> bool:
        """Whether it has terms that change with time, which a rival may do without."""
        return False

    def summary(self, axis: Axis) -> str:
        """Returns a few words on the stage for the report, in the unit of `axis`."""
        return ""

    def floats(self, samples: int) -> float:
        """Returns the most values that the stage holds for a trace of so many `samples`."""
        return 22 * samples


@dataclass(frozen=True, kw_only=True)
class LocalStage(Stage):
    """A stage with an operator for each trace. An operator of zeros changes nothing.

    Args:
        radius: The traces each way that an operator is fitted to.
    """

    is_local = True
    radius: int

    def estimate(self, x: Tensor, design: DesignData) -> Tensor:
        """Fits the operators, as (..., value), to the monitor `x` with its `design` data."""
        raise NotImplementedError

    def known(self, design: DesignData) -> Tensor:
        """Returns (..., 1) flags of the traces with enough `design` window in or around them."""
        designed = design.training.amax(dim=-1, keepdim=True)
        around = local_sum(designed, self.radius, 0) / local_sum(
            torch.ones_like(designed), self.radius, 0
        )
        return (designed > 0) | (around > 0.3)

    def __call__(self, x: Tensor, design: DesignData, operators: Tensor | None = None) -> Tensor:
        if operators is None:
            operators = fill_holes(self.estimate(x, design), self.known(design))
        return super().__call__(x, design, operators)

    def summary(self, axis: Axis) -> str:
        return f"smoothed over {2 * self.radius + 1} traces" if self.radius else "trace by trace"


@dataclass(frozen=True, kw_only=True)
class Gain(Stage):
    """One factor for the whole monitor, which makes it as loud as the base."""

    name, title, shrinks = "gain", "Gain", True

    def summary(self, axis: Axis) -> str:
        return f"times {self.scale:.4g}"
