"""How far each survey is to be trusted at each place, from 0 to 1: the P of Li et al."""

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
_SMALL_HOLE = 3
"""A hole of up to twice this many traces across is no edge, and gets no taper. Chosen by hand."""
_FULL_FOLD = 0.75
"""This quantile of a fold map counts as full fold, so that a few high values do not. Chosen by
hand."""
_RAMP_PERIODS = 2
"""The periods over which a survey fades in from a mute: about one wavelet."""


def full_fold(settings: Coverage, parts: list[Survey], number: int) -> Array:
    """Returns a survey's share of full fold, on its own grid. It is 1 where nothing says less.

    Args:
        settings: May name a polygon and a fold map for each survey.
        parts: The surveys.
        number: That of the one that is wanted.
    """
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
    """Fades a survey's share in from its edges. A few dead traces are no edge.

    Args:
        share: (inline, crossline), from 0 to 1.
        live: Of the same shape, true at the live traces.
        taper: The width of the fade, in traces.
    """
    inside = (share > 0) & live
    size = 2 * _SMALL_HOLE + 1
    closed = ndimage.minimum_filter(ndimage.maximum_filter(inside, size), size)
    if taper and not closed.all():
        distance = ndimage.distance_transform_edt(closed)
        share = share * np.sin(np.pi / 2 * np.minimum(distance / (taper + 1), 1)) ** 2
    return (np.maximum(share, _LAST_RESORT) * live).astype(np.float32)


@dataclass(frozen=True)
class CoverageWeights:
    """How far each survey is trusted at each sample.

    Args:
        lateral: (survey, inline, crossline, 1), the weight of each trace.
        spans: (survey, inline, crossline, 2), the live samples of each survey.
        samples: The length of a trace.
        period: The dominant period, in samples.
    """

    lateral: MemoryStore
    spans: MemoryStore
    samples: int
    period: float

    @classmethod
    def of(
        cls, mosaic: Mosaic, folds: list[Array], spans: Array, taper: float, nodes: Nodes
    ) -> "CoverageWeights":
        """Moves each survey's share of full fold onto the mosaic, and tapers it.

        Args:
            mosaic: The surveys and their common grid.
            folds: From `full_fold`, for each survey.
            spans: (survey, inline, crossline, 2), the live samples of each survey.
            taper: The width of the fade from an edge, in traces.
            nodes: The coarse vertical grid, with the dominant period.
        """
        lateral = np.zeros((*spans.shape[:3], 1), np.float32)
        for k, (fold, placement) in enumerate(zip(folds, mosaic.placements, strict=True)):
            nearest = placement.nearest()
            share = np.where(nearest != ABSENT, fold.ravel()[nearest], 0)
            lateral[k, ..., 0] = tapered(share, spans[k, ..., 1] > 0, taper)
        return cls(MemoryStore(lateral), MemoryStore(spans), nodes.samples, nodes.period)

    def read(self, tile: Tile, step: int = 1, count: int = 0) -> Tensor:
        """Returns the weights on `tile` at every sample, or at `count` nodes `step` samples apart.

        They also fade in from a mute or a record's end.
        """
        spans = tile.read(self.spans)
        t = torch.arange(count or self.samples, device=tile.device, dtype=torch.float32) * step
        t, (first, stop) = t.clamp_(max=self.samples - 1), spans[..., None].float().unbind(-2)
        ramp = (t + 1 - first).clamp_(max=stop - t).div_(_RAMP_PERIODS * self.period)
        return ramp.clamp_(0, 1).mul_(torch.pi / 2).sin_().square_().mul_(tile.read(self.lateral))
