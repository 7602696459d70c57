"""What trials on data that was left out say of a stack: how far to trust it, and what it gained."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Sums = NDArray[np.float64]
_TARGET, _MEAN, _WEIGHTED, _FILTERED, _CHANGE = np.eye(5)
_TINY, _LEAST_ERROR, _RIDGE = 1e-30, 1e-6, 0.05
_SLIGHT_DB = 0.06
_SIDEWAYS = 0.01
"""Other kinds of damage give a fifth of this, and at three times it a network does harm."""
_OF_A_PAIR = 0.65
"""A filter gains less on a pair than on the one stack of its trials, which has twice the noise."""
_SIGMAS, _NOISELESS, _LEAST_MARGIN_DB = 2, 3e-3, 0.7


@dataclass(frozen=True)
class Gain:
    """In dB, with the standard error that the choice of windows leaves."""

    db: float
    error: float


@dataclass(frozen=True)
class TrialSums:
    """Sums of products over each window, of which the first `held` were shown to a network.

    `plain` and `weighted` are (window, trial, 5, 5). Their rows are the target, the mean of the
    other stacks, their weighted mean, that after the filter, and the network's change to it.
    `weighted` counts each sample by the target's precision. `pairs` is (window, 2, stack, stack):
    the products of the stacks, and of their masks. `sideways` is the share of the stacks'
    disagreement that comes from their lying to one side of each other.
    """

    plain: Sums
    weighted: Sums
    pairs: Sums
    held: int
    sideways: float = 0.0

    @property
    def is_misplaced(self) -> bool:
        """A blurred image best predicts a stack that is misplaced, so trials then reward blur."""
        return self.sideways > _SIDEWAYS

    @property
    def trust(self) -> float:
        """The best share of the network's change, unless that gains next to nothing.

        A trial has one stack fewer and so more noise, and a slight gain there can be a loss.
        """
        best = self._best_share
        if self.pairs.shape[-1] == 1:
            return best
        best *= float(np.clip(2 - self.sideways / _SIDEWAYS, 0, 1))
        return best * float(np.clip(self.network_gain(best).db / _SLIGHT_DB - 1, 0, 1))

    @property
    def _best_share(self) -> float:
        """The share of the network's change that predicts the held-out targets best, from 0 to 1.

        Each trial has a scale of its own, since the stack that was left out may be dimmer.
        """
        sums, shares = self.weighted[: self.held], np.linspace(0, 1, 201)
        estimates = _FILTERED + shares[:, None] * _CHANGE
        shared = np.einsum("sa,wtab,b->swt", estimates, sums, _TARGET)
        power = np.einsum("sa,wtab,sb->swt", estimates, sums, estimates)
        explained = (shared**2 / (power + _TINY)).sum(axis=(1, 2))
        best = int(explained.argmax())
        if not 0 < best < len(shares) - 1:
            return float(shares[best])
        # The top of a parabola, so that rounding cannot move the result by a whole step.
        before, at, after = explained[best - 1 : best + 2]
        return float(
            shares[best] + shares[1] * (after - before) / (2 * (2 * at - before - after) + _TINY)
        )

    @property
    def is_noiseless(self) -> bool:
        return self.misfit(0) < _NOISELESS

    def misfit(self, trust: float) -> float:
        """The share of the targets' power that the result does not predict."""
        sums, result = self.plain[: self.held or None].sum(axis=0), _FILTERED + trust * _CHANGE
        explained = (sums @ result @ _TARGET) ** 2 / (sums @ result @ result + _TINY)
        return float(1 - explained.sum() / ((sums @ _TARGET @ _TARGET).sum() + _TINY))

    def weighting_gain(self) -> Gain:
        return self._gain(_MEAN, _WEIGHTED, len(self.plain))

    def classical_gain(self) -> Gain:
        """That of weights and filter together, over the mean of the aligned stacks."""
        return self._gain(_MEAN, _FILTERED, len(self.plain))

    def network_gain(self, trust: float) -> Gain:
        if not (self.held and trust):
            return Gain(0.0, 0.0)
        return self._gain(_FILTERED, _FILTERED + trust * _CHANGE, self.held)

    def margin_db(self, trust: float) -> float:
        """How far the whole gain may lie from the sum of the classical and the network's."""
        errors = self.classical_gain().error, self.network_gain(trust).error
        return math.hypot(*(_SIGMAS * own for own in errors), _LEAST_MARGIN_DB)

    def _gain(self, before: Sums, after: Sums, windows: int) -> Gain:
        amplitudes = _amplitudes(self.pairs.sum(axis=0))
        others = (amplitudes.sum() - amplitudes) / (len(amplitudes) - 1)
        relative = amplitudes / np.maximum(others, 0.05 * amplitudes.max() + _TINY)

        def errors(sums: Sums) -> Sums:
            """One less each estimate's squared correlation with the signal in the targets."""
            signal = max(float(relative @ (sums @ _MEAN @ _TARGET)), _TINY)
            found = (
                ((sums @ own @ _TARGET) ** 2 / (sums @ own @ own + _TINY)).sum()
                for own in (before, after)
            )
            return np.array([1 - own / signal for own in found])

        def decibels(sums: Sums) -> float:
            # An error that the windows cannot tell from zero is not claimed to be smaller.
            first, second = np.clip(errors(sums), floor, 1)
            return float(10 * np.log10(first / second))

        sums = self.plain[:windows]
        floor = max(_SIGMAS * _jackknife(lambda own: errors(own)[1], sums), _LEAST_ERROR)
        gain, error = decibels(sums.sum(axis=0)), _jackknife(decibels, sums)
        if len(amplitudes) == 2:
            return Gain(_OF_A_PAIR * gain, math.hypot(error, (1 - _OF_A_PAIR) * gain / 2))
        return Gain(gain, error)


def _jackknife(measure: Callable[[Sums], float], sums: Sums) -> float:
    """The standard error of `measure` of the total, from leaving out each window."""
    if len(sums) < 2:
        return 0.0
    return float(np.std([measure(sums.sum(axis=0) - own) for own in sums]) * (len(sums) - 1) ** 0.5)


def _amplitudes(pairs: Sums) -> Sums:
    """The signal's amplitude in each stack: the `a` whose products best fit those of the pairs.

    Where the pairs cannot tell, as with two stacks, they are taken as equal.
    """
    known = (pairs[1] > 0) & ~np.eye(len(pairs[1]), dtype=bool)
    products = known * np.maximum(pairs[0], 0) / np.maximum(pairs[1], _TINY)
    products /= products.max() + _TINY
    amplitudes = np.ones(len(products))
    for _ in range(50):
        fitted = (products @ amplitudes + _RIDGE * amplitudes.max()) / (
            known @ amplitudes**2 + _RIDGE
        )
        amplitudes = (amplitudes + fitted) / 2
    return amplitudes
