"""One matched monitor: its noise, what it says of the delay, and where it may have changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import ndimage
from torch import Tensor

from seisml.engine.stores import MemoryStore, Source, Store
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.ops.bins import bin_sums
from seisml.ops.nodes import TINY, ratio
from seisml.ops.rock.block import Date
from seisml.ops.rock.comparison import Comparison
from seisml.ops.rock.delays import SKIP_ROUNDS, without_skips
from seisml.ops.rock.noise import NoiseModel, fit_noise
from seisml.ops.rock.physics import power_spectrum
from seisml.ops.rock.readings import (
    DelayNoise,
    Readings,
    read_delays,
    scatter,
    steps_in_errors,
    uneven_stretch,
)
from seisml.stages.change.searching import Search, pooling_radius, search_shifts
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.result import MatchResult
from seisml.stages.matching.stage import Gain
from seisml.stages.run import Run

BIN = 4
"""The side of the bins in which a possible change is noted, in traces."""
_SMOOTHING, _LINE_SMOOTHING = 7, 21
"""The standard deviation, in traces, over which the noise's level is smoothed in 3D and on a line.
It is half the reach of the smoothing filters, within which the level is taken to be even."""
_QUIETEST = 0.1
"""A trace's noise power counts as at least this share of the median, so that a few traces which
are the same in both surveys do not lower the level around them. Chosen by hand."""
_BAD_TRACE = 2.5
"""A trace whose noise has over this many times the RMS around it is scaled down to that. Chance
does not go so far: over three periods or more, it moves an RMS by under a third."""
_LIKELY, _LEAST_MASS = 3.0, 6.0
"""The rock may have changed where the misfit and the step of the delay together lie so many
standard deviations above the noise. Such a body is inverted if what lies beyond that sums to the
second number, over independent traces and over nodes."""
_FALSE_QUANTILE, _FALSE_MARGIN = 0.9, 3
"""Where over a tenth of the design window seems to have changed, the noise has a long tail, as
shadows give it. A change must then be so many times that quantile. Chosen by hand: it leaves
about a hundredth of such a window."""
_LEAST_DELAY = 0.016
"""A new reflection can pass for a delay of so many periods, however little noise there is."""
_LEAST_STRETCH = 0.02
"""A smaller stretch of the design window, in periods, gets no warning. It is an NRMS of 4%."""
_LEAST_SPREAD = 0.1
"""The least standard deviation of the logarithm of the pooled misfit. Noise is never more even."""


@dataclass(frozen=True)
class Monitor:
    """A matched monitor, ready to be inverted. Amplitudes are on the working scale.

    Args:
        result: Its pair, and what the matching made of it.
        matched: Gives the matched monitor.
        readings: At the nodes: the `Readings` of its delay, and the confidence in the search.
        variance: The power of the pair's noise at the nodes.
        noise: The model of that power.
        level: (inline, crossline), each trace's noise RMS over the usual one.
        errors: How well its delays are read.
        spectrum: The power spectrum of the noise that neighbouring traces share.
        excess: (inline, crossline, node) in bins of `BIN`: true where the rock may have changed.
        strength: (inline, crossline) in those bins: the misfit there, over the noise's.
    """

    result: MatchResult
    matched: Source
    readings: Store
    variance: Store
    noise: NoiseModel
    level: np.ndarray
    errors: DelayNoise
    spectrum: Tensor
    excess: np.ndarray
    strength: np.ndarray

    @property
    def pair(self) -> Pair:
        """The monitor, its base and their design window."""
        return self.result.pair

    @property
    def least_delay(self) -> float:
        """The smallest delay, in samples, that shows a change of velocity."""
        return max(self.errors.wide, _LEAST_DELAY * self.pair.period)

    def noise_at(self, inline: ArrayLike, crossline: ArrayLike, sample: ArrayLike) -> np.ndarray:
        """Returns the noise's RMS beside a usual signal, by `inline`, `crossline` and `sample`."""
        nodes = np.round(np.divide(sample, self.pair.nodes.step)).astype(int)
        level = self.level[np.asarray(inline), np.asarray(crossline)]
        return np.asarray(level * self.noise.by_time.sqrt().cpu().numpy()[nodes])

    def date(self, tile: Tile) -> tuple[Date, Tensor]:
        """Reads all that is known of a `tile`, and the confidence in its shifts."""
        (*readings, confidence), variance = tile.read(self.readings), tile.read(self.variance)
        spans = self.pair.tensor(self.pair.shared[tile.padded])
        date = Date(tile.read(self.matched), spans, variance, Readings(*readings), self.errors)
        return date, confidence


def measure_monitor(run: Run[Any], result: MatchResult, matched: Source) -> Monitor:
    """Measures the shifts and the noise of the `matched` monitor of a `result` of `run`."""
    pair, search, radius = result.pair, search_shifts(run, result, matched), pooling_radius(run)
    sample, windows = (
        search.sample,
        pair.tensor(pair.design.whole[:, search.cells[0], search.cells[1]]),
    )
    live = sample["live"] > 0.5
    quiet = live & (pair.nodes.mask(windows).sum(dim=0) > 0)
    misfits = torch.stack([sample["misfit"], sample["smooth_misfit"]])
    is_filtered = any(stage.shrinks and not isinstance(stage, Gain) for stage in result.chain.kept)
    noise = fit_noise(misfits, sample["signal"], live, quiet, is_filtered)
    result.metrics["noise_with_signal"] = noise.share
    level = _noise_level(run, pair, search, noise)
    variance = noise.variance(sample["signal"], pair.tensor(level[search.cells][:, None]))
    errors = DelayNoise(
        max(float((sample["steepness"] / variance)[quiet].mean().nan_to_num()), TINY),
        scatter(sample["near_delay"], quiet),
        radius,
        scatter(sample["pooled_delay"], quiet),
    )
    shared = sample["shared"] * pair.nodes.expand(quiet * variance.rsqrt())
    middle, spread = _logarithms((sample["pooled_misfit"] / variance)[quiet])

    _warn_of_stretch(run, pair, sample["pooled_delay"], quiet, errors.wide)

    stores = [run.engine.store(*channels, length=pair.nodes.count) for channels in ([5], [])]
    found = TileResults()
    bins, levels = -(-np.array(pair.grid.shape) // BIN), MemoryStore(level[..., None])
    for tile in run.engine.tiles(
        "4D noise", (SKIP_ROUNDS + 1) * radius + 1, 32 * pair.nodes.count, BIN
    ):
        *stored, confidence = tile.read(search.comparison)
        comparison = Comparison(*stored)
        variance = noise.variance(comparison.local(comparison.signal), tile.read(levels))
        readings = read_delays(comparison, variance, errors.usual)
        readings = without_skips(readings, pair.period, radius)
        tile.hand_over(stores[0], torch.stack([*readings, confidence]))
        tile.hand_over(stores[1], variance)
        excess = comparison.local(comparison.misfit / variance, radius).log_()
        excess = excess.sub_(middle).div_(spread).clamp_(min=0)
        score = excess.hypot(steps_in_errors(readings, errors)) * (comparison.live > 0)
        masses = bin_sums(tile.crop(score).sub(_LIKELY).clamp_(min=0), BIN).half().cpu().numpy()
        found.put("masses", tile.binned(BIN).core, masses.clip(0, 6e4), (*bins, pair.nodes.count))
    run.engine.release(search.comparison)
    masses = found["masses"]
    if not run.settings.measures_only:
        in_window = masses[search.cells[0] // BIN, search.cells[1] // BIN][quiet.cpu().numpy()]
        masses = (masses - _false_mass(in_window)).clip(0, None)
    masses = _heavy_bodies(masses, (radius + 1) ** len(pair.frame.axes))
    spectrum = power_spectrum(shared, pair.period)
    return Monitor(
        result,
        matched,
        stores[0],
        stores[1],
        noise,
        level,
        errors,
        spectrum,
        masses > 0,
        masses.sum(axis=-1, dtype=np.float32),
    )


def _warn_of_stretch(
    run: Run[Any], pair: Pair, delays: Tensor, quiet: Tensor, error: float
) -> None:
    """A matching takes any delay in its window for an error, and removes much of it."""
    stretch = uneven_stretch(delays, quiet, error)
    if stretch > _LEAST_STRETCH * pair.period and not run.settings.measures_only:
        run.warnings.append(
            f"{pair.name}: in part of the survey the design window has stretched or shrunk, by "
            f"{stretch * pair.frame.interval:.2g} {run.survey.axis.unit} from its top to its base. "
            "If the overburden has really moved, as over a compacting field, the matching removes "
            "part of that. Move the window up, or give matched surveys, stages=[] and no window."
        )


def _false_mass(in_window: np.ndarray) -> float:
    """What a bin's mass may be without any change. It is 0 in ordinary noise."""
    if not in_window.size:
        return 0.0
    return min(_FALSE_MARGIN * float(np.quantile(in_window.astype(float), _FALSE_QUANTILE)), 6e4)


def _heavy_bodies(masses: np.ndarray, traces: int) -> np.ndarray:
    """Clears the connected bodies that noise could make, for scores pooled over so many traces."""
    labels = ndimage.label(masses > 0)[0]
    totals = np.bincount(labels[labels > 0], masses[labels > 0], minlength=1)
    return np.asarray(masses * (totals > _LEAST_MASS * traces)[labels])


def _logarithms(quiet: Tensor) -> tuple[float, float]:
    """Their middle and spread, from two low quantiles, which a change hardly moves."""
    if not quiet.any():
        return 0.0, _LEAST_SPREAD
    low, middle = quiet.clamp(min=TINY).log().quantile(quiet.new_tensor([0.16, 0.5])).tolist()
    return max(middle, 0), max(middle - low, _LEAST_SPREAD)


def _noise_level(run: Run[Any], pair: Pair, search: Search, noise: NoiseModel) -> np.ndarray:
    """Measures how noisy each trace is in the design window, and takes that to hold below it."""
    found = TileResults(power=np.zeros((*pair.grid.shape, 1), np.float32))
    for tile in run.engine.tiles("4D noise: level", 1, 16 * pair.nodes.count):
        comparison = Comparison(*tile.read(search.comparison)[:-1])
        windows = pair.nodes.mask(pair.tensor(pair.design.whole[:, *tile.padded])).sum(dim=0)
        variance = noise.variance(comparison.local(comparison.signal))
        excess = ratio(comparison.local(comparison.misfit, 0), variance)
        excess = excess.where((windows > 0) & (comparison.live > 0.5), torch.nan)
        tile.hand_over(found.sink("power"), excess.nanmedian(dim=-1, keepdim=True).values)
    # From here on there is one value for each trace, which every process needs whole.
    known = ~np.isnan(power := found["power"][..., 0])
    if not known.any() or not (usual := float(np.median(power[known]))):
        return np.ones(known.shape, np.float32)
    logs = np.log(np.where(known, power / usual, 1).clip(_QUIETEST, None))
    width = _LINE_SMOOTHING if min(pair.grid.shape) == 1 else _SMOOTHING
    sums, weights = (ndimage.gaussian_filter(values, width) for values in (logs, 1.0 * known))
    smooth = np.exp(sums / (weights + 0.01) / 2)
    return np.asarray(np.maximum(smooth, np.exp(logs / 2) * known / _BAD_TRACE), np.float32)
