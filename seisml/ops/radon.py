"""The parabolic Radon transform, and its sparse inverse. Gathers are (gather, offset, sample)."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from seisml.kernels.convolve import convolve
from seisml.ops.nodes import TINY, triangle

_PENALTY = 0.3
"""ADMM's penalty, as a share of the operator's mean power. It sets the pace, not the solution."""
_RELAXATION = 1.6
"""ADMM's over-relaxation, within the usual range of 1.5 to 1.8."""
_REWEIGHT_EVERY = 5
"""The iterations between two updates of the thresholds. Chosen by hand."""
_STRONG = 2.0
"""An event this many thresholds high has its own threshold halved. Chosen by hand."""
_LEVEL_PERIODS = 24
"""The periods over which the loudest event sets the threshold. Chosen by hand."""
_QUIETEST_LEVEL = 0.05
"""The least level, as a share of the gather's peak, so that silence is not modelled."""


def fast_size(least: int) -> int:
    """Gives the smallest size from `least` on that has no prime factor but 2 and 3."""
    powers_of_3 = (3**k for k in range(least.bit_length() + 1))
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in powers_of_3)


class ParabolicRadon:
    """Models gathers as a sum of parabolic events, frequency by frequency.

    The transform is `d(h, t) = sum over q of m(q, t - q h^2) / sqrt(count of h)`, after Hampson,
    "Inverse velocity stacking for multiple elimination". A model is (gather, moveout, `size`).
    Its time axis is padded, so that no event wraps round into the data.

    Args:
        offsets: (offset,), as shares of the one at which moveouts are given, in any order.
        moveouts: (moveout,), in samples.
        samples: The length of a trace.
        band: The highest frequency, in cycles a sample.
    """

    def __init__(self, offsets: Tensor, moveouts: Tensor, samples: int, band: float = 0.5) -> None:
        delays = offsets.double().square()[:, None] * moveouts.double()
        reach = 0.0 if delays.is_meta else float(delays.abs().max())
        self.samples, self.size = samples, fast_size(samples + math.ceil(reach))
        count = min(int(band * self.size) + 1, (self.size + 1) // 2)
        cycles = torch.arange(count, device=offsets.device)[:, None, None] * (delays / self.size)
        angles = cycles.frac_().float().mul_(-math.tau)
        self.matrix = torch.complex(angles.cos(), angles.sin()).div_(math.sqrt(len(offsets)))
        """(frequency, offset, moveout)"""

    def spectra(self, traces: Tensor) -> Tensor:
        """Transforms `traces` of (gather, trace, sample) to (frequency, trace, gather)."""
        spectra = torch.fft.rfft(traces, self.size)[..., : len(self.matrix)]
        return spectra.permute(2, 1, 0).contiguous()

    def traces(self, spectra: Tensor) -> Tensor:
        """Transforms `spectra` of (frequency, trace, gather) to (gather, trace, `size`)."""
        traces: Tensor = torch.fft.irfft(spectra.permute(2, 1, 0), self.size)
        return traces

    def forward(self, model: Tensor) -> Tensor:
        """Gives the (gather, offset, sample) that a `model` predicts."""
        return self.traces(self.matrix @ self.spectra(model))[..., : self.samples]

    def adjoint(self, gathers: Tensor) -> Tensor:
        """Stacks `gathers` along each parabola, which gives a blurred model."""
        # The conjugate of the spectra is a smaller copy than that of the matrix.
        return self.traces((self.matrix.mT @ self.spectra(gathers).conj()).conj_physical_())


class SparseRadon:
    """Finds the model with the fewest events that explains each gather.

    It minimises `|L m - d|^2 + sum(threshold |m|)` by ADMM, and lowers the threshold at strong
    events as it goes. The matrices are the costly part, and serve every gather with these offsets.

    Args:
        operator: The transform `L`.
    """

    def __init__(self, operator: ParabolicRadon) -> None:
        self.operator, matrix = operator, operator.matrix
        _, offsets, moveouts = matrix.shape
        gram = matrix @ matrix.mH + _PENALTY * torch.eye(offsets, device=matrix.device)
        self._inverse = torch.linalg.solve(gram, matrix).mH.resolve_conj().contiguous()
        # With few moveouts, one product with this matrix is quicker than two with its factors.
        self._null_space = None
        if moveouts <= 2 * offsets:
            self._null_space = torch.eye(moveouts, device=matrix.device) - self._inverse @ matrix

    def __call__(
        self, gathers: Tensor, live: Tensor | None, period: float, sparsity: float, iterations: int
    ) -> Tensor:
        """Solves for the model, as (gather, moveout, `operator.size`).

        Args:
            gathers: (gather, offset, sample).
            live: Of the same shape, and 0 at the samples that are unknown. None knows them all.
            period: The dominant period, in samples.
            sparsity: The threshold, as a share of the strongest event within many periods.
            iterations: The number of ADMM steps.
        """
        radon, taps = self.operator, triangle(max(1, round(period / 2)))
        taps = [tap / sum(taps) for tap in taps]
        threshold = first = sparsity / _PENALTY * _level(radon.adjoint(gathers), period)
        from_data = self._inverse @ radon.spectra(gathers)
        # The model is `mixed` less `dual`, which is its part below the threshold.
        mixed, dual, guess = first.new_zeros(3, len(first), radon.matrix.shape[2], radon.size)
        spectra = from_data.new_zeros(*mixed.shape[:2], radon.size // 2 + 1)
        for done in range(0, iterations, _REWEIGHT_EVERY):
            if done:
                model = torch.sub(mixed, dual, out=guess)
                if live is not None:
                    filled = gathers.where(live > 0, radon.forward(model))
                    from_data = self._inverse @ radon.spectra(filled)
                envelope = convolve(model.square_(), taps, -1).sqrt_()
                threshold = first / (envelope.div_(_STRONG * _PENALTY * first).add_(1))
            lower = -threshold
            for _ in range(min(_REWEIGHT_EVERY, iterations - done)):
                prior = radon.spectra(torch.sub(mixed, dual, alpha=2, out=guess))
                fitted = self._fitted(prior, from_data)
                spectra[..., : len(fitted)] = fitted.permute(2, 1, 0)
                mixed.lerp_(torch.fft.irfft(spectra, radon.size).add_(dual), _RELAXATION)
                torch.minimum(torch.maximum(mixed, lower, out=dual), threshold, out=dual)
        return mixed - dual

    def _fitted(self, prior: Tensor, from_data: Tensor) -> Tensor:
        """Adds the part of the `prior` that the data leave open to the part that they fix."""
        if self._null_space is None:
            predicted = self.operator.matrix @ prior
            return (prior + from_data).baddbmm_(self._inverse, predicted, alpha=-1)
        return torch.baddbmm(from_data, self._null_space, prior)


def _level(stacks: Tensor, period: float) -> Tensor:
    """Gives the loudest event near each sample, so that deep events are not all thresholded."""
    peaks, reach = stacks.abs().amax(dim=1, keepdim=True), round(_LEVEL_PERIODS * period / 2)
    nearby = functional.max_pool1d(peaks, 2 * reach + 1, 1, reach)
    smooth = functional.avg_pool1d(nearby, 2 * reach + 1, 1, reach, count_include_pad=False)
    least = _QUIETEST_LEVEL * peaks.amax(dim=-1, keepdim=True)
    return torch.maximum(smooth, least).clamp_(min=TINY**0.5)
