"""Finds the samples and traces that are far louder than their own surroundings.

Migration spreads every real event over a wavelet and over several traces. So a bright spot always
has neighbours that are about as loud, and its edge is gradual. What has neither is a fault of the
recording or of the file. Traces are compared by their peaks in blocks of `BLOCK` samples.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from seisml.kernels.tables import table

BLOCK = 16
"""The samples in a block. A neighbour counts with three blocks, which allows for any dip."""
HALO = 2
"""The traces each way with which a trace is compared."""
_TIMES_THE_NEIGHBOURS = 4.0
"""A wild sample is this many times its neighbours' peaks. That is 8 deviations of Gaussian noise.
"""
_WITNESSES = 3 / 8
"""The share of the neighbours that must be about as loud. The corner of a bright body has three
of eight, and a trace of a bad line has two."""
_TIMES_ITS_TRACE = 8.0
"""A spike is this many times every other sample near it in its trace, which no wavelet is unless it
is white up to the Nyquist frequency."""
_QUIET = 1e-3
"""Surroundings count as at least this share of a usual trace's peak, 60 dB down, so that the tail
of an event in silence is not wild."""
_FEWEST_BLOCKS = 4
"""The fewest live blocks from which a trace's level is taken. One bright event fills two."""
_LOUD, _ABRUPT = 3.0, 2.0
"""A loud trace has the first factor times the level around it, 10 dB, and the second times that of
the next sound trace. Between neighbours, chance moves a level by about a fifth."""
_BIN, _BINS_AROUND = 4, 15
"""The level around a trace is a median over so many bins of so many traces. It passes over a swath
of up to 28 traces."""

Step = tuple[int, int, int]
"""From a trace to a neighbour: in planes, inlines and crosslines."""


class UsualLevels(NamedTuple):
    """What is ordinary in each input.

    Args:
        peaks: (plane, block), the median peak at each time.
        floors: (plane,), the least that surroundings count as.
    """

    peaks: Tensor
    floors: Tensor


def block_peaks(traces: Tensor) -> Tensor:
    """Returns the largest magnitude in each block of (..., sample) `traces`, as (..., block)."""
    rows = traces.abs().reshape(-1, 1, traces.shape[-1])
    return functional.max_pool1d(rows, BLOCK, ceil_mode=True).view(*traces.shape[:-1], -1)


def without_spikes(traces: Tensor) -> Tensor:
    """Returns (trace, sample) `traces`, with zeros for the spikes that each shows by itself."""
    block = traces[None, None].clone()
    places, _ = wild_samples(block, block_peaks(block), block.new_zeros(1), [])
    block[tuple(places.T)] = 0
    return block[0, 0]


def usual_levels(traces: Tensor) -> tuple[Tensor, Tensor]:
    """Returns one input's part of `UsualLevels`, from some of its (trace, sample) `traces`.

    An input that never changes sign is an attribute, such as a fault likelihood, whose features may
    be one trace wide. Only what exceeds the whole of its usual range is wild there.
    """
    peaks = block_peaks(traces)
    tops = peaks.amax(dim=-1)[peaks.any(dim=-1)]
    if not len(tops):
        return torch.ones(peaks.shape[-1]), torch.zeros(())
    is_attribute = min((traces < 0).float().mean(), (traces > 0).float().mean()) < _QUIET
    floor = tops.quantile(0.9) if is_attribute else _QUIET * tops.median()
    usual = peaks.where(peaks > 0, math.nan).nanmedian(dim=0).values
    return usual.nan_to_num(float(tops.median())).clamp(min=floor), floor


def neighbourhoods(grid: Sequence[int], is_gathers: bool) -> list[list[Step]]:
    """Returns the sets of neighbours. A sample is sound if any one set bears it out.

    Args:
        grid: The survey's inlines and crosslines.
        is_gathers: Whether the planes are the offsets of gathers, and so neighbours too.
    """
    along = (-2, -1, 1, 2)
    lateral: list[Step] = [(0, k, 0) if grid[0] > 1 else (0, 0, k) for k in along]
    if min(grid) > 1:
        lateral = [(0, i, j) for i, j in itertools.product((-1, 0, 1), repeat=2) if i or j]
    return [lateral, [(k, 0, 0) for k in along]] if is_gathers else [lateral]


def wild_samples(
    traces: Tensor, peaks: Tensor, floors: Tensor, around: Sequence[Sequence[Step]]
) -> tuple[Tensor, Tensor]:
    """Finds the samples that neither the traces beside them nor their own trace bear out.

    Args:
        traces: (plane, inline, crossline, sample), zero where dead.
        peaks: Their `block_peaks`.
        floors: (plane,), from `usual_levels`.
        around: From `neighbourhoods`.

    Returns:
        The (sample, 4) indices of each, and how many times louder than its surroundings it is.
    """
    adjacent = _adjacent(peaks)
    wide = torch.maximum(peaks, adjacent).where(peaks > 0, math.inf)
    wide = functional.pad(wide, (0, 0, *[HALO] * 6), value=math.inf)

    def beside(step: Step) -> Tensor:
        starts = zip(step, peaks.shape, strict=False)
        planes, rows, columns = (slice(HALO + k, HALO + k + size) for k, size in starts)
        return wide[planes, rows, columns]

    # Few blocks pass this test, so the others need not be sorted.
    quietest = adjacent * (_TIMES_ITS_TRACE / _TIMES_THE_NEIGHBOURS)
    for step in itertools.chain(*around):
        torch.minimum(quietest, beside(step), out=quietest)
    places = (peaks > quietest.mul_(_TIMES_THE_NEIGHBOURS)).nonzero()
    at, floor = tuple(places.T), floors[places[:, 0]]

    times = places[:, 3:] * BLOCK + torch.arange(BLOCK, device=traces.device)
    plane, row, column = places.T[:3, :, None]
    values = traces[plane, row, column, times.clamp(max=traces.shape[-1] - 1)].abs()
    values *= times < traces.shape[-1]
    lateral = [_borne_out([beside(step)[at] for step in steps]) for steps in around]
    # In a trace of a few samples, chance can make one of them stand out.
    vertical = torch.maximum(adjacent[at], values.topk(2).values[:, 1]) * (adjacent[at] > 0)
    levels = torch.stack([torch.stack([0 * floor, *lateral]).amax(dim=0), vertical])
    levels = torch.maximum(levels, floor).where(levels > 0, math.inf)
    factors = table([[_TIMES_THE_NEIGHBOURS], [_TIMES_ITS_TRACE]], traces.device)
    limit = (levels * factors).amin(dim=0)
    # The flanks of a burst go with it.
    block, offset = ((peaks[at] > limit)[:, None] & (values > limit[:, None] / 2)).nonzero().T
    found = torch.cat([places[block, :3], times[block, offset, None]], dim=1)
    return found, (peaks[at] / levels.amin(dim=0))[block]


def _adjacent(peaks: Tensor) -> Tensor:
    padded = functional.pad(peaks, (1, 1))
    return torch.maximum(padded[..., :-2], padded[..., 2:])


def without_bursts(first: Tensor, second: Tensor) -> Tensor:
    """Returns 0 around a burst that only one of two images has, and 1 elsewhere.

    A burst over many traces has loud neighbours, but the other image does not bear it out. Each
    trace gives its own ratio of levels, so the images need no common scale and there is no halo.

    Args:
        first: (..., sample), zero where the images should not be alike.
        second: Of the same shape, likewise.
    """
    a, b = block_peaks(first), block_peaks(second)
    b *= (a / b).where(a * b > 0, math.nan).nanmedian(dim=-1, keepdim=True).values.nan_to_num(1)
    # Beside an event in silence, one image's noise is no burst.
    usual = torch.minimum(a, b).where(a * b > 0, math.nan).nanmedian(dim=-1, keepdim=True).values
    is_burst = torch.zeros_like(a)
    for loud, other in ((a, b), (b, a)):
        around = torch.maximum(torch.maximum(other, _adjacent(other)), usual)
        is_burst += loud > _TIMES_THE_NEIGHBOURS * around
    is_sound = (is_burst + _adjacent(is_burst) == 0).float()
    return is_sound.repeat_interleave(BLOCK, dim=-1)[..., : first.shape[-1]]


def _borne_out(neighbours: list[Tensor]) -> Tensor:
    """The peak that enough of the live neighbours reach, or 0. A dead one is infinite."""
    peaks = torch.stack(neighbours, dim=-1).nan_to_num(posinf=0)
    rank = (_WITNESSES * (peaks > 0).sum(dim=-1, keepdim=True)).ceil().long().clamp(min=1)
    return peaks.sort(descending=True).values.gather(-1, rank - 1)[:, 0]


def trace_levels(peaks: Tensor, usual: UsualLevels) -> Tensor:
    """Returns the logarithm of each trace's level over the usual one at the same times.

    A bright event does not move the median over the blocks. The mean does not jump from trace to
    trace where events are sparse. A loud trace stands out in both.

    Args:
        peaks: (plane, inline, crossline, block).
        usual: The ordinary peaks of each plane.

    Returns:
        (plane, inline, crossline, 2), the median and the mean, or NaN for a short or dead trace.
    """
    relative = torch.maximum(peaks, usual.floors[:, None, None, None]) / usual.peaks[:, None, None]
    relative = relative.where(peaks > 0, math.nan)
    levels = torch.stack([relative.nanmedian(dim=-1).values, relative.nanmean(dim=-1)], dim=-1)
    return levels.log_().where((peaks > 0).sum(dim=-1, keepdim=True) >= _FEWEST_BLOCKS, math.nan)


def loud_traces(levels: NDArray[np.floating]) -> NDArray[np.float32]:
    """Finds the traces and swaths that are loud over most of their length, with an abrupt edge.

    Args:
        levels: (inline, crossline, 2), from `trace_levels`.

    Returns:
        (inline, crossline), how many times louder than its surroundings each is, or 0 if sound.
    """
    maps, times = np.moveaxis(levels, -1, 0).astype(np.float32), np.zeros(levels.shape[:2], "f4")
    if np.isnan(maps).all():
        return times
    excess = np.min([level - _level_around(level) for level in maps], axis=0)
    labels, count = ndimage.label(excess > math.log(_LOUD), np.ones((3, 3)))
    if not count:
        return times
    sound = np.where((labels == 0) & ~np.isnan(maps), maps, -np.inf)
    steps = (maps - ndimage.maximum_filter(sound, (1, 2 * HALO + 1, 2 * HALO + 1))).min(axis=0)
    edge = (labels > 0) & np.isfinite(steps)
    abrupt = np.bincount(labels[edge], steps[edge] > math.log(_ABRUPT), count + 1)
    is_loud = (2 * abrupt > np.bincount(labels[edge], minlength=count + 1))[labels]
    return np.exp(excess, out=times, where=is_loud)


def _level_around(level: NDArray[np.float32]) -> NDArray[np.float32]:
    inlines, crosslines = level.shape
    margins = 0, -crosslines % _BIN, 0, -inlines % _BIN
    bins = functional.pad(torch.from_numpy(level), margins, value=math.nan)
    medians = bins.unfold(0, _BIN, _BIN).unfold(1, _BIN, _BIN).flatten(2).nanmedian(dim=-1).values
    around = medians.numpy()
    nearest = ndimage.distance_transform_edt(np.isnan(around), None, False, True)
    around = around[*nearest]
    for axis, size in enumerate(around.shape):
        around = ndimage.median_filter(around, min(_BINS_AROUND, 2 * size - 1), axes=axis)
    return np.asarray(around.repeat(_BIN, 0).repeat(_BIN, 1)[:inlines, :crosslines])


def clipped_share(values: NDArray[np.floating]) -> float:
    """Returns the share of the live `values` that are piled up at the largest or the smallest.

    It is 0 unless an end holds more than the tenth of the range next to it, as no tail does.
    """
    live = values[values != 0]
    if not len(live) or live.min() >= 0 or live.max() <= 0:
        return 0.0
    ends = [
        (int(np.sum(live == end)), int(np.sum(live / end > 0.9)))
        for end in (live.min(), live.max())
    ]
    return sum(at for at, near in ends if at > max(near - at, 2)) / len(live)
