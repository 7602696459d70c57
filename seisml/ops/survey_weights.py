"""Weights for surveys that overlap in part. The first axis counts the surveys."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.tables import table
from seisml.ops.disagreement import Weigher, alternating
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.overlap_spectra import Array, TimeWindows
from seisml.ops.spans import span_mask
from seisml.ops.stacking import normalised, total, weighted_stack
from seisml.ops.wavelet_filters import filtered, hats

_BANDS = (0.2, 0.4, 0.6, 0.85, 1.1, 1.35, 1.6, 2.0, 2.6)
"""Their centres, over the dominant frequency."""
_DOUBT, _LEAST_SHARE, _LEAST_COVERAGE = 0.15, 0.1, 1e-6
_SAME_SNR, _LARGEST_LOG, _BALANCED = 0.5, 2.5, 0.12


@dataclass(frozen=True)
class SurveyWeigher:
    """As `Weigher`, which cannot tell who has the noise where only two surveys are live. There
    it is split by their power after a lateral high-pass, which leaves little signal."""

    nodes: Nodes
    noise_length: float

    @property
    def weigher(self) -> Weigher:
        return Weigher.for_noise(self.nodes, self.noise_length)

    @property
    def _smoothing(self) -> int:
        return max(1, round(self.noise_length / 3))

    @property
    def halo(self) -> int:
        return max(self.weigher.halo, math.ceil(self.weigher.radius) + self._smoothing)

    def __call__(self, stacks: Tensor, spans: Tensor, coverage: Tensor) -> Tensor:
        """Shares at the nodes, which is where `coverage` is given."""
        nodes, masks = self.nodes, span_mask(spans, self.nodes.samples)
        two = (total(masks) == 2).float()
        pair = torch.stack([total(stacks), weighted_stack(stacks, alternating(masks))]).mul_(two)
        smooth = ratio(*(local_sum(own, self._smoothing, 0) for own in (pair, two)))
        both, apart = pair.sub_(smooth).mul_(two)
        products = [nodes.products(a, b) for a, b in ((both, apart), (apart, apart), (both, both))]
        sizes = self.weigher.radius, nodes.radius(2 * nodes.period)
        excess, noise, power = local_sum(torch.stack(products), *sizes)
        lean = ratio(excess, noise + _DOUBT * (power + noise) / 2)
        live = nodes.mask(spans)
        lean = lean.clamp_(2 * _LEAST_SHARE - 1, 1 - 2 * _LEAST_SHARE) * (total(live) == 2)
        shares = self.weigher(stacks, spans) * (1 - alternating(live) * lean)
        return normalised(shares * coverage.clamp(min=_LEAST_COVERAGE))


def unseen_noise(coverage: Tensor) -> Tensor:
    """The share of the stack's noise that no disagreement shows: 1 where a survey is alone."""
    balance = weighted_stack(normalised(coverage), alternating(coverage))
    return ((balance.square() - _BALANCED) / (1 - _BALANCED)).clamp_(0, 1)


@dataclass(frozen=True)
class BandWeights:
    """`factors` is (survey, band), and `bands` (band, frequency), which sum to one."""

    factors: Array
    bands: Array

    @classmethod
    def of(cls, shares: Array, power: Array, windows: TimeWindows) -> "BandWeights":
        """Each survey's SNR in a band, against its SNR in all. Small differences are dropped.

        Args:
            shares: (survey, frequency): the share of signal, or NaN for a survey that is alone.
            power: The same: its power.
        """
        bands = hats(np.array(_BANDS) / windows.nodes.period, windows.frequencies)
        signal, noise = (own * power + 1e-30 for own in (shares, 1 - shares))
        logs = np.log((signal @ bands.T + 1e-30) / (noise @ bands.T + 1e-30))
        logs -= np.log(signal.sum(axis=1) / noise.sum(axis=1))[:, None]
        known = np.isfinite(logs)
        logs = np.where(known, logs - np.where(known, logs, 0).sum(0) / known.sum(0).clip(1), 0)
        logs *= np.abs(logs).max(axis=0) > _SAME_SNR
        return cls(np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)), bands)

    @property
    def differ(self) -> bool:
        return bool(np.any(self.factors != 1))

    def __call__(self, stacks: Tensor, shares: Tensor) -> Tensor:
        """Stacks whose mean by `shares` is the mean by shares times factors in each band, and
        whose disagreement shows the noise of that mean."""
        result, live = stacks.clone(), shares.sign()
        plain = np.all(self.factors == 1, axis=0)
        for band, factors in zip(self.bands[~plain], self.factors.T[~plain], strict=True):
            part, own = filtered(stacks, band), table(factors, stacks.device)[:, None, None, None]
            own = ratio(own * live, total(shares * own))
            part -= weighted_stack(part, shares * own)
            result.addcmul_(part, own.sub_(live))
        return result
