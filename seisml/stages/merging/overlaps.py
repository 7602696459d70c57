"""Samples each overlap in runs of traces, and compares the surveys there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from seisml.engine.stores import Array, Source
from seisml.io.surfaces.window import overlap as common
from seisml.ops.analytic import lags_needed, shift_and_phase
from seisml.ops.overlap_spectra import BLOCKS, Overlap, TimeWindows
from seisml.ops.spans import span_mask
from seisml.ops.wavelet_filters import solved
from seisml.stages.merging import ties
from seisml.stages.merging.coverage import CoverageWeights

_RUN_TRACES = 32
"""The traces in a run: about three lengths of migrated noise, so that its ends share none."""
_VALUES, _FEWEST_RUNS, _MOST_RUNS = 400_000, 12, 40
"""About the samples that are read of each survey in an overlap, and the range of the runs that hold
them. Twelve give each block of the jackknife two."""
_ASSUMED_NOISE_LENGTH = 9.0
"""The noise's length, in traces, for the first gains, with which it is then measured. It is that of
migrated noise, which is the cautious case."""


def shared_cells(spans: Array, link: ties.Link) -> Array:
    """Returns (inline, crossline) flags of the traces where both surveys of a link are live.

    Args:
        spans: (survey, inline, crossline, 2), the live samples of each survey.
        link: The two surveys.
    """
    return np.asarray(np.diff(common(spans[link.a], spans[link.b]))[..., 0] > 0)


def long_axis(shared: Array) -> int:
    """Returns the axis, 0 or 1, along which the mask `shared` of an overlap is longer."""
    return int(shared.any(axis=1).sum() <= shared.any(axis=0).sum())


def sample_overlap(
    volumes: Source, coverage: CoverageWeights, link: ties.Link, windows: TimeWindows
) -> Overlap:
    """Reads runs of traces along an overlap, drawn where both surveys are most trusted.

    Args:
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        coverage: How far each survey is trusted, and its live samples.
        link: The two surveys.
        windows: The windows in which spectra are taken.
    """
    pair, spans = [link.a, link.b], coverage.spans.values
    shared = shared_cells(spans, link)
    axis, chance = long_axis(shared), coverage.lateral.values[pair, ..., 0].prod(axis=0) * shared
    shared, chance = (values if axis else values.T for values in (shared, chance))
    used = np.flatnonzero(shared.any(axis=0))
    if not len(used):  # a bulk shift has left them no common sample
        empty = torch.zeros(2, 1, 1, coverage.samples)
        return Overlap(link.a, link.b, empty, torch.zeros(1, 1, dtype=torch.long), (0, 0), windows)
    length = int(used[-1] + 1 - used[0])
    traces = min(_RUN_TRACES, length)
    starts = np.linspace(used[0], used[-1] + 1 - traces, math.ceil(length / traces)).astype(int)
    chances = np.stack([chance[:, k : k + traces].sum(axis=1, dtype=float) for k in starts], axis=1)
    count = min(max(_VALUES // (traces * coverage.samples), _FEWEST_RUNS), _MOST_RUNS)
    count = min(count, int(np.count_nonzero(chances)))
    drawn = np.random.default_rng(0).choice(
        chances.size, count, False, chances.ravel() / chances.sum()
    )
    runs, places = [], []
    for line, number in zip(*np.unravel_index(np.sort(drawn), chances.shape), strict=True):
        across, along = slice(line, line + 1), slice(starts[number], starts[number] + traces)
        region = (across, along) if axis else (along, across)
        both = torch.from_numpy(common(*spans[:, *region][pair]).reshape(traces, 2)).int()
        block = torch.from_numpy(volumes.read(region)[pair].reshape(2, traces, -1))
        runs.append(block * span_mask(both, coverage.samples))
        places.append(np.arange(along.start, along.stop))
    blocks = np.searchsorted(np.quantile(places, np.arange(1, BLOCKS) / BLOCKS), places, "right")
    extent = float(len(used)), float(shared.sum() / len(used))
    return Overlap(
        link.a, link.b, torch.stack(runs, dim=1), torch.from_numpy(blocks), extent, windows
    )


@dataclass(frozen=True)
class Comparison:
    """What the overlaps show of each survey. What is by frequency is NaN for one that has none.

    Attributes:
        gains: What brings its signal to the level of its group's anchor.
        noise_length: The noise's correlation length, in traces.
        wavelets: (survey, frequency): the complex logarithm of its wavelet over the anchor's.
        spectra: (survey, frequency): its power in its overlaps, after the gain.
        shares: (survey, frequency): how much of that is signal.
        floors: The share of its trace-to-trace detail that is noise.
        mis_ties: (overlap, 4): the traces, the shift in samples, the phase in radians, the NRMS.
    """

    gains: Array
    noise_length: float
    wavelets: Array
    spectra: Array
    shares: Array
    floors: Array
    mis_ties: Array


def compare(overlaps: Sequence[Overlap], anchors: Array, windows: TimeWindows) -> Comparison:
    """Compares the surveys in their overlaps.

    Args:
        overlaps: From `sample_overlap`.
        anchors: For each survey, the one that it is measured from.
        windows: The windows in which spectra are taken.
    """
    count, blank = len(anchors), np.full((len(anchors), len(windows.frequencies)), np.nan)
    if not overlaps:
        return Comparison(
            np.ones(count), 1.0, blank, blank, blank, np.zeros(count), np.zeros((0, 4))
        )
    sizes = [math.prod(overlap.extent) ** 0.5 + 1e-3 for overlap in overlaps]
    gains = _gains(overlaps, anchors, _ASSUMED_NOISE_LENGTH)
    lengths = [overlap.scaled(gains).noise_length() for overlap in overlaps]
    noise_length = round(float(np.average(lengths, weights=sizes)), 1)
    gains = _gains(overlaps, anchors, noise_length)

    overlaps = [overlap.scaled(gains) for overlap in overlaps]
    ratios = [overlap.ratio(noise_length) for overlap in overlaps]
    wavelets = solved(
        overlaps, [r.logs[:1, 0] for r in ratios], [r.weight[0] for r in ratios], anchors
    )
    shares, spectra, floors, weights = blank.copy(), np.zeros_like(blank), *np.zeros((2, count))
    for overlap, ratio, size in zip(overlaps, ratios, sizes, strict=True):
        pair = [overlap.a, overlap.b]
        shares[pair] = np.fmax(shares[pair], ratio.shares[:, 0])
        spectra[pair] += size * ratio.spectra[:, 0] / (ratio.spectra.sum() / 2)
        floors[pair] += size * overlap.unshared_floors()
        weights[pair] += size
    alone, weights = np.where(weights > 0, 0, np.nan)[:, None], weights.clip(1e-30)
    spectra, mis_ties = spectra / weights[:, None] + alone, np.array([*map(_mis_tie, overlaps)])
    return Comparison(
        gains, noise_length, wavelets[0] + alone, spectra, shares, floors / weights, mis_ties
    )


def _gains(overlaps: Sequence[Overlap], anchors: Array, noise_length: float) -> Array:
    equations = []
    for overlap in overlaps:
        ratio = overlap.ratio(noise_length)
        weight = 1 / float((ratio.power * ratio.variance).sum() + 1e-4) if ratio.power.any() else 0
        equations.append(
            (overlap.a, overlap.b, float((ratio.power * ratio.logs[0].real).sum()), weight)
        )
    return np.exp(-ties.solved(equations, anchors))


def _mis_tie(overlap: Overlap) -> tuple[float, ...]:
    pair, period = overlap.runs * overlap.taper, overlap.windows.nodes.period
    size = pair.shape[-1] + 2 * lags_needed(period) + 1
    spectra = torch.fft.rfft(pair.flatten(1, 2), size)
    _, shift, phase = shift_and_phase((spectra[0] * spectra[1].conj()).mean(dim=0), size, period)
    nrms = 200 * (pair[0] - pair[1]).norm() / (pair[0].norm() + pair[1].norm()).clamp(min=1e-30)
    return math.prod(overlap.extent), float(shift), float(phase), float(nrms)
