"""Maps of what has changed in the reservoir window of one monitor, with their errors."""

import math

import numpy as np
import torch
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.ops.nodes import local_ratio, ratio
from seisml.ops.spans import span_mask
from seisml.stages.change.monitor import Monitor

COLUMNS = (
    *("amplitude_change", "amplitude_error", "velocity_change"),
    *("probability", "delay", "delay_error"),
)
_BLUR_PERIODS = 0.5
"""The delay is taken from so far above the window to so far below, since an edge is blurred."""
_READ_PERIODS = 6
"""The periods above and below the window whose readings decide the delay across it."""
MAPS_HALO = 1
"""The traces each way over which a map's steepness is measured."""


class ReservoirMaps:
    """Collects the maps of `COLUMNS` for one `monitor`, as the tiles go by."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._maps = monitor, TileResults()

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The (inline, crossline) maps by name, and NaN where the window is empty."""
        return {name: self._maps[name] for name in COLUMNS if name in self._maps}

    def add_delay(self, tile: Tile, velocity: Tensor, precision: Tensor) -> None:
        """Measures the delay across the window. The halo is `MAPS_HALO`.

        Args:
            tile: The tile.
            velocity: (inline, crossline, sample), the relative change.
            precision: (inline, crossline, node), that of the delay's readings.
        """
        pair, samples = self._monitor.pair, velocity.shape[-1]
        spans = pair.tensor(pair.design.reservoir[0][tile.padded])
        first, stop = spans.unbind(-1)
        blur, reach = (round(n * pair.period) for n in (_BLUR_PERIODS, _READ_PERIODS))
        wider = span_mask(torch.stack([first - blur, stop + blur], -1).clamp(0, samples), samples)
        delay, window = -(velocity * wider).sum(-1, keepdim=True), span_mask(spans, samples)
        around = torch.stack([first - reach, first, stop, stop + reach], -1).clamp(0, samples)
        # A window that reaches an end of the trace is read within itself there.
        around[..., 2].clamp_(max=samples - reach // 2)
        around[..., 1].clamp_(min=reach // 2)
        sides = (pair.nodes.mask(side.contiguous()) * precision for side in around.split(2, dim=-1))
        chance = sum(1 / side.sum(-1, keepdim=True).clamp(min=1e-4) for side in sides)
        live = (stop > first)[..., None].float()
        # Where the map is steep, the place of its edge is in doubt too.
        mean, square = (
            local_ratio(power * live, live, MAPS_HALO, 0) for power in (delay, delay**2)
        )
        variance = self._monitor.errors.near**2 * chance + (square - mean**2).clamp(min=0)
        interval = pair.frame.interval
        self._put(
            tile,
            velocity_change=100 * _mean(velocity, window),
            delay=delay * interval,
            delay_error=variance.sqrt() * interval,
        )

    def add_change(self, core: Tile, change: Tensor, probability: Tensor) -> None:
        """Maps the `change` and its `probability` in the window, on a `core` without a halo."""
        pair = self._monitor.pair
        window, base = pair.mask(pair.design.reservoir, core.core), core.read(pair.base)
        after, before = (_mean(volume.square(), window).sqrt() for volume in (base + change, base))
        # Noise in a band holds two independent values in a period.
        values = (window.sum(-1, keepdim=True) * 2 / pair.period).clamp(min=1)
        level = pair.tensor(self._monitor.level[core.core][..., None])
        error = self._monitor.noise.error(core.read(self._monitor.variance), level, values)
        self._put(
            core,
            amplitude_change=(after - before) / pair.frame.scale,
            amplitude_error=_mean(pair.nodes.expand(error), window).sqrt() / pair.frame.scale,
            probability=(probability * window).amax(-1, keepdim=True),
        )

    def _put(self, tile: Tile, **maps: Tensor) -> None:
        pair = self._monitor.pair
        is_empty = np.diff(pair.design.reservoir[0][tile.core])[..., 0] <= 0
        for name, values in maps.items():
            found = np.where(is_empty, np.float32("nan"), tile.crop(values)[..., 0].cpu().numpy())
            self._maps.put(name, tile.core, found, pair.grid.shape, math.nan)


def _mean(volume: Tensor, window: Tensor) -> Tensor:
    return ratio((volume * window).sum(-1, keepdim=True), window.sum(-1, keepdim=True))
