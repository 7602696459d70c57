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

    `inverse` is each frequency's damped pseudo-inverse. It is the costly part, and serves every
    gather with these offsets.
    """

    operator: ParabolicRadon
    inverse: Tensor

    @classmethod
    def of(cls, operator: ParabolicRadon) -> "SparseRadon":
        matrix = operator.matrix
        gram = matrix @ matrix.mH + _DAMPING * torch.eye(matrix.shape[1], device=matrix.device)
        return cls(operator, torch.linalg.solve(gram, matrix).mH.resolve_conj().contiguous())

    def __call__(
        self, gathers: Tensor, live: Tensor | None, period: float, sparsity: float, iterations: int
    ) -> Tensor:
        """Samples where `live` is 0 are unknown, not zero. `sparsity` is the threshold, as a
        share of the strongest event within many periods."""
        radon = self.operator
        data = radon.spectra(gathers)
        base = sparsity / _DAMPING * _level(radon.adjoint(gathers), period)
        threshold, lower = base, -base
        model = dual = base.new_zeros(len(gathers), radon.matrix.shape[2], radon.size)
        taps = triangle(max(1, round(period / 2)))
        for step in range(1, iterations + 1):
            guess = radon.spectra(model - dual)
            misfit = torch.baddbmm(data, radon.matrix, guess, alpha=-1)
            fitted = radon.traces(guess.baddbmm_(self.inverse, misfit))
            mixed = fitted.sub_(model).mul_(_RELAXATION).add_(model).add_(dual)
            dual = mixed.clamp(lower, threshold)
            model = mixed.sub_(dual)
            if step % _REWEIGHT_EVERY == 0 and step < iterations:
                envelope = convolve(model.square(), [tap / sum(taps) for tap in taps], -1).sqrt_()
                threshold = base / (envelope.div_(_STRONG * _DAMPING * base).add_(1))
                lower = -threshold
                if live is not None:
                    data = radon.spectra(gathers.where(live > 0, radon.forward(model)))
        return model


def _level(stacks: Tensor, period: float) -> Tensor:
    """(gather, 1, sample): the loudest event nearby, so that deep ones are not all thresholded."""
    peaks, reach = stacks.abs().amax(dim=1, keepdim=True), round(_LEVEL_PERIODS * period / 2)
    nearby = functional.max_pool1d(peaks, 2 * reach + 1, 1, reach)
    smooth = functional.avg_pool1d(nearby, 2 * reach + 1, 1, reach, count_include_pad=False)
    return torch.maximum(smooth, 0.05 * peaks.amax(dim=-1, keepdim=True)).clamp_(min=TINY**0.5)
