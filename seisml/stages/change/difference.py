"""The difference of a matched pair in units of its noise, and windows of that noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.changes import ChangeDataModule, with_floor
from seisml.data.cutting import Windows
from seisml.data.samplers import WindowSampler, lateral_sizes
from seisml.engine.stores import Source
from seisml.engine.tiles import Tile
from seisml.ops.change import SmoothingFilterBank, beyond_chance, noise_levels
from seisml.stages.change.monitor import Monitor
from seisml.stages.matching.design import Spans, rows_of
from seisml.stages.matching.pair import Pair
from seisml.stages.run import Run

_TRACES, _LINE_TRACES, _PERIODS = 49, 241, 10
"""The largest window of noise: traces across in 3D and on a line, and dominant periods down. It
holds the widest smoothing filter, with room for a change beside it."""
_WINDOW_SAMPLES, _WINDOW_COUNTS = 3_000_000, (4, 24)
"""The samples in all windows together, and their fewest and most. Four leave one to hold out."""
_HELD_OUT = 0.25
"""The share of the windows on which the estimators are judged and calibrated."""
_MOST_GROWTH = 25.0
"""The largest rise of the noise's power below the design window: five times in amplitude. More is
taken for a thick change that fills the survey. Chosen by hand."""


@dataclass(frozen=True)
class Difference:
    """The difference of a matched pair, with noise of an even level, worked out on the device.

    Args:
        monitor: The pair, and the power of its noise.
        sought: Gives the difference, on the working scale.
        quiet: Where that is nothing but noise.
    """

    monitor: Monitor
    sought: Source
    quiet: Spans

    @property
    def pair(self) -> Pair:
        """The base, the live samples and the design window."""
        return self.monitor.pair

    @property
    def floats(self) -> int:
        """The most values that `of` and `in_design` hold for each trace."""
        return 10 * len(self.pair.times)

    def noise(self, tile: Tile) -> Tensor:
        """Returns the noise's RMS at every sample of `tile`, on the working scale."""
        return self.pair.nodes.expand(tile.read(self.monitor.variance).sqrt_())

    def of(self, tile: Tile) -> Tensor:
        """Returns (2, inline, crossline, sample) on `tile`: the levelled difference and base."""
        pair = self.pair
        base = tile.read(pair.base) * pair.mask(pair.shared[None], tile.padded)
        base *= pair.nodes.expand(self.monitor.noise.signal.rsqrt())
        return torch.stack([tile.read(self.sought) / self.noise(tile), base])

    def in_design(self, tile: Tile) -> Tensor:
        """Returns `of(tile)` cut down to where it is nothing but noise."""
        return self.of(tile).mul_(self.pair.mask(self.quiet, tile.padded))[..., rows_of(self.quiet)]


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
    rows, whole = rows_of(difference.quiet), difference.quiet
    longest = np.take_along_axis(whole, np.diff(whole).argmax(axis=0)[None], axis=0)
    sampler = _sampler(pair, rows.stop - rows.start, _PERIODS * pair.period)
    spans, seed = (longest - rows.start).clip(0), run.settings.seed
    data = ChangeDataModule(bank, [], spans, seed=seed, engine=run.engine, **vars(sampler))
    data.collect_from(difference.in_design, 2, difference.floats)
    return data


@torch.no_grad()
def noise_by_time(run: Run[Any], difference: Difference, bank: SmoothingFilterBank) -> Tensor:
    """Returns the noise levels as (power, node), since noise may grow smoother with depth.

    Small rises in the noise's power are ignored, and large ones are capped. A fall is ignored too,
    since it would only undo the allowance for a bright reflector.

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
    rows = rows_of(difference.quiet)
    usual = levels[:, rows.start // step : rows.stop // step + 1].quantile(
        0.5, dim=1, keepdim=True, interpolation="lower"
    )
    return beyond_chance(levels, usual).clamp_(usual, _MOST_GROWTH * usual)
