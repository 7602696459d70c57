"""A volume to be changed and the one it should match, and all that a stage may know of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Scaled
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Grid, Region
from seisml.io.segy.survey import Plane
from seisml.kernels.tables import upload
from seisml.ops.infill import fill_holes
from seisml.ops.nodes import Nodes
from seisml.ops.screening import without_bursts
from seisml.ops.spans import span_mask
from seisml.stages.matching.design import Design, Spans


@dataclass(frozen=True)
class Frame:
    """The training survey's measures, which give the operators' inputs their meaning.

    Args:
        scale: Brings the base near unit RMS.
        interval: The sample interval, in the axis's unit.
        time: The middle and the length of the design window, in that unit.
        lines: The middle and the length of the grid along each axis, in line numbers.
        axes: The axes along which a trace has neighbours: -3, -2, both or neither.
    """

    scale: float
    interval: float
    time: Sequence[float]
    lines: Sequence[Sequence[float]]
    axes: Sequence[int]


@dataclass(frozen=True)
class DesignData:
    """What a stage may know of a block of traces.

    The tensors are (..., inline, crossline, sample), or broadcast to that.

    Args:
        base: The base, and zero outside the design window, so that no stage sees its reservoir.
        live: 1 where the monitor is live.
        sound: 1 in the design window, but at a burst that only one volume has.
        training: 1 where operators are fitted.
        held_out: 1 where they are judged.
        time: From -1/2 to 1/2 over the design window. It stops at -1 and 1, which limits how far
            slow terms are extrapolated.
        clock: That time at the first sample, and its step, before it is stopped.
        top: The top of each trace's design window, on that scale.
        position: (..., inline, crossline, 2), from -1 to 1 across the training grid.
        rows: The samples that hold every trace's design window.
        period: The dominant period, in samples.
        axes: As in `Frame`.
        tile_bytes: What the engine allows a tile.
    """

    base: Tensor
    live: Tensor
    sound: Tensor
    training: Tensor
    held_out: Tensor
    time: Tensor
    clock: tuple[float, float]
    top: Tensor
    position: Tensor
    rows: slice
    period: float
    axes: Sequence[int]
    tile_bytes: float

    def time_at(self, samples: np.ndarray) -> np.ndarray:
        """Converts the numbers of `samples` to the scale of `time`."""
        return self.clock[0] + self.clock[1] * samples

    def sample_at(self, times: Sequence[float]) -> np.ndarray:
        """Converts `times` on the scale of `time` to numbers of samples."""
        return (np.array(times) - self.clock[0]) / self.clock[1]

    @staticmethod
    def stacked(designs: Sequence["DesignData"]) -> "DesignData":
        """Joins the `designs` of several blocks of one size along a new first axis."""
        names = [f.name for f in fields(DesignData) if f.type is Tensor and f.name != "time"]
        joined: dict[str, Any] = {
            name: torch.stack([getattr(s, name) for s in designs]) for name in names
        }
        return replace(designs[0], **joined)


@dataclass(frozen=True)
class Pair:
    """A monitor and the base that it should match.

    Args:
        name: The monitor's name.
        planes: The base and the monitor.
        live: (inline, crossline, 2), the live samples of the monitor.
        shared: The same for both volumes.
        design: Their windows.
        frame: The measures that the operators were fitted with.
        grid: The line numbers.
        times: The time or depth of each sample.
        period: The dominant period, in samples.
        device: Where the tensors lie.
        tile_bytes: What the engine allows a tile.
        screens: Whether a burst that only one of them has is left out of every fit.
    """

    name: str
    planes: tuple[Plane, Plane]
    live: Spans
    shared: Spans
    design: Design
    frame: Frame
    grid: Grid
    times: np.ndarray
    period: float
    device: torch.device
    tile_bytes: float
    screens: bool

    @cached_property
    def base(self) -> Scaled:
        """The base, on the working scale."""
        return Scaled(self.planes[0], self.frame.scale)

    @cached_property
    def monitor(self) -> Scaled:
        """The monitor, on the working scale."""
        return Scaled(self.planes[1], self.frame.scale)

    @cached_property
    def nodes(self) -> Nodes:
        """The coarse vertical grid."""
        return Nodes(len(self.times), self.period)

    def mask(self, spans: Spans, region: Region) -> Tensor:
        """Returns 1 inside any of the (window, inline, crossline, 2) `spans`, for a `region`."""
        masks = span_mask(self.tensor(spans[:, region[0], region[1]]), len(self.times))
        return masks[0] if len(masks) == 1 else masks.sum(dim=0)

    def tensor(self, values: np.ndarray) -> Tensor:
        """Puts `values` on the device."""
        return upload(values, self.device)

    def design_data(self, region: Region, crop: slice = slice(0, None)) -> DesignData:
        """Reads the design data of a `region`, for the samples of `crop`."""
        base, monitor = (self.tensor(source.read(region)) for source in (self.base, self.monitor))
        return self._with_base(region, base, monitor, crop)

    def design_data_of(self, tile: Tile, fits: bool) -> DesignData:
        """Returns the design data of `tile`. Unless a stage `fits`, the base is left out."""
        if not fits:
            return self._bare(tile.padded, slice(0, None))
        base, monitor = tile.read(self.base), tile.read(self.monitor)
        return self._with_base(tile.padded, base, monitor, slice(0, None))

    def _with_base(self, region: Region, base: Tensor, monitor: Tensor, crop: slice) -> DesignData:
        spans = self.design.whole, self.design.training, self.design.held_out
        whole, training, held_out = (self.mask(window, region) for window in spans)
        base = base.where(whole > 0, 0)
        sound = whole * without_bursts(base, monitor * whole) if self.screens else whole
        known = {"base": base, "sound": sound, "training": training * sound}
        known["held_out"] = held_out * sound
        cropped: dict[str, Any] = {k: v[..., crop].contiguous() for k, v in known.items()}
        return replace(self._bare(region, crop), **cropped)

    def _bare(self, region: Region, crop: slice) -> DesignData:
        rows, nothing = self._rows, torch.empty(0, device=self.device)
        lines = self.grid.inlines.numbers[region[0]], self.grid.crosslines.numbers[region[1]]
        places = [
            2 * (numbers - middle) / length
            for numbers, (middle, length) in zip(lines, self.frame.lines, strict=True)
        ]
        position = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).clip(-1, 1)
        return DesignData(
            nothing,
            self.mask(self.live[None], region)[..., crop],
            nothing,
            nothing,
            nothing,
            self.tensor(self._scaled(self.times[crop]).clip(-1, 1)),
            (float(self._scaled(self.times[crop])[0]), self.frame.interval / self.frame.time[1]),
            self.tensor(self._top[region]),
            self.tensor(position.astype(np.float32)),
            slice(rows.start - crop.start, rows.stop - crop.start),
            self.period,
            self.frame.axes,
            self.tile_bytes,
        )

    def _scaled(self, times: np.ndarray) -> np.ndarray:
        return ((times - self.frame.time[0]) / self.frame.time[1]).astype(np.float32)

    @cached_property
    def _rows(self) -> slice:
        return self.design.rows

    @cached_property
    def _top(self) -> np.ndarray:
        """The top of the design window on the scale of `DesignData.time`, with holes filled."""
        spans = self.design.whole
        first = np.where(spans[..., 1] > 0, spans[..., 0], len(self.times) - 1).min(axis=0)
        top, known = self._scaled(self.times[first]), self.design.area
        return fill_holes(
            torch.from_numpy(top[..., None]), torch.from_numpy(known[..., None])
        ).numpy()
