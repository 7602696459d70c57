"""A stack on a full grid, from any source."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import Doubles
from seisml.io.geometry.grid import Integers, Region


@dataclass(frozen=True, eq=False)
class Cube:
    """Its traces are its live cells, counted inline by inline.

    Attributes:
        axis: Its unit is "" if the source does not say, or "depth" if it says only that.
        read: Gives (inline, crossline, sample) for a region of positions.
        points: (2, inline, crossline): X and Y, if the source has them.
        brick: The inlines and crosslines that the source stores together.
        xy_unit: "m" or "ft", if the source gives the unit of `points`.
    """

    container: str
    inlines: Integers
    crosslines: Integers
    axis: Axis
    read: Callable[[Region], NDArray[np.float32]]
    live: NDArray[np.bool_] | None = None
    points: Doubles | None = None
    brick: tuple[int, int] = (64, 64)
    xy_unit: str = ""
    unpacked: list[Callable[[Region], NDArray[np.float32]]] = field(
        default_factory=list, init=False
    )
    """Holds what reads a plain copy of the samples, once a run has made one."""

    @cached_property
    def cells(self) -> Integers:
        every = len(self.inlines) * len(self.crosslines)
        return np.arange(every) if self.live is None else np.flatnonzero(self.live)

    @cached_property
    def largest_coordinate(self) -> float:
        points = np.zeros(1) if self.points is None else self.points
        return float(np.abs(points[np.isfinite(points)]).max(initial=0))

    def fill(self, out: NDArray[np.float32], traces: Integers, rows: Integers) -> None:
        """Reads `traces` into `out[rows]`, and each brick only once."""
        i, j = np.divmod(self.cells[traces], len(self.crosslines))
        bricks = i // self.brick[0] * len(self.crosslines) + j // self.brick[1]
        order, read = np.argsort(bricks, kind="stable"), [*self.unpacked, self.read][0]
        for members in (
            np.split(order, np.flatnonzero(np.diff(bricks[order])) + 1) if len(order) else ()
        ):
            a, b = (slice(int(k[members].min()), int(k[members].max()) + 1) for k in (i, j))
            out[rows[members]] = read((a, b))[i[members] - a.start, j[members] - b.start]
