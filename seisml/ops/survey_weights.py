"""Weights for surveys that overlap in part. The first axis counts the surveys."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.tables import table
from seisml.ops.disagreement import Weigher, alternating
from seisml.ops.nodes import Nodes, local_ratio, local_sum, ratio
from seisml.ops.spans import span_mask
from seisml.ops.stacking import normalised, total, weighted_stack
from seisml.ops.tie.overlaps import Array, TimeWindows
from seisml.ops.tie.wavelets import filtered, hats

_BANDS = (0.2, 0.4, 0.6, 0.85, 1.1, 1.35, 1.6, 2.0, 2.6)
"""The centres of the bands, over the dominant frequency. Chosen by hand, to span a wavelet."""
_DOUBT = 0.15
"""The share of the fine detail's power that is added to the noise of a pair, so that a small
difference of gain does not pass for one of noise. Chosen by hand."""
_LEAST_SHARE = 0.1
"""The least share that one of two surveys gets for its noise alone. Chosen by hand."""
_LEAST_COVERAGE = 1e-6
"""The least coverage, so that a survey which is faded out still fills in where it is alone."""
_SAME_SNR = 0.5
"""A band in which no survey's SNR is further than this natural logarithm, 2 dB, from the mean keeps
its weights, since the overlaps hardly measure less. Chosen by hand."""
_LARGEST_LOG = 2.5
"""The largest natural logarithm of a band's factor, about 11 dB in weight. Chosen by hand."""
_BALANCED = 0.12
"""Up to this squared imbalance of coverage, all noise counts as seen. Three equal surveys have 1/9.
"""


@dataclass(frozen=True)
class SurveyWeigher:
    """Weighs surveys by the inverse of their local noise variance, as `Weigher` does.

    That cannot tell which has the noise where only two are live. There the noise is split by their
    power after a lateral high-pass, which leaves little signal.

    Args:
        nodes: The coarse vertical grid, with the dominant period.
        noise_length: The noise's correlation length, in traces.
        correlations: As for `Weigher`.
    """

    nodes: Nodes
    noise_length: float
    correlations: Array | None = None

    @property
    def weigher(self) -> Weigher:
        """The weigher for three surveys or more."""
        return replace(
            Weigher.for_noise(self.nodes, self.noise_length), correlations=self.correlations
        )

    @property
    def _smoothing(self) -> int:
        return max(1, round(self.noise_length / 3))

    @property
    def halo(self) -> int:
        """The traces that are needed around a block."""
        return max(self.weigher.halo, math.ceil(self.weigher.radius) + self._smoothing)

    def __call__(self, stacks: Tensor, spans: Tensor, coverage: Tensor) -> Tensor:
        """Returns (survey, inline, crossline, node) shares, which sum to one.

        Args:
            stacks: (survey, inline, crossline, sample), tied.
            spans: (survey, inline, crossline, 2), their live samples.
            coverage: At the nodes, how far each survey is trusted.
        """
        nodes, masks = self.nodes, span_mask(spans, self.nodes.samples)
        two = (total(masks) == 2).float()
        pair = torch.stack([total(stacks), weighted_stack(stacks, alternating(masks))]).mul_(two)
        smooth = local_ratio(pair, two, self._smoothing, 0)
        both, apart = pair.sub_(smooth).mul_(two)
        products = [nodes.products(a, b) for a, b in ((both, apart), (apart, apart), (both, both))]
        sizes = self.weigher.radius, nodes.radius(2 * nodes.period)
        excess, noise, power = local_sum(torch.stack(products), *sizes)
        lean = ratio(excess, noise + _DOUBT * (power + noise) / 2)
        live = nodes.mask(spans)
        lean = lean.clamp_(2 * _LEAST_SHARE - 1, 1 - 2 * _LEAST_SHARE) * (total(live) == 2)
        shares = self.weigher(stacks, spans) * (1 - alternating(live) * lean)
        return by_coverage(coverage, shares)


def by_coverage(coverage: Tensor, shares: Tensor) -> Tensor:
    """Returns the surveys' `shares` times their `coverage`, scaled to a sum of one."""
    return normalised(shares * coverage.clamp(min=_LEAST_COVERAGE))


def unseen_noise(coverage: Tensor) -> Tensor:
    """Returns the share of a stack's noise that no disagreement shows: 1 where a survey is alone.

    Args:
        coverage: (survey, ...), how far each survey is trusted.
    """
    balance = weighted_stack(normalised(coverage), alternating(coverage))
    return ((balance.square() - _BALANCED) / (1 - _BALANCED)).clamp_(0, 1)


@dataclass(frozen=True)
class BandWeights:
    """Factors on each survey's weight, for the bands in which it is better or worse than usual.

    Args:
        factors: (survey, band).
        bands: (band, frequency), responses that sum to one.
    """

    factors: Array
    bands: Array

    @classmethod
    def of(cls, shares: Array, power: Array, windows: TimeWindows) -> "BandWeights":
        """Compares each survey's SNR in a band with its SNR in all. Small differences are dropped.

        Args:
            shares: (survey, frequency), the share of signal, or NaN for a survey that is alone.
            power: (survey, frequency), its power.
            windows: Gives the frequencies.
        """
        bands = hats(np.array(_BANDS) / windows.nodes.period, windows.frequencies)
        signal, noise = (share * power + 1e-30 for share in (shares, 1 - shares))
        logs = np.log((signal @ bands.T + 1e-30) / (noise @ bands.T + 1e-30))
        logs -= np.log(signal.sum(axis=1) / noise.sum(axis=1))[:, None]
        known = np.isfinite(logs)
        logs = np.where(known, logs - np.where(known, logs, 0).sum(0) / known.sum(0).clip(1), 0)
        logs *= np.abs(logs).max(axis=0) > _SAME_SNR
        return cls(np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)), bands)

    @property
    def differ(self) -> bool:
        """Whether any factor is not one."""
        return bool(np.any(self.factors != 1))

    def gain_db(self, shares: Array, power: Array) -> float:
        """Returns how far the factors lower the noise, for the `shares` and `power` of `of`."""
        noise = ((1 - shares) * power)[~np.isnan(power[:, 0])] @ self.bands.T + 1e-30
        weights = 1 / noise.sum(axis=1, keepdims=True)
        plain, banded = (
            ((w**2 * noise).sum(axis=0) / w.sum(axis=0) ** 2).sum()
            for w in (weights, weights * self.factors[~np.isnan(power[:, 0])])
        )
        return float(10 * np.log10(plain / banded))

    def __call__(self, stacks: Tensor, shares: Tensor) -> Tensor:
        """Alters `stacks`, so that their mean by `shares` is weighted by band as well.

        Their disagreement then shows the noise of that mean. Both are (survey, inline, crossline,
        sample).
        """
        result, live = stacks.clone(), shares.sign()
        plain = np.all(self.factors == 1, axis=0)
        for band, factors in zip(self.bands[~plain], self.factors.T[~plain], strict=True):
            part, relative = (
                filtered(stacks, band),
                table(factors, stacks.device)[:, None, None, None],
            )
            relative = ratio(relative * live, total(shares * relative))
            part -= weighted_stack(part, shares * relative)
            result.addcmul_(part, relative.sub_(live))
        return result
