"""Tests of a stack that need no clean data: it must predict noisy data that it has not seen.

A target's noise is independent of the estimate's, so the estimate that lies nearer to the target
also lies nearer to the truth (Lehtinen et al., "Noise2Noise: learning image restoration without
clean data"). A window is (stack, inline, crossline, sample), aligned, and zero where dead.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.tables import table, upload
from seisml.ops.cells import SAMPLES, training_rows
from seisml.ops.classical_stack import (
    Classical,
    coarsened,
    coarsening,
    filter_by_dip,
    filter_stack,
    filter_volume,
    weigh_and_sample,
    without_holes,
)
from seisml.ops.denoise import denoise_stack
from seisml.ops.dips import estimate_dips
from seisml.ops.disagreement import Weigher, noise_sample
from seisml.ops.local_spectra import HOP, LocalSpectra
from seisml.ops.nodes import TINY, Nodes, local_sum, ratio
from seisml.ops.resampling import decimated
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.stacking import in_order, total
from seisml.ops.tie.shared_noise import sampling_order

_ADDED_NOISE = 0.5
"""The amplitude of the noise that is added to one volume, over that of its own. Chosen by hand: the
input is then 1 dB noisier than the survey, so what is learned carries over."""
_DRAWS = 4
"""The trials of one volume, which are two pairs of opposite noise. Chosen by hand."""
_TARGET_RADIUS, _TARGET_PERIODS = 10, 3
"""The radius in traces and the length in periods of the window that gives a target's variance. It
holds so many samples that none has a say in its own weight."""
_WIDER = 2
"""A trial of three stacks takes its weights from a window this many times as wide as usual. That
makes up for the samples that it must leave out."""
_DIMMEST = 0.15
"""A target whose signal is below this share of the estimate's teaches nothing. Chosen by hand."""


class PredictionTrial(NamedTuple):
    """An estimate, and a noisy target that it was made without.

    Args:
        classical: The estimate.
        target: (inline, crossline, sample).
        live: Of the same shape, 1 where both have data.
        precision: Of the same shape, one over the variance of the target.
    """

    classical: Classical
    target: Tensor
    live: Tensor
    precision: Tensor


def _trial(classical: Classical, target: Tensor, live: Tensor, period: float) -> PredictionTrial:
    """The variance is that of a window so wide that no sample has a say in its own weight."""
    nodes, misfit = Nodes(target.shape[-1], period), (target - classical.weighted) * live
    sizes = _TARGET_RADIUS, nodes.radius(_TARGET_PERIODS * period)
    power, count = (local_sum(nodes.products(volume, volume), *sizes) for volume in (misfit, live))
    floor = 0.01 * ratio(power.sum(), count.sum()) + TINY**0.5
    return PredictionTrial(
        classical, target, live, live / nodes.expand(ratio(power, count) + floor)
    )


@dataclass(frozen=True)
class StackFlow:
    """The classical stack of aligned stacks, whose trials leave out one stack at a time.

    Args:
        period: The dominant period, in samples.
        radius: The half-width, in traces, of the window that gives the weights.
        window: Its length, in samples.
        hop: That of the Wiener filter's windows, or 0 for no such filter.
        steered: The radius of the steered filter, if that is used instead.
        correlations: (stack, stack), those of the stacks' noise, if any of them share some. A stack
            is never predicted from one that shares its noise.
        by_dip: Whether the Wiener filter first weighs the stacks at each dip and frequency.
    """

    period: float
    radius: float
    window: float
    hop: int = HOP
    steered: int = 0
    correlations: np.ndarray | None = None
    by_dip: bool = False

    def classical(
        self, stacks: Tensor, noise: Tensor | None = None, weights: Tensor | None = None
    ) -> Classical:
        """Weighs and filters a window of `stacks`.

        `noise` is a sample of its noise and `weights` are theirs at the nodes, if those are known.
        """
        nodes, spans = Nodes(stacks.shape[-1], self.period), live_spans(stacks)
        if weights is None:
            weights = Weigher(nodes, self.radius, self.window, self.correlations)(stacks, spans)
        weighed, sample = weigh_and_sample(stacks, weights, spans, nodes)
        if self.steered:
            dips = estimate_dips(weighed.weighted, self.period)
            result = denoise_stack(
                stacks, weights, weighed.weighted, spans, dips, nodes, self.steered
            )
            return weighed._replace(filtered=result.stack)
        if not self.hop:
            return weighed
        spectra = self._spectra(stacks)
        if self.by_dip and noise is None:
            return filter_by_dip(weighed, spectra)
        return filter_stack(weighed, spans, spectra, sample if noise is None else noise)

    def _spectra(self, stacks: Tensor) -> LocalSpectra:
        return LocalSpectra(stacks.shape[1:3], self.period, stacks.device, self.hop)

    def change_by_dip(self, classical: Classical) -> Tensor:
        """Returns what weights by dip and frequency would add to a `classical` estimate."""
        spectra = self._spectra(classical.stacks)
        return filter_by_dip(classical, spectra).filtered - classical.filtered

    @property
    def shares_noise(self) -> bool:
        """Whether any two stacks share noise."""
        return self.correlations is not None and bool(np.triu(self.correlations, 1).any())

    def trial_count(self, stacks: Tensor) -> int:
        """Returns the number of trials in a window of `stacks`."""
        return len(stacks)

    def trials(self, stacks: Tensor) -> Iterator[PredictionTrial]:
        """Leaves out each of the `stacks` in turn, and yields the stack of the others."""
        return (self._without(stacks, number) for number in range(len(stacks)))

    def _without(self, stacks: Tensor, number: int) -> PredictionTrial:
        correlations = np.eye(len(stacks)) if self.correlations is None else self.correlations
        rest = np.delete(np.arange(len(stacks)), number)
        if correlations[np.ix_(rest, rest)].sum() > len(rest):
            rest = rest[sampling_order(correlations[np.ix_(rest, rest)], rest)]
        is_independent, noise = correlations[rest, number] == 0, None
        others, target = in_order(stacks, rest.tolist()), stacks[number]
        others *= table(is_independent, stacks.device)[:, None, None, None]
        target_live = span_mask(live_spans(target), target.shape[-1])
        flow = replace(self, correlations=correlations[np.ix_(rest, rest)])
        if is_independent.sum() == 1:  # one stack shows no noise, so the pair's is taken for it
            pair = torch.stack([others[int(is_independent.argmax())], target])
            both = target_live * span_mask(live_spans(pair[0]), target.shape[-1])
            noise = 2**0.5 * noise_sample(pair, both.expand_as(pair) / 2, total(pair) / 2)
        weights = None
        if len(others) == is_independent.sum() == 2:  # a pair cannot tell which has the noise
            weights = in_order(self._weights_nearby(stacks), rest.tolist())
        classical = flow.classical(others, noise, weights)
        return _trial(classical, target, target_live * total(classical.shares).round(), self.period)

    def _weights_nearby(self, stacks: Tensor) -> Tensor:
        """The weights of all `stacks` in the windows above and below each node.

        Those at the node would favour the stack whose noise resembles the target's, and a network
        would learn to follow them further.
        """
        nodes = Nodes(stacks.shape[-1], self.period)
        weigher = Weigher(nodes, _WIDER * self.radius, self.window, self.correlations)
        lag = weigher.lag
        weights = functional.pad(weigher(stacks, live_spans(stacks)), (lag, lag))
        return weights[..., : -2 * lag] + weights[..., 2 * lag :] + TINY**0.5


@dataclass(frozen=True)
class VolumeFlow:
    """The Wiener filter of one volume, whose trials add noise to it.

    A trial adds noise like the volume's own to the input, and takes so much from the target that
    the two are independent (Pang et al., "Recorrupted-to-recorrupted: unsupervised deep learning
    for image denoising").

    Args:
        period: The dominant period, in samples.
    """

    period: float

    def _spectra(self, stacks: Tensor) -> LocalSpectra:
        return LocalSpectra(stacks.shape[1:3], self.period, stacks.device)

    def classical(self, stacks: Tensor) -> Classical:
        """Filters a window whose `stacks` are one volume."""
        return filter_volume(stacks[0], live_spans(stacks[0]), self._spectra(stacks))

    def trial_count(self, stacks: Tensor) -> int:
        """Returns the number of trials in a window of `stacks`."""
        return _DRAWS

    def trials(self, stacks: Tensor) -> Iterator[PredictionTrial]:
        """Yields the trials of a window whose `stacks` are one volume.

        They come in pairs with noise of opposite sign, whose chance errors cancel.
        """
        volume, spectra = stacks[0], self._spectra(stacks)
        live = span_mask(live_spans(volume), volume.shape[-1])
        for seed in range(_DRAWS // 2):
            white = torch.randn(volume.shape, generator=torch.Generator().manual_seed(seed))
            white = upload(white.numpy(), volume.device)
            drawn = spectra.like_its_noise(without_holes(volume, live), live, white)
            for noise in (drawn, -drawn):
                classical = self.classical(stacks + _ADDED_NOISE * noise)
                yield _trial(classical, volume - noise / _ADDED_NOISE, live, self.period)


Flow = StackFlow | VolumeFlow


def trial_rows(trials: Iterable[PredictionTrial], period: float, most: int, seed: int) -> Tensor:
    """Returns rows to train on, as `cells.packed` does.

    Args:
        trials: Those of one window.
        period: The dominant period, in samples.
        most: The most cells to take from one trial.
        seed: Chooses the first trial's cells. Each further trial takes the next.
    """
    factor, rows = coarsening(period), []
    for number, (classical, target, live, precision) in enumerate(trials, start=seed):
        # The stack that was left out may be dimmer than the rest, or hold no signal at all.
        weighted = classical.filtered * precision
        scale = ratio((weighted * target).sum(), (weighted * classical.filtered).sum())
        error = (target / scale.clamp(min=_DIMMEST) - classical.filtered).mul_(live)
        error = decimated(error, factor) if factor > 1 else error
        coarse, weight = coarsened(classical, factor), precision[..., ::factor]
        rows.append(training_rows(coarse, period / factor, error, weight, most, number))
        rows[-1][:, SAMPLES : 2 * SAMPLES] *= (scale > _DIMMEST) * (weight > 0).float().mean()
    return torch.cat(rows)
