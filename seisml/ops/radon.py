"""The parabolic Radon transform, and its sparse inverse. Gathers are (gather, offset, sample)."""

import math
from collections.abc import Callable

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
_Filled = Callable[[Tensor], Tensor] | None
"""From a model to the spectra of the data, with their mutes filled from it."""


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
        return self.traces(self.stacked(self.spectra(gathers)))

    def stacked(self, spectra: Tensor) -> Tensor:
        """The adjoint, on spectra. Their conjugate is a smaller copy than the matrix's."""
        return (self.matrix.mT @ spectra.conj()).conj_physical_()


class SparseRadon:
    """The model with the fewest events that explains each gather, by reweighted ADMM.

    Its matrices are the costly part, and serve every gather with these offsets.

    Args:
        may_pair: Use the CPU's own form, where it applies.
    """

    def __init__(self, operator: ParabolicRadon, may_pair: bool = True) -> None:
        self.operator, matrix = operator, operator.matrix
        _, offsets, moveouts = matrix.shape
        self.paired = None
        if may_pair and matrix.is_cpu and moveouts <= 4 * offsets and _is_even(operator.moveouts):
            self.paired = PairedModels(matrix, _DAMPING, operator.size)
            return
        gram = matrix @ matrix.mH + _DAMPING * torch.eye(offsets, device=matrix.device)
        self._inverse = torch.linalg.solve(gram, matrix).mH.resolve_conj().contiguous()
        # It gives the part of a model that the data leave open. Its factors may be faster.
        self._rest = None
        if moveouts <= 2 * offsets:
            self._rest = torch.eye(moveouts, device=matrix.device) - self._inverse @ matrix

    def __call__(
        self, gathers: Tensor, live: Tensor | None, period: float, sparsity: float, iterations: int
    ) -> Tensor:
        """Samples where `live` is 0 are unknown, not zero. `sparsity` is the threshold, as a
        share of the strongest event within many periods."""
        radon, taps = self.operator, triangle(max(1, round(period / 2)))
        spectra, taps = radon.spectra(gathers), [tap / sum(taps) for tap in taps]
        stacks = radon.stacked(spectra)
        base = sparsity / _DAMPING * _level(radon.traces(stacks), period)
        rounds = [min(_REWEIGHT_EVERY, left) for left in range(iterations, 0, -_REWEIGHT_EVERY)]

        def filled(model: Tensor) -> Tensor:
            assert live is not None
            return radon.spectra(gathers.where(live > 0, radon.forward(model)))

        given = base, taps, rounds, None if live is None else filled
        return self._in_pairs(stacks, *given) if self.paired else self._in_torch(spectra, *given)

    def _in_torch(
        self, data: Tensor, base: Tensor, taps: list[float], rounds: list[int], filled: _Filled
    ) -> Tensor:
        """Each of the `rounds` has so many steps, after it has reweighted the thresholds."""
        radon, threshold, fixed = self.operator, base, self._inverse @ data
        # The model is `mixed` less `dual`, which is its part below the threshold.
        mixed, dual, guess = base.new_zeros(3, len(base), radon.matrix.shape[2], radon.size)
        spectra = fixed.new_zeros(*mixed.shape[:2], radon.size // 2 + 1)
        for number, steps in enumerate(rounds):
            if number:
                model = torch.sub(mixed, dual, out=guess)
                fixed = self._inverse @ filled(model) if filled else fixed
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

    def _open_part(self, spectra: Tensor, fixed: Tensor) -> Tensor:
        """Of a model, plus `fixed`."""
        if self._rest is None:
            data = self.operator.matrix @ spectra
            return (spectra + fixed).baddbmm_(self._inverse, data, alpha=-1)
        return torch.baddbmm(fixed, self._rest, spectra)

    def _in_pairs(
        self, stacks: Tensor, base: Tensor, taps: list[float], rounds: list[int], filled: _Filled
    ) -> Tensor:
        paired, limits = self.paired, (_STRONG * _DAMPING, _RELAXATION)
        assert paired
        state, pull = paired.zeros(len(base)), paired.pull(stacks)
        for number, steps in enumerate(rounds):
            if number and filled:
                pull = paired.pull(self.operator.stacked(filled(paired.model(state))))
            paired.iterate(state, pull, base, torch.tensor(taps), *limits, steps)
        return paired.model(state)


def _is_even(moveouts: Tensor) -> bool:
    even = torch.linspace(moveouts[0], moveouts[-1], len(moveouts))
    return bool((moveouts - even).abs().max() <= 1e-6 * moveouts.abs().max())


def _level(stacks: Tensor, period: float) -> Tensor:
    """(gather, 1, sample): the loudest event nearby, so that deep ones are not all thresholded."""
    peaks, reach = stacks.abs().amax(dim=1, keepdim=True), round(_LEVEL_PERIODS * period / 2)
    nearby = functional.max_pool1d(peaks, 2 * reach + 1, 1, reach)
    smooth = functional.avg_pool1d(nearby, 2 * reach + 1, 1, reach, count_include_pad=False)
    return torch.maximum(smooth, 0.05 * peaks.amax(dim=-1, keepdim=True)).clamp_(min=TINY**0.5)
