"""P: how far each survey is to be trusted at each place, from 0 to 1."""

from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from seisml.engine.stores import Array, MemoryStore
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import ABSENT
from seisml.io.mosaic import Mosaic
from seisml.io.segy.survey import Survey
from seisml.io.surfaces.horizon import HorizonOptions, load_horizon
from seisml.io.surfaces.polygon import load_polygon
from seisml.ops.nodes import Nodes
from seisml.stages.merging.settings import Coverage

_LAST_RESORT = 1e-3
"""A survey outside its full fold still fills in where no other is live."""
_SMALL_HOLE, _FULL_FOLD, _RAMP_PERIODS = 3, 0.75, 2


def full_fold(settings: Coverage, parts: list[Survey], number: int) -> Array:
    """On the survey's own grid, by its own line numbers; 1 everywhere if nothing says less."""
    part, share = parts[number], np.ones(parts[number].grid.shape, np.float32)

    def named(paths: tuple[str, ...]) -> Path | None:
        return Path(paths[number]) if paths and Path(paths[number]).name != "none" else None

    if path := named(settings.polygons):
        share *= load_polygon(path, part)[0]
    if path := named(settings.fold_maps):
        # A fold is no time, so the frame's axis must not judge its unit or its range.
        axis = replace(part.axis, start=0, interval=1e6, unit="ms")
        frame: Any = SimpleNamespace(grid=part.grid, geometry=part.geometry, axis=axis)
        fold = np.nan_to_num(load_horizon(path, frame, HorizonOptions(z_unit="ms", z_sign=1))[0])
        share *= (
            np.clip(fold / np.quantile(fold[fold > 0], _FULL_FOLD), 0, 1) if fold.max() > 0 else 0
        )
    return share


def tapered(share: Array, live: Array, taper: float) -> Array:
    """Fades in from the edge of where `share` is above 0. A few dead traces are no edge."""
    inside = (share > 0) & live
    size = 2 * _SMALL_HOLE + 1
    closed = ndimage.minimum_filter(ndimage.maximum_filter(inside, size), size)
    if taper and not closed.all():
        distance = ndimage.distance_transform_edt(closed)
        share = share * np.sin(np.pi / 2 * np.minimum(distance / (taper + 1), 1)) ** 2
    return (np.maximum(share, _LAST_RESORT) * live).astype(np.float32)


@dataclass(frozen=True)
class CoverageWeights:
    """`lateral` is (survey, inline, crossline, 1), and `spans` (survey, inline, crossline, 2)."""

    lateral: MemoryStore
    spans: MemoryStore
    samples: int
    period: float

    @classmethod
    def of(
        cls, mosaic: Mosaic, folds: list[Array], spans: Array, taper: float, nodes: Nodes
    ) -> "CoverageWeights":
        """`folds` are those of `full_fold`."""
        lateral = np.zeros((*spans.shape[:3], 1), np.float32)
        for k, (fold, placement) in enumerate(zip(folds, mosaic.placements, strict=True)):
            nearest = placement.nearest()
            share = np.where(nearest != ABSENT, fold.ravel()[nearest], 0)
            lateral[k, ..., 0] = tapered(share, spans[k, ..., 1] > 0, taper)
        return cls(MemoryStore(lateral), MemoryStore(spans), nodes.samples, nodes.period)

    def read(self, tile: Tile, step: int = 1, count: int = 0) -> Tensor:
        """At every sample, or at `count` nodes. It also fades in from a mute or a record's end."""
        spans = tile.read(self.spans)
        t = torch.arange(count or self.samples, device=tile.device, dtype=torch.float32) * step
        t, (first, stop) = t.clamp_(max=self.samples - 1), spans[..., None].float().unbind(-2)
        ramp = (t + 1 - first).clamp_(max=stop - t).div_(_RAMP_PERIODS * self.period)
        return ramp.clamp_(0, 1).mul_(torch.pi / 2).sin_().square_().mul_(tile.read(self.lateral))
