"""The difference of a matched pair, and the strength of its noise by place and by time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from seisml.data.changes import ChangeDataModule, with_floor
from seisml.data.windows import WindowedVolumeDataModule
from seisml.engine.stores import Array, MemoryStore, Source
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.grid import Region
from seisml.ops.change import Bank, noise_levels
from seisml.ops.spans import span_mask
from seisml.stages.matching.design import lengths
from seisml.stages.matching.pair import Pair
from seisml.stages.run import Run

_TRACES, _LINE_TRACES, _PERIODS = 49, 241, 10
_MOST_VALUES, _FEWEST_WINDOWS, _MOST_WINDOWS, _HELD_OUT = 3_000_000, 4, 24, 0.25
_SMOOTHING, _BAD_TRACE, _CHANCE, _MOST_GROWTH = 7, 2.5, 0.35, 25.0


@dataclass(frozen=True)
class Difference:
    """A source of (2, inline, crossline, sample): the difference over `level`, and the base.

    Filters lack data at a mute and at the ends of a trace, so the difference fades in there.

    Args:
        level: (inline, crossline, 1), how noisy each trace is beside the others.
        in_design: Cut both down to the design window.
    """

    pair: Pair
    matched: Source
    level: MemoryStore
    in_design: bool = False

    def read(self, region: Region) -> Array:
        pair = self.pair
        first, stop = pair.shared[region].astype(np.float32).transpose(2, 0, 1)[..., None]
        t, base = np.arange(len(pair.times), dtype=np.float32), pair.base.read(region)
        ramp = np.clip(np.minimum(t + 1 - first, stop - t) / np.float32(pair.period), 0, 1)
        difference = (self.matched.read(region) - base) * ramp**2 / self.level.read(region)
        block = np.stack([difference, base * (ramp > 0)])
        if not self.in_design:
            return block
        spans = torch.from_numpy(np.ascontiguousarray(pair.design.whole[:, *region]))
        return np.asarray(block * span_mask(spans, len(t)).sum(dim=0).numpy())[
            ..., pair.design.rows
        ]


def levelled_difference(run: Run[Any], pair: Pair, matched: Source) -> Difference:
    """Traces that repeat worse than others in the design window are taken to do so below it."""
    even = Difference(pair, matched, MemoryStore(np.ones((*pair.grid.shape, 1), np.float32)), True)
    results = TileResults(energy=np.zeros((*pair.grid.shape, 1), np.float32))
    for tile in run.engine.tiles("4D noise", 0, 10 * len(pair.times)):
        tile.hand_over(results.sink("energy"), tile.read(even)[0].square().sum(-1, keepdim=True))
    count = lengths(pair.design.whole)
    power, known = results["energy"][..., 0] / count.clip(1), (count > 0).astype(float)
    usual = max(float(np.median(power[count > 0])), 1e-12)
    logs = np.log((power / usual).clip(0.1, None)) * known
    width = _SMOOTHING * (3 if min(pair.grid.shape) == 1 else 1)
    sums, weights = (ndimage.gaussian_filter(own, width) for own in (logs, known))
    smooth = np.exp(sums / (weights + 0.01) / 2)
    level = np.maximum(smooth, np.exp(logs / 2) * known / _BAD_TRACE).astype(np.float32)
    return replace(even, level=MemoryStore(level[..., None]), in_design=False)


def _window(pair: Pair, samples: int, longest: float) -> tuple[tuple[int, int, int], int]:
    """The size of windows that share out a survey evenly, and how many of them to draw."""
    most = [_TRACES if min(pair.grid.shape) > 1 else _LINE_TRACES] * 2 + [longest]
    sizes = zip((*pair.grid.shape, samples), most, strict=True)
    i, j, t = (math.ceil(size / math.ceil(size / own)) | 1 for size, own in sizes)
    return (i, j, t), min(max(_MOST_VALUES // (i * j * t), _FEWEST_WINDOWS), _MOST_WINDOWS)


def noise_windows(run: Run[Any], difference: Difference, bank: Bank) -> ChangeDataModule:
    """Windows of the design window, in which the difference is nothing but noise."""
    pair, source = difference.pair, replace(difference, in_design=True)
    rows, whole = pair.design.rows, pair.design.whole
    longest = np.take_along_axis(whole, np.diff(whole).argmax(axis=0)[None], axis=0)
    window, count = _window(pair, rows.stop - rows.start, _PERIODS * pair.period)
    options = {"held_out": _HELD_OUT, "seed": run.settings.seed, "engine": run.engine}
    data = ChangeDataModule(
        bank, [source], (longest - rows.start).clip(0), window, count, disjoint=True, **options
    )
    data.setup()
    return data


@torch.no_grad()
def noise_by_time(run: Run[Any], difference: Difference, bank: Bank) -> Tensor:
    """(power, node): the noise may grow, or change its band, below the design window."""
    pair, rng = difference.pair, np.random.default_rng(0)
    window, count = _window(pair, len(pair.times), len(pair.times))
    data = WindowedVolumeDataModule(
        [difference], pair.shared[None], window, count, engine=run.engine, disjoint=True
    )
    data.setup()
    patches = []
    for own in (*data.training_windows, *data.validation_windows):
        noise, base, live = with_floor(own[..., : len(pair.times)].contiguous(), pair.period, rng)
        patches.append(bank(noise, base, live).powers())
    levels, step = noise_levels(patches, by_time=True), bank.nodes(len(pair.times)).step
    rows = pair.design.rows
    usual = levels[:, rows.start // step : rows.stop // step + 1].median(dim=1, keepdim=True).values
    # A slight growth is chance, or a change. A vast one is a thick change that fills the survey.
    growth = (levels / usual).log_()
    growth -= growth.clamp(0, _CHANCE) * (2 - growth / _CHANCE).clamp_(0, 1)
    return (usual * growth.exp_().clamp_(max=_MOST_GROWTH)).to(run.engine.device)
