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
from seisml.ops.spans import span_mask
from seisml.stages.matching.design import Design, Spans


@dataclass(frozen=True)
class Frame:
    """The training survey's measures, which give the operators' inputs their meaning.

    `scale` brings the base near unit RMS. `time` and `lines` hold the middle and the length of
    the design window, in the axis's unit and in line numbers. `axes` are those with neighbours.
    """

    scale: float
    interval: float
    time: Sequence[float]
    lines: Sequence[Sequence[float]]
    axes: Sequence[int]


@dataclass(frozen=True)
class DesignData:
    """Tensors over a block of traces, as (..., inline, crossline, sample) or broadcasting to it.

    `base` is zero outside the design window, so no stage can see the reservoir in it. `time`
    runs from -1/2 to 1/2 over that window and stops changing at -1 and 1, which limits how far
    slow terms are extrapolated. `rows` holds every design sample. `tile_bytes` is what the
    engine allows a tile.
    """

    base: Tensor
    live: Tensor
    training: Tensor
    held_out: Tensor
    time: Tensor
    top: Tensor
    position: Tensor
    rows: slice
    period: float
    axes: Sequence[int]
    tile_bytes: float

    @staticmethod
    def stacked(designs: Sequence["DesignData"]) -> "DesignData":
        names = [f.name for f in fields(DesignData) if f.type is Tensor and f.name != "time"]
        joined: dict[str, Any] = {
            name: torch.stack([getattr(s, name) for s in designs]) for name in names
        }
        return replace(designs[0], **joined)


@dataclass(frozen=True)
class Pair:
    """`live` is the (inline, crossline, 2) spans of `monitor`, and `shared` those of both."""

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

    @cached_property
    def base(self) -> Scaled:
        return Scaled(self.planes[0], self.frame.scale)

    @cached_property
    def monitor(self) -> Scaled:
        return Scaled(self.planes[1], self.frame.scale)

    def mask(self, spans: Spans, region: Region) -> Tensor:
        """(inline, crossline, sample): 1 inside any of (window, inline, crossline, 2)."""
        masks = span_mask(self.tensor(spans[:, region[0], region[1]]), len(self.times))
        return masks[0] if len(masks) == 1 else masks.sum(dim=0)

    def tensor(self, values: np.ndarray) -> Tensor:
        return upload(values, self.device)

    def design_data(self, region: Region, crop: slice = slice(0, None)) -> DesignData:
        return self._with_base(region, self.tensor(self.base.read(region)), crop)

    def design_data_of(self, tile: Tile, fits: bool) -> DesignData:
        """Unless a stage `fits` anything, the base is not read, and it and the masks are empty."""
        if fits:
            return self._with_base(tile.padded, tile.read(self.base), slice(0, None))
        return self._bare(tile.padded, slice(0, None))

    def _with_base(self, region: Region, base: Tensor, crop: slice) -> DesignData:
        spans = self.design.whole, self.design.training, self.design.held_out
        whole, training, held_out = (self.mask(own, region)[..., crop] for own in spans)
        base = base[..., crop].where(whole > 0, 0)
        return replace(self._bare(region, crop), base=base, training=training, held_out=held_out)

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
            self.tensor(self._scaled(self.times[crop]).clip(-1, 1)),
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
