"""What the stacks' disagreement says of their noise. The first axis counts the stacks."""

import itertools
import math
from dataclasses import dataclass

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.average import average
from seisml.kernels.convolve import UNCHANGED, Taps
from seisml.kernels.correlate import correlate
from seisml.kernels.differences import differences
from seisml.ops.bins import between_bins, bin_spans, radius_in_bins
from seisml.ops.nodes import TINY, Nodes, local_sum, ratio, triangle
from seisml.ops.spans import live_count, live_spans, span_mask
from seisml.ops.stacking import normalised, total

RUN_TRACES = 10
"""The neighbouring traces over which the noise's correlation is summed."""
_SIDE, _ROUNDS, _WHITENING = 2, 6, 0.85
_POOLED, _CHANCE = (2, 60), 1.5
_LASTING = 0.15, 0.4
"""Between these correlations with the next window down, differences come to count as real."""
_NOISE_FLOOR = 1e-5
"""Beyond 50 dB, stacks count as equally good."""


def slope(traces: Tensor) -> Tensor:
    """The derivative along the last axis, by a five-point difference; zero at its ends."""
    result = torch.zeros_like(traces)
    inner = torch.sub(traces[..., 3:-1], traces[..., 1:-3], out=result[..., 2:-2]).mul_(2 / 3)
    inner.sub_(traces[..., 4:], alpha=1 / 12).add_(traces[..., :-4], alpha=1 / 12)
    return result


def correlation_length(runs: Tensor, nodes: Nodes) -> float:
    """How many neighbouring traces hold one independent sample of the noise: 1 + 2 sum(rho).

    It is 1 for noise that differs from trace to trace, and about 10 for migrated noise. The noise
    is each stack less the mean, less what a local gain and a local shift explain.

    Args:
        runs: (stack, run, trace, sample): runs of neighbouring traces, zero where dead.
    """
    spans = live_spans(runs)
    mean = average(runs, spans).expand_as(runs).contiguous()
    live = span_mask(spans, nodes.samples) * (live_count(spans, nodes.samples) > 1)
    noise, reach = (runs - mean) * live, nodes.radius(3 * nodes.period)
    for basis in (mean * live, slope(mean) * live):
        sums = local_sum(correlate(noise, basis, nodes.step, energies=True), 0, reach)
        noise -= nodes.expand(ratio(sums[0], sums[2])) * basis
    # Each place counts equally, so that one loud patch cannot decide.
    noise = ratio(noise, nodes.expand(local_sum(nodes.products(noise, noise), 0, reach)).sqrt())
    length = 1.0
    for lag in range(1, runs.shape[2]):
        a, b = noise[:, :, lag:] * live[:, :, :-lag], noise[:, :, :-lag] * live[:, :, lag:]
        length += 2 * max(float(ratio((a * b).sum(), a.norm() * b.norm())), 0)
    return length


@dataclass(frozen=True)
class Weigher:
    """Weighs each stack by the inverse of its local noise variance.

    The variances are those that best explain the mean squared difference of every pair of stacks,
    within `radius` traces and `window` samples. Tiles start on multiples of 2.
    """

    nodes: Nodes
    radius: float
    window: float

    @classmethod
    def for_noise(cls, nodes: Nodes, noise_length: float) -> "Weigher":
        """Continuous noise needs a wider window to show its variance."""
        return cls(nodes, 3.5 + 0.35 * noise_length, nodes.period)

    @property
    def halo(self) -> int:
        return _SIDE * (math.ceil(radius_in_bins(self.radius, _SIDE)) + _POOLED[0] + 1)

    def __call__(self, stacks: Tensor, spans: Tensor) -> Tensor:
        """(stack, inline, crossline, node): shares that sum to one over the live stacks.

        High frequencies hold more independent samples of the noise, so they count for more.
        """
        radius = max(1, round(self.nodes.period / 5))
        taps = [-_WHITENING * tap / (radius + 1) for tap in triangle(radius)]
        taps[radius] += 1
        variance, live = self._variances(stacks, spans, taps)
        return normalised(self._at_traces(self._shrunk(variance, live), live, spans))

    @property
    def precision_halo(self) -> int:
        return _SIDE * math.ceil(radius_in_bins(self.radius, _SIDE))

    def precisions(self, stacks: Tensor, spans: Tensor) -> Tensor:
        """At the nodes of bins of two traces: one over the variance, and zero where dead."""
        variance, live = self._variances(stacks, spans, UNCHANGED)
        return ratio(live, variance)

    def floats(self, stacks: int) -> float:
        """The values that it holds for each trace, beyond its input."""
        return max(stacks**2 / 4 + 2 * stacks, 4.5 * stacks) * self.nodes.count

    def _variances(self, stacks: Tensor, spans: Tensor, taps: Taps) -> tuple[Tensor, Tensor]:
        """In bins, and which of those are live."""
        live = self.nodes.mask(bin_spans(spans, _SIDE))
        means = differences(stacks, spans, self.nodes.step, _SIDE, taps)
        sizes = radius_in_bins(self.radius, _SIDE), self.nodes.radius(self.window)
        for own in means:
            own[0] = ratio(*local_sum(own, *sizes))
        pairs = itertools.combinations(range(len(stacks)), 2)
        squares = dict(zip(pairs, means[:-1, 0], strict=True))
        floor = means[-1, 0] * _NOISE_FLOOR + TINY**0.5
        precision = live
        for _ in range(_ROUNDS):
            shares = normalised(precision)
            apart = torch.zeros_like(shares)
            for (a, b), square in squares.items():
                apart[a].addcmul_(square, shares[b])
                apart[b].addcmul_(square, shares[a])
            # The squared distance from the weighted mean, which is short by the stack's own share.
            residual = (apart - total(apart * shares) / 2).clamp_(min=0)
            precision = live / residual.div_((1 - shares).clamp_(min=0.05)).add_(floor)
        return ratio(live, precision), live

    def _shrunk(self, variance: Tensor, live: Tensor) -> Tensor:
        """Relative variances, without the differences between stacks that chance would give.

        Those would make the stack worse than the plain mean in even noise. A real difference is
        large, or is found again in the next window down.
        """
        logs = (variance + TINY).log_().mul_(live)
        logs = (logs - ratio(total(logs), total(live))).mul_(live)
        lag = 2 * self.nodes.radius(self.window) + 2
        again = functional.pad(total(logs[..., lag:] * logs[..., :-lag]), (lag // 2, lag // 2))
        sums = torch.stack([again[..., : logs.shape[-1]], total(logs.square())])
        again, spread = local_sum(sums, *_POOLED)
        real = ((ratio(again, spread) - _LASTING[0]) / (_LASTING[1] - _LASTING[0])).clamp_(0, 1)
        return (logs - (1 - real) * logs.clamp(-_CHANCE, _CHANCE)).exp_().mul_(live)

    def _at_traces(self, variance: Tensor, live: Tensor, spans: Tensor) -> Tensor:
        variance = ratio(*(between_bins(own, _SIDE, spans) for own in (variance, live)))
        return ratio(self.nodes.mask(spans), variance)


def alternating(weights: Tensor) -> Tensor:
    """1, -1, 1 and so on along the first axis where `weights` are positive, and 0 elsewhere."""
    signs, following = weights.sign(), torch.ones_like(weights[0])
    for sign in signs:
        following.sub_(sign.mul_(following), alpha=2)
    return signs


def noise_sample(stacks: Tensor, shares: Tensor, stacked: Tensor) -> Tensor:
    """A volume with no signal, and with noise of the same power and character as the stack's.

    It is the weighted stack with every other live input negated. `shares` are at the samples.
    """
    noise, balance, sign = (
        torch.zeros_like(stacked),
        torch.zeros_like(stacked),
        torch.ones_like(stacked),
    )
    for stack, share in zip(stacks, shares, strict=True):
        signed = share * sign
        noise.addcmul_(stack - stacked, signed)
        balance.add_(signed)
        sign.sub_(signed.sign_(), alpha=2)
    return noise.mul_((1 - balance.square_()).clamp_(min=0.05).rsqrt_())
