"""The parabolic Radon transform, and its sparse inverse. Gathers are (gather, offset, sample)."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as functional
from scipy.fft import next_fast_len
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.ops.nodes import TINY, triangle

_DAMPING, _RELAXATION, _REWEIGHT_EVERY = 0.3, 1.6, 5
_STRONG = 2.0
"""An event this many thresholds high has its own threshold halved."""
_LEVEL_PERIODS = 24


class ParabolicRadon:
    """`d(h, t) = sum over q of m(q, t - q h^2) / sqrt(count of h)`, frequency by frequency.

    After Hampson, "Inverse velocity stacking for multiple elimination". A model is (gather,
    moveout, `size`): time is padded, so that no event wraps round into the data.

    Args:
        offsets: (offset,), as shares of the one at which moveouts are given; in any order.
        moveouts: (moveout,), in samples.
        band: the highest frequency, in cycles a sample.
    """

    def __init__(self, offsets: Tensor, moveouts: Tensor, samples: int, band: float = 0.5) -> None:
        delays = offsets.double().square()[:, None] * moveouts.double()
        reach = 0.0 if delays.is_meta else float(delays.abs().max())
        self.samples, self.size = samples, next_fast_len(samples + math.ceil(reach), real=True)
        count = min(int(band * self.size) + 1, (self.size + 1) // 2)
        cycles = torch.arange(count, device=offsets.device)[:, None, None] * (delays / self.size)
        angles = cycles.frac_().float().mul_(-math.tau)
        self.matrix = torch.complex(angles.cos(), angles.sin()).div_(math.sqrt(len(offsets)))
        """(frequency, offset, moveout)"""

    def spectra(self, traces: Tensor) -> Tensor:
        """(gather, trace, sample) to (frequency, trace, gather)."""
        spectra = torch.fft.rfft(traces, self.size)[..., : len(self.matrix)]
        return spectra.permute(2, 1, 0).contiguous()

    def traces(self, spectra: Tensor) -> Tensor:
        traces: Tensor = torch.fft.irfft(spectra.permute(2, 1, 0), self.size)
        return traces

    def forward(self, model: Tensor) -> Tensor:
        return self.traces(self.matrix @ self.spectra(model))[..., : self.samples]

    def adjoint(self, gathers: Tensor) -> Tensor:
        return self.traces(self.matrix.mH @ self.spectra(gathers))


@dataclass(frozen=True)
class SparseRadon:
    """The model with the fewest events that explains each gather, by reweighted ADMM.

    `inverse` is each frequency's damped pseudo-inverse, and `rest` takes a model to the part of it
    that the data leave open. They are the costly part, and serve every gather with these offsets.
    """

    operator: ParabolicRadon
    inverse: Tensor
    rest: Tensor | None

    @classmethod
    def of(cls, operator: ParabolicRadon) -> "SparseRadon":
        """With many more moveouts than offsets, `rest` would take longer than its two factors."""
        matrix, (_, offsets, moveouts) = operator.matrix, operator.matrix.shape
        gram = matrix @ matrix.mH + _DAMPING * torch.eye(offsets, device=matrix.device)
        inverse = torch.linalg.solve(gram, matrix).mH.resolve_conj().contiguous()
        if moveouts > 2 * offsets:
            return cls(operator, inverse, None)
        return cls(operator, inverse, torch.eye(moveouts, device=matrix.device) - inverse @ matrix)

    def _open_part(self, spectra: Tensor, fixed: Tensor) -> Tensor:
        """Of a model, plus `fixed`."""
        if self.rest is None:
            return (spectra + fixed).baddbmm_(
                self.inverse, self.operator.matrix @ spectra, alpha=-1
            )
        return torch.baddbmm(fixed, self.rest, spectra)

    def __call__(
        self, gathers: Tensor, live: Tensor | None, period: float, sparsity: float, iterations: int
    ) -> Tensor:
        """Samples where `live` is 0 are unknown, not zero. `sparsity` is the threshold, as a
        share of the strongest event within many periods."""
        radon = self.operator
        fixed = self.inverse @ radon.spectra(gathers)
        base = sparsity / _DAMPING * _level(radon.adjoint(gathers), period)
        threshold, lower = base, -base
        # The model is `mixed` less `dual`, which is its part below the threshold.
        mixed, dual, guess = base.new_zeros(3, len(gathers), radon.matrix.shape[2], radon.size)
        spectra = fixed.new_zeros(*mixed.shape[:2], radon.size // 2 + 1)
        taps = triangle(max(1, round(period / 2)))
        for step in range(1, iterations + 1):
            fitted = self._open_part(
                radon.spectra(torch.sub(mixed, dual, alpha=2, out=guess)), fixed
            )
            spectra[..., : len(fitted)] = fitted.permute(2, 1, 0)
            mixed.lerp_(torch.fft.irfft(spectra, radon.size).add_(dual), _RELAXATION)
            torch.minimum(torch.maximum(mixed, lower, out=dual), threshold, out=dual)
            if step % _REWEIGHT_EVERY == 0 and step < iterations:
                model = torch.sub(mixed, dual, out=guess)
                if live is not None:
                    known = gathers.where(live > 0, radon.forward(model))
                    fixed = self.inverse @ radon.spectra(known)
                envelope = convolve(model.square_(), [tap / sum(taps) for tap in taps], -1).sqrt_()
                threshold = base / (envelope.div_(_STRONG * _DAMPING * base).add_(1))
                lower = -threshold
        return mixed - dual


def _level(stacks: Tensor, period: float) -> Tensor:
    """(gather, 1, sample): the loudest event nearby, so that deep ones are not all thresholded."""
    peaks, reach = stacks.abs().amax(dim=1, keepdim=True), round(_LEVEL_PERIODS * period / 2)
    nearby = functional.max_pool1d(peaks, 2 * reach + 1, 1, reach)
    smooth = functional.avg_pool1d(nearby, 2 * reach + 1, 1, reach, count_include_pad=False)
    return torch.maximum(smooth, 0.05 * peaks.amax(dim=-1, keepdim=True)).clamp_(min=TINY**0.5)
