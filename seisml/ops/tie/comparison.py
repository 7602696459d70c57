"""What the overlaps show of each image: its gain, its wavelet, and the signal's share of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from seisml.ops.analytic import lags_needed, shift_and_phase
from seisml.ops.tie.gains import bulk_gains
from seisml.ops.tie.overlaps import Array, Overlap, Ratio, TimeWindows, ratios
from seisml.ops.tie.wavelets import Filters, solved

_ASSUMED_NOISE_LENGTH = 9.0
"""The noise's length, in traces, for the first gains, with which it is then measured. It is that of
migrated noise, which is the cautious case."""


@dataclass(frozen=True)
class Comparison:
    """What the overlaps show of each image. What is by frequency is NaN for one that has none.

    Attributes:
        gains: What brings its signal to the level of its group's anchor.
        noise_length: The noise's correlation length, in traces.
        wavelets: (image, frequency): the complex logarithm of its wavelet over the anchor's.
        spectra: (image, frequency): its power in its overlaps, after the gain.
        shares: (image, frequency): how much of that is signal.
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
    """Compares the images in their overlaps.

    Args:
        overlaps: From `sample_overlap`.
        anchors: For each image, the one that it is measured from.
        windows: The windows in which spectra are taken.
    """
    count, blank = len(anchors), np.full((len(anchors), len(windows.frequencies)), np.nan)
    if not overlaps:
        return Comparison(
            np.ones(count), 1.0, blank, blank, blank, np.zeros(count), np.zeros((0, 4))
        )
    sizes = [*map(_size, overlaps)]
    gains = bulk_gains(overlaps, anchors, _ASSUMED_NOISE_LENGTH)
    lengths = [overlap.scaled(gains).noise_length() for overlap in overlaps]
    noise_length = round(float(np.average(lengths, weights=sizes)), 1)
    gains = bulk_gains(overlaps, anchors, noise_length)

    overlaps = [overlap.scaled(gains) for overlap in overlaps]
    measured = ratios(overlaps, noise_length)
    wavelets = solved(
        overlaps, [r.logs[:1, 0] for r in measured], [r.weight[0] for r in measured], anchors
    )[0]
    shares, spectra = signal_and_power(overlaps, measured)
    floors, weights = np.zeros((2, count))
    for overlap, size in zip(overlaps, sizes, strict=True):
        floors[[overlap.a, overlap.b]] += size * overlap.unshared_floors()
        weights[[overlap.a, overlap.b]] += size
    wavelets[weights == 0] = np.nan
    floors, mis_ties = floors / weights.clip(1e-30), np.array([*map(_mis_tie, overlaps)])
    return Comparison(gains, noise_length, wavelets, spectra, shares, floors, mis_ties)


def signal_and_power(overlaps: Sequence[Overlap], measured: Sequence[Ratio]) -> tuple[Array, Array]:
    """Returns the `shares` and the `spectra` of `Comparison`.

    Args:
        overlaps: The samples of each overlap, on one scale.
        measured: Their ratios.
    """
    shape = overlaps[0].images, len(overlaps[0].windows.frequencies)
    shares, spectra, weights = np.full(shape, np.nan), np.zeros(shape), np.zeros((shape[0], 1))
    for overlap, ratio in zip(overlaps, measured, strict=True):
        pair, size = [overlap.a, overlap.b], _size(overlap)
        shares[pair] = np.fmax(shares[pair], ratio.shares[:, 0])
        spectra[pair] += size * ratio.spectra[:, 0] / (ratio.spectra.sum() / 2)
        weights[pair] += size
    return shares, spectra / np.where(weights > 0, weights, np.nan)


def pair_shares(shares: Array, filters: Filters) -> Array:
    """Gives more of a pair's noise to the image whose band was raised.

    Two images often cannot tell whose the noise is. Their plain mean weighs each by its amplitude
    before the filter, so weights that do the same are never worse than that.

    Args:
        shares: (2, frequency), the signal's share in each image, measured after the filters.
        filters: Those filters.
    """
    noise = (1 - shares) * np.abs(filters.responses).mean(axis=1)
    return np.asarray(1 - noise * (1 - shares).sum(axis=0) / noise.sum(axis=0)).clip(1e-3)


def _size(overlap: Overlap) -> float:
    return float(math.prod(overlap.extent) ** 0.5 + 1e-3)


def _mis_tie(overlap: Overlap) -> tuple[float, ...]:
    pair, period = overlap.runs * overlap.taper, overlap.windows.nodes.period
    size = pair.shape[-1] + 2 * lags_needed(period) + 1
    spectra = torch.fft.rfft(pair.flatten(1, 2), size)
    _, shift, phase = shift_and_phase((spectra[0] * spectra[1].conj()).mean(dim=0), size, period)
    nrms = 200 * (pair[0] - pair[1]).norm() / (pair[0].norm() + pair[1].norm()).clamp(min=1e-30)
    return math.prod(overlap.extent), float(shift), float(phase), float(nrms)
