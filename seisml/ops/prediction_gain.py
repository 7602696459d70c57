"""Measures how much a stack has gained, from how well it predicts data that was left out.

The trials of `ops.trials` are reduced to sums of products on the device. The algebra on those
few numbers is NumPy, in double precision. It makes no decision: `stages.validation` does.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seisml.ops.classical_stack import Classical
from seisml.ops.nodes import TINY
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.stacking import mean_stack
from seisml.ops.trials import PredictionTrial

Sums = NDArray[np.float64]
WindowSums = tuple[Tensor, Tensor, Tensor]

_TARGET, _MEAN, _WEIGHTED, _FILTERED, _CORRECTION = np.eye(5)
"""Each selects its row of the sums."""
_LEAST_ERROR = 1e-6
"""The least error power that is claimed, as a share of the signal's: an SNR of 60 dB."""
_RIDGE = 0.05
"""Pulls the stacks' amplitudes together, as a twentieth of one pair would. Chosen by hand."""
_FAINTEST = 0.05
"""The others' amplitude counts as at least this share of the largest, to bound a quotient."""
_SIGMAS = 2
"""The standard errors in a range, which then holds about 95% of outcomes."""
_UNSEEN_DB = 2.0
"""The least half-width of the range of a gain, in dB, for what trials cannot see: they have one
stack fewer, and share some errors. It held nine in ten true gains on 27 generated surveys, and
`benchmarks/thresholds.py` tries it on others."""
_EDGE = 4
"""The width of a window's taper, in traces and samples: about half of the filters' reach."""


@dataclass(frozen=True)
class Gain:
    """A fall in error power, in dB, with the standard error that the choice of windows leaves."""

    db: float = 0.0
    error: float = 0.0


def window_sums(
    window: Tensor,
    trials: Iterable[PredictionTrial],
    correct: Callable[[Classical], Tensor] | None = None,
) -> WindowSums:
    """Returns one window's part of `PredictionSums`.

    Args:
        window: (stack, inline, crossline, sample), aligned and zero where dead.
        trials: The trials of the classical method in it.
        correct: Gives a correction of a classical estimate, such as a network's.
    """
    taper, plain, weighted = _taper(window[0]), [], []
    for classical, target, live, precision in trials:
        mean = mean_stack(classical.stacks, (classical.shares > 0).float())
        correction = correct(classical) if correct else torch.zeros_like(target)
        rows = torch.stack([target, mean, classical.weighted, classical.filtered, correction])
        plain.append(_products(rows, live * taper))
        weighted.append(_products(rows, precision * taper))
    masks = span_mask(live_spans(window), window.shape[-1])
    pairs = [_products(volumes, taper) for volumes in (window, masks)]
    return torch.stack(plain), torch.stack(weighted), torch.stack(pairs)


def _products(volumes: Tensor, weights: Tensor) -> Tensor:
    rows = volumes.flatten(1).double()
    return (rows * weights.flatten()) @ rows.T


def _taper(like: Tensor) -> Tensor:
    """Filters do worse at a window's edges than they will in the survey, so those count less."""
    ramps = []
    for size in like.shape:
        place = torch.arange(size, device=like.device)
        ramps.append(((torch.minimum(place, size - 1 - place) + 1) / (_EDGE + 1)).clamp(max=1) ** 2)
    return ramps[0][:, None, None] * ramps[1][:, None] * ramps[2]


@dataclass(frozen=True)
class PredictionSums:
    """Sums of products over each window, from which gains and their errors follow.

    Args:
        plain: (window, trial, 5, 5). The rows are the target, the mean of the other stacks, their
            weighted mean, that after the filter, and the network's correction of it.
        weighted: The same, with each sample weighted by the target's precision.
        pairs: (window, 2, stack, stack), the products of the stacks and those of their masks.
        held: How many of the first windows the network was tried on. It has not learned from them.
    """

    plain: Sums
    weighted: Sums
    pairs: Sums
    held: int

    @classmethod
    def of(cls, windows: Sequence[WindowSums], held: int) -> "PredictionSums":
        """Joins the sums of some `windows`, of which the first `held` have a correction."""
        plain, weighted, pairs = (
            torch.stack(part).cpu().numpy() for part in zip(*windows, strict=True)
        )
        return cls(plain, weighted, pairs, held)

    @property
    def stacks(self) -> int:
        """The number of stacks in a window."""
        return int(self.pairs.shape[-1])

    def best_share(self) -> float:
        """Returns the share of the correction, from 0 to 1, that predicts the targets best.

        Each trial has a scale of its own, since the stack that was left out may be dimmer.
        """
        sums, shares = self.weighted[: self.held], np.linspace(0, 1, 201)
        estimates = _FILTERED + shares[:, None] * _CORRECTION
        shared = np.einsum("sa,wtab,b->swt", estimates, sums, _TARGET)
        power = np.einsum("sa,wtab,sb->swt", estimates, sums, estimates)
        explained = (shared**2 / (power + TINY)).sum(axis=(1, 2))
        best = int(explained.argmax())
        if not 0 < best < len(shares) - 1:
            return float(shares[best])
        # The top of a parabola, so that rounding cannot move the result by a whole step.
        before, at, after = explained[best - 1 : best + 2]
        return float(
            shares[best] + shares[1] * (after - before) / (2 * (2 * at - before - after) + TINY)
        )

    def misfit(self, share: float) -> float:
        """Returns the share of the targets' power that is not predicted.

        Args:
            share: How much of the network's correction is applied, from 0 to 1.
        """
        return _misfit(self.plain[: self.held or None].sum(axis=0), _FILTERED + share * _CORRECTION)

    def plain_misfit(self) -> float:
        """Returns the `misfit` of the plain mean, or of the input itself if there is only one."""
        return _misfit(self.plain[: self.held or None].sum(axis=0), _MEAN)

    def weighting_gain(self) -> Gain:
        """Returns the gain of the weighted mean over the plain mean of the aligned stacks."""
        return self._gain(_MEAN, _WEIGHTED, len(self.plain))

    def classical_gain(self) -> Gain:
        """Returns the gain of the weights and the filter together over that plain mean."""
        return self._gain(_MEAN, _FILTERED, len(self.plain))

    def network_gain(self, share: float) -> Gain:
        """Returns the gain of the corrected result over the classical one.

        Args:
            share: How much of the network's correction is applied, from 0 to 1.
        """
        if not (self.held and share):
            return Gain()
        return self._gain(_FILTERED, _FILTERED + share * _CORRECTION, self.held)

    def network_evidence_db(self, share: float) -> float:
        """Returns the `network_gain` of this `share` as a decision needs it.

        Where the windows can tell neither error from zero, that claims no gain. But the same noise
        is in both, so their difference is still well measured.
        """
        return self._gain(_FILTERED, _FILTERED + share * _CORRECTION, self.held, lifts=True).db

    def margin_db(self, share: float) -> float:
        """Returns how far the true gain may lie from the sum of the classical and the network's.

        Args:
            share: How much of the network's correction is applied, from 0 to 1.
        """
        errors = self.classical_gain().error, self.network_gain(share).error
        return math.hypot(*(_SIGMAS * error for error in errors), _UNSEEN_DB)

    def _gain(self, before: Sums, after: Sums, windows: int, lifts: bool = False) -> Gain:
        if self.stacks == 1:
            return _gain_of_one(before, after, self.plain[:windows])
        amplitudes = _amplitudes(self.pairs.sum(axis=0))
        others = (amplitudes.sum() - amplitudes) / (len(amplitudes) - 1)
        relative = amplitudes / np.maximum(others, _FAINTEST * amplitudes.max() + TINY)

        def errors(sums: Sums) -> Sums:
            """One less each estimate's squared correlation with the signal in the targets."""
            signal = max(float(relative @ (sums @ _MEAN @ _TARGET)), TINY)
            return np.array([1 - _explained(sums, row) / signal for row in (before, after)])

        def decibels(sums: Sums) -> float:
            # An error that the windows cannot tell from zero is not claimed to be smaller.
            found = errors(sums)
            first, second = np.clip(found + lifts * max(floor - found.min(), 0), floor, 1)
            return float(10 * np.log10(first / second))

        sums = self.plain[:windows]
        floor = max(_SIGMAS * _jackknife(lambda some: errors(some)[1], sums), _LEAST_ERROR)
        gain, error = decibels(sums.sum(axis=0)), _jackknife(decibels, sums)
        if self.stacks == 2:
            # A trial of a pair filters one stack. Their mean is cleaner, and gains less: anything
            # from nothing up to what the trial shows.
            return Gain(gain / 2, math.hypot(error, gain / 2 / _SIGMAS))
        return Gain(gain, error)


def _explained(sums: Sums, estimate: Sums) -> float:
    """The power in the targets that `estimate` predicts, with a free scale in each trial."""
    return float(((sums @ estimate @ _TARGET) ** 2 / (sums @ estimate @ estimate + TINY)).sum())


def _gain_of_one(before: Sums, after: Sums, sums: Sums) -> Gain:
    """One volume does not show how much of a target is signal. Its gain is that of the whole
    misfit, which is mostly the target's noise, and so a lower bound."""

    def decibels(some: Sums) -> float:
        first, second = (max(_misfit(some, row), _LEAST_ERROR) for row in (before, after))
        return 10 * math.log10(first / second)

    return Gain(decibels(sums.sum(axis=0)), _jackknife(decibels, sums))


def _misfit(sums: Sums, estimate: Sums) -> float:
    explained = _explained(sums, estimate)
    return float(1 - explained / ((sums @ _TARGET @ _TARGET).sum() + TINY))


def _jackknife(measure: Callable[[Sums], float], sums: Sums) -> float:
    """The standard error of `measure` of the total, from leaving out each window."""
    if len(sums) < 2:
        return 0.0
    without_each = [measure(sums.sum(axis=0) - window) for window in sums]
    return float(np.std(without_each) * (len(sums) - 1) ** 0.5)


def _amplitudes(pairs: Sums) -> Sums:
    """The signal's amplitude in each stack: the `a` whose products best fit those of the pairs.

    Where the pairs cannot tell, as with two stacks, they are taken as equal.
    """
    known = (pairs[1] > 0) & ~np.eye(len(pairs[1]), dtype=bool)
    products = known * np.maximum(pairs[0], 0) / np.maximum(pairs[1], TINY)
    products /= products.max() + TINY
    amplitudes = np.ones(len(products))
    for _ in range(50):
        fitted = (products @ amplitudes + _RIDGE * amplitudes.max()) / (
            known @ amplitudes**2 + _RIDGE
        )
        amplitudes = (amplitudes + fitted) / 2
    return amplitudes
