"""The parabolic Radon transform, and its sparse inverse. Gathers are (gather, offset, sample)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.fourier import fast_size
from seisml.kernels.sparse_radon import PairedModels
from seisml.ops.nodes import TINY, triangle

_DAMPING, _RELAXATION, _REWEIGHT_EVERY = 0.3, 1.6, 5
_STRONG = 2.0
"""An event this many thresholds high has its own threshold halved."""
_LEVEL_PERIODS = 24
_Anew = Callable[[Tensor], Tensor] | None
"""From a model to the part of it that the data settle, once it has filled their mutes."""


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
        self.samples, self.size = samples, fast_size(samples + math.ceil(reach))
        count = min(int(band * self.size) + 1, (self.size + 1) // 2)
        cycles = torch.arange(count, device=offsets.device)[:, None, None] * (delays / self.size)
        angles = cycles.frac_().float().mul_(-math.tau)
        self.matrix = torch.complex(angles.cos(), angles.sin()).div_(math.sqrt(len(offsets)))
        """(frequency, offset, moveout)"""
        self.moveouts = moveouts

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
    paired: PairedModels | None = None
    """Takes the place of `rest` on a CPU."""

    @classmethod
    def of(cls, operator: ParabolicRadon) -> "SparseRadon":
        """With many more moveouts than offsets, `rest` would take longer than its two factors."""
        matrix, (_, offsets, moveouts) = operator.matrix, operator.matrix.shape
        gram = matrix @ matrix.mH + _DAMPING * torch.eye(offsets, device=matrix.device)
        inverse = torch.linalg.solve(gram, matrix).mH.resolve_conj().contiguous()
        is_paired = matrix.device.type == "cpu" and _is_even(operator.moveouts)
        if moveouts > (4 if is_paired else 2) * offsets:
            return cls(operator, inverse, None)
        rest = (inverse @ matrix).neg_().add_(torch.eye(moveouts, device=matrix.device))
        if is_paired:
            return cls(operator, inverse, None, PairedModels(rest, operator.size))
        return cls(operator, inverse, rest)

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
        radon, taps = self.operator, triangle(max(1, round(period / 2)))
        base = sparsity / _DAMPING * _level(radon.adjoint(gathers), period)
        rounds = [min(_REWEIGHT_EVERY, left) for left in range(iterations, 0, -_REWEIGHT_EVERY)]

        def explained(model: Tensor) -> Tensor:
            assert live is not None
            return self.inverse @ radon.spectra(gathers.where(live > 0, radon.forward(model)))

        given = self.inverse @ radon.spectra(gathers), base, [tap / sum(taps) for tap in taps]
        iterate = self._in_pairs if self.paired else self._in_torch
        return iterate(*given, rounds, None if live is None else explained)

    def _in_torch(
        self, fixed: Tensor, base: Tensor, taps: list[float], rounds: list[int], anew: _Anew
    ) -> Tensor:
        """`fixed` is the part of the model that the data settle, and each round reweights."""
        radon, threshold = self.operator, base
        # The model is `mixed` less `dual`, which is its part below the threshold.
        mixed, dual, guess = base.new_zeros(3, len(base), radon.matrix.shape[2], radon.size)
        spectra = fixed.new_zeros(*mixed.shape[:2], radon.size // 2 + 1)
        for number, steps in enumerate(rounds):
            if number:
                model = torch.sub(mixed, dual, out=guess)
                fixed = anew(model) if anew else fixed
                envelope = convolve(model.square_(), taps, -1).sqrt_()
                threshold = base / (envelope.div_(_STRONG * _DAMPING * base).add_(1))
            lower = -threshold
            for _ in range(steps):
                fitted = self._open_part(
                    radon.spectra(torch.sub(mixed, dual, alpha=2, out=guess)), fixed
                )
                spectra[..., : len(fitted)] = fitted.permute(2, 1, 0)
                mixed.lerp_(torch.fft.irfft(spectra, radon.size).add_(dual), _RELAXATION)
                torch.minimum(torch.maximum(mixed, lower, out=dual), threshold, out=dual)
        return mixed - dual

    def _in_pairs(
        self, fixed: Tensor, base: Tensor, taps: list[float], rounds: list[int], anew: _Anew
    ) -> Tensor:
        assert self.paired
        state, fixed = self.paired.zeros(len(base)), self.paired.paired(fixed)
        for number, steps in enumerate(rounds):
            if number and anew:
                fixed = self.paired.paired(anew(self.paired.model(state)))
            limits = _STRONG * _DAMPING, _RELAXATION, steps
            self.paired.iterate(state, fixed, base, torch.tensor(taps), *limits)
        return self.paired.model(state)


def _is_even(moveouts: Tensor) -> bool:
    middles = moveouts + moveouts.flip(0)
    return bool((middles - middles[0]).abs().max() < 1e-3)


def _level(stacks: Tensor, period: float) -> Tensor:
    """(gather, 1, sample): the loudest event nearby, so that deep ones are not all thresholded."""
    peaks, reach = stacks.abs().amax(dim=1, keepdim=True), round(_LEVEL_PERIODS * period / 2)
    nearby = functional.max_pool1d(peaks, 2 * reach + 1, 1, reach)
    smooth = functional.avg_pool1d(nearby, 2 * reach + 1, 1, reach, count_include_pad=False)
    return torch.maximum(smooth, 0.05 * peaks.amax(dim=-1, keepdim=True)).clamp_(min=TINY**0.5)
