"""The difference of a matched pair, and the strength of its noise by place and by time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from seisml.data.changes import ChangeDataModule, with_floor
from seisml.data.cutting import Windows
from seisml.data.samplers import WindowSampler, lateral_sizes
from seisml.engine.stores import MemoryStore, Source
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.ops.change import SmoothingFilterBank, faded_difference, noise_levels
from seisml.stages.matching.design import lengths
from seisml.stages.matching.pair import Pair
from seisml.stages.run import Run

_TRACES, _LINE_TRACES, _PERIODS = 49, 241, 10
"""The largest window of noise: traces across in 3D and on a line, and dominant periods down. It
holds the widest smoothing filter, with room for a change beside it."""
_WINDOW_SAMPLES, _WINDOW_COUNTS = 3_000_000, (4, 24)
"""The samples in all windows together, and their fewest and most. Four leave one to hold out."""
_HELD_OUT = 0.25
"""The share of the windows on which the estimators are judged and calibrated."""
_SMOOTHING, _LINE_SMOOTHING = 7, 21
"""The standard deviation, in traces, over which the noise's level is smoothed in 3D and on a line.
It is half the reach of the smoothing filters, within which the level is taken to be even."""
_QUIETEST = 0.1
"""A trace's noise power counts as at least this share of the median, so that a few traces which
are the same in both surveys do not lower the level around them. Chosen by hand."""
_BAD_TRACE = 2.5
"""A trace whose noise has over this many times the RMS around it is scaled down to that. Chance
does not go so far: over three periods or more, it moves an RMS by under a third."""
_CHANCE = 0.35
"""A rise of the noise's power with time is ignored up to this natural logarithm, 1.5 dB, and fully
believed from twice that. It is about what chance, or a thin change, does to a low quantile."""
_MOST_GROWTH = 25.0
"""The largest rise of the noise's power below the design window: five times in amplitude. More is
taken for a thick change that fills the survey. Chosen by hand."""


@dataclass(frozen=True)
class Difference:
    """The difference of a matched pair, with noise of an even level, worked out on the device.

    Args:
        pair: The base, the live samples and the design window.
        matched: Gives the matched monitor, on the working scale.
        level: (inline, crossline, 1), each trace's noise RMS over the usual one.
    """

    pair: Pair
    matched: Source
    level: MemoryStore

    @property
    def floats(self) -> int:
        """The most values that `of` and `in_design` hold for each trace."""
        return 10 * len(self.pair.times)

    def of(self, tile: Tile) -> Tensor:
        """Returns (2, inline, crossline, sample) on `tile`: the levelled difference and base."""
        pair = self.pair
        spans = pair.tensor(pair.shared[tile.padded])
        volumes = faded_difference(
            tile.read(self.matched), tile.read(pair.base), spans, pair.period
        )
        volumes[0] /= tile.read(self.level)
        return volumes

    def in_design(self, tile: Tile) -> Tensor:
        """Returns `of(tile)` cut down to the design window, where it is nothing but noise."""
        design = self.pair.design
        return self.of(tile).mul_(self.pair.mask(design.whole, tile.padded))[..., design.rows]


def levelled_difference(run: Run[Any], pair: Pair, matched: Source) -> Difference:
    """Measures how noisy each trace is in the design window, and takes that to hold below it.

    Args:
        run: Gives the engine.
        pair: The base, the live samples and the design window.
        matched: Gives the matched monitor, on the working scale.
    """
    even = Difference(pair, matched, MemoryStore(np.ones((*pair.grid.shape, 1), np.float32)))
    results = TileResults(energy=np.zeros((*pair.grid.shape, 1), np.float32))
    for tile in run.engine.tiles("4D noise", 0, even.floats):
        tile.hand_over(
            results.sink("energy"), even.in_design(tile)[0].square().sum(-1, keepdim=True)
        )
    # From here on there is one value for each trace, which every process needs whole.
    count = lengths(pair.design.whole)
    power, known = results["energy"][..., 0] / count.clip(1), (count > 0).astype(float)
    usual = max(float(np.median(power[count > 0])), 1e-12)
    logs = np.log((power / usual).clip(_QUIETEST, None)) * known
    width = _LINE_SMOOTHING if min(pair.grid.shape) == 1 else _SMOOTHING
    sums, weights = (ndimage.gaussian_filter(values, width) for values in (logs, known))
    smooth = np.exp(sums / (weights + 0.01) / 2)
    level = np.maximum(smooth, np.exp(logs / 2) * known / _BAD_TRACE).astype(np.float32)
    return replace(even, level=MemoryStore(level[..., None]))


def _sampler(pair: Pair, samples: int, longest: float) -> WindowSampler:
    largest = *lateral_sizes(pair.grid.shape, _TRACES, _LINE_TRACES), longest
    return WindowSampler.covering(
        (*pair.grid.shape, samples), largest, _WINDOW_SAMPLES, _WINDOW_COUNTS, _HELD_OUT
    )


def noise_windows(
    run: Run[Any], difference: Difference, bank: SmoothingFilterBank
) -> ChangeDataModule:
    """Cuts windows from the design window, in which the difference is nothing but noise.

    Args:
        run: Gives the seed and the engine.
        difference: The levelled difference.
        bank: Makes the features of the examples.
    """
    pair = difference.pair
    rows, whole = pair.design.rows, pair.design.whole
    longest = np.take_along_axis(whole, np.diff(whole).argmax(axis=0)[None], axis=0)
    sampler = _sampler(pair, rows.stop - rows.start, _PERIODS * pair.period)
    spans, seed = (longest - rows.start).clip(0), run.settings.seed
    data = ChangeDataModule(bank, [], spans, seed=seed, engine=run.engine, **vars(sampler))
    data.collect_from(difference.in_design, 2, difference.floats)
    return data


@torch.no_grad()
def noise_by_time(run: Run[Any], difference: Difference, bank: SmoothingFilterBank) -> Tensor:
    """Returns the noise levels as (power, node), since noise may grow below the design window.

    Small rises in the noise's power are ignored, and large ones are capped.

    Args:
        run: Gives the engine.
        difference: The levelled difference.
        bank: Makes the powers.
    """
    pair, rng, samples = difference.pair, np.random.default_rng(0), len(difference.pair.times)
    data = Windows(
        [], pair.shared[None], engine=run.engine, **vars(_sampler(pair, samples, samples))
    )
    data.collect_from(difference.of, 2, difference.floats)
    patches = []
    for window in (*data.training_windows, *data.validation_windows):
        noise, base, live = with_floor(window[..., :samples].contiguous(), pair.period, rng)
        patches.append(bank(noise, base, live).powers())
    levels, step = noise_levels(patches, by_time=True), bank.nodes(samples).step
    rows = pair.design.rows
    usual = levels[:, rows.start // step : rows.stop // step + 1].quantile(
        0.5, dim=1, keepdim=True, interpolation="lower"
    )
    growth = (levels / usual).log_()
    growth -= growth.clamp(0, _CHANCE) * (2 - growth / _CHANCE).clamp_(0, 1)
    return usual * growth.exp_().clamp_(max=_MOST_GROWTH)
