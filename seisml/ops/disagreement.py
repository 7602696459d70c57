"""What the stacks' disagreement says of their noise. The first axis counts the stacks."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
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
"""The traces over which the noise's correlation is summed. Migrated noise reaches about so far."""
PRECISION_SIDE = 2
"""The side of the bins in which variances are found, in traces. It only saves time."""
_ROUNDS = 6
"""The rounds of the fixed point between variances and shares. Chosen by hand."""
_WHITENING = 0.85
"""The share of the low frequencies that is removed before variances are taken. Chosen by hand."""
_POOLED = (2, 60)
"""The radii, in bins and nodes, over which the stacks' differences in variance are tested for being
real. That is 30 periods each way, since each window is a single sample of the test."""
_CHANCE = 1.5
"""The natural logarithm of a ratio of variances, 6.5 dB, that chance can give in one window. Chosen
by hand."""
_LOUDER = 0.5
"""The natural logarithm, 2 dB, by which chance seldom raises a variance over the stacks' mean. It
is twice the scatter of that logarithm in even migrated noise."""
_LASTING = 0.15, 0.4
"""Between these correlations with the next window down, differences come to count as real. Chosen
by hand."""
_LEAST_RADIUS, _RADIUS_A_LENGTH = 3.5, 0.35
"""The radius of the window of a variance, in traces, and what each trace of the noise's length
adds. The window must hold several independent samples, and still follow a shadow. Chosen by
hand; `benchmarks/thresholds.py` halves and doubles them on other surveys."""
_NOISE_FLOOR = 1e-5
"""Beyond 50 dB, stacks count as equally good."""


def slope(traces: Tensor) -> Tensor:
    """Differentiates (..., sample) `traces` by a five-point difference, with zeros at the ends."""
    result = torch.zeros_like(traces)
    inner = torch.sub(traces[..., 3:-1], traces[..., 1:-3], out=result[..., 2:-2]).mul_(2 / 3)
    inner.sub_(traces[..., 4:], alpha=1 / 12).add_(traces[..., :-4], alpha=1 / 12)
    return result


def correlation_length(runs: Tensor, nodes: Nodes) -> float:
    """Returns the traces that hold one independent sample of the noise: `1 + 2 sum(rho)`.

    It is 1 for noise that differs from trace to trace, and about 10 for migrated noise. The noise
    is each stack less the mean, less what a local gain and a local shift explain.

    Args:
        runs: (stack, run, trace, sample): runs of neighbouring traces, zero where dead.
        nodes: The coarse vertical grid, with the dominant period.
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

    The variances are those that best explain the mean squared difference of every pair of stacks.
    Tiles start on multiples of 2.

    Args:
        nodes: The coarse vertical grid, with the dominant period.
        radius: The half-width of the window, in traces.
        window: Its length, in samples.
        correlations: (stack, stack), those of the stacks' noise, if any of them share some. Such
            stacks differ less than their noise would have it, and together count for less.
    """

    nodes: Nodes
    radius: float
    window: float
    correlations: np.ndarray | None = None

    @classmethod
    def for_noise(cls, nodes: Nodes, noise_length: float) -> "Weigher":
        """Returns the weigher on `nodes` for noise correlated over `noise_length` traces."""
        return cls(nodes, _LEAST_RADIUS + _RADIUS_A_LENGTH * noise_length, nodes.period)

    @property
    def halo(self) -> int:
        """The traces that the weights need around a block."""
        return PRECISION_SIDE * (
            math.ceil(radius_in_bins(self.radius, PRECISION_SIDE)) + _POOLED[0] + 1
        )

    @property
    def lag(self) -> int:
        """The nodes from one window down to the next that does not overlap it."""
        return 2 * self.nodes.radius(self.window) + 2

    def __call__(self, stacks: Tensor, spans: Tensor) -> Tensor:
        """Returns (stack, inline, crossline, node) shares that sum to one over the live stacks.

        High frequencies hold more independent samples of the noise, so they count for more.

        Args:
            stacks: (stack, inline, crossline, sample), aligned and zero where dead.
            spans: (stack, inline, crossline, 2), their live samples.
        """
        radius = max(1, round(self.nodes.period / 5))
        taps = [-_WHITENING * tap / (radius + 1) for tap in triangle(radius)]
        taps[radius] += 1
        variance, live = self._variances(stacks, spans, taps)
        precision = self._at_traces(self._shrunk(variance, live), live, spans)
        if self._sharing:
            counted = torch.ones_like(precision)
            for (a, b), correlation in self._sharing.items():
                counted[a].add_(precision[b].sign(), alpha=correlation)
                counted[b].add_(precision[a].sign(), alpha=correlation)
            precision /= counted
        return normalised(precision)

    @property
    def _sharing(self) -> dict[tuple[int, int], float]:
        """The correlation of each pair that shares noise."""
        above = np.triu(np.eye(1) if self.correlations is None else self.correlations, 1)
        return {(int(a), int(b)): float(above[a, b]) for a, b in np.argwhere(above)}

    @property
    def precision_halo(self) -> int:
        """The traces that `precisions` needs around a block."""
        return PRECISION_SIDE * math.ceil(radius_in_bins(self.radius, PRECISION_SIDE))

    def precisions(self, stacks: Tensor, spans: Tensor) -> Tensor:
        """Returns one over each stack's noise variance, at the nodes of bins of two traces.

        Args:
            stacks: (stack, inline, crossline, sample), aligned and zero where dead.
            spans: (stack, inline, crossline, 2), their live samples. The result is zero outside
                them.
        """
        variance, live = self._variances(stacks, spans, UNCHANGED)
        return ratio(live, variance)

    def floats(self, stacks: int) -> float:
        """Returns the values that it holds for each trace of so many `stacks`, beyond its input."""
        return max(stacks**2 / 4 + 2 * stacks, 4.5 * stacks) * self.nodes.count

    def _variances(self, stacks: Tensor, spans: Tensor, taps: Taps) -> tuple[Tensor, Tensor]:
        """In bins, and which of those are live."""
        live = self.nodes.mask(bin_spans(spans, PRECISION_SIDE))
        means = differences(stacks, spans, self.nodes.step, PRECISION_SIDE, taps)
        sizes = radius_in_bins(self.radius, PRECISION_SIDE), self.nodes.radius(self.window)
        for pair_means in means:
            pair_means[0] = ratio(*local_sum(pair_means, *sizes))
        pairs = itertools.combinations(range(len(stacks)), 2)
        squares = dict(zip(pairs, means[:-1, 0], strict=True))
        floor = means[-1, 0] * _NOISE_FLOOR + TINY**0.5
        precision = live
        for number in range(_ROUNDS):
            shares = normalised(precision)
            apart = torch.zeros_like(shares)
            for (a, b), square in squares.items():
                if correlation := self._sharing.get((a, b)):
                    variance = ratio(live[a], precision[a]) * ratio(live[b], precision[b])
                    shared = variance.sqrt_() if number else _mean_variance(squares, live)
                    square = square + 2 * correlation * shared
                apart[a].addcmul_(square, shares[b])
                apart[b].addcmul_(square, shares[a])
            # The squared distance from the weighted mean, which is short by the stack's own share.
            residual = (apart - total(apart * shares) / 2).clamp_(min=0)
            precision = live / residual.div_((1 - shares).clamp_(min=0.05)).add_(floor)
        return ratio(live, precision), live

    def _shrunk(self, variance: Tensor, live: Tensor) -> Tensor:
        """Relative variances, without the differences between stacks that chance would give.

        Those would make the stack worse than the plain mean in even noise. A real difference is
        large, or is found again in the next window down. Chance lowers a variance far more readily
        than it raises one, so a stack that is louder than the rest, as in a smile, counts sooner.
        """
        logs = (variance + TINY).log_().mul_(live)
        logs = (logs - ratio(total(logs), total(live))).mul_(live)
        lag = self.lag
        again = functional.pad(total(logs[..., lag:] * logs[..., :-lag]), (lag // 2, lag // 2))
        sums = torch.stack([again[..., : logs.shape[-1]], total(logs.square())])
        again, spread = local_sum(sums, *_POOLED)
        real = ((ratio(again, spread) - _LASTING[0]) / (_LASTING[1] - _LASTING[0])).clamp_(0, 1)
        shrunk = logs - (1 - real) * logs.clamp(-_CHANCE, _CHANCE)
        loud = logs - _LOUDER**2 / logs.clamp(min=_LOUDER)
        return torch.where(logs > _LOUDER, shrunk.maximum(loud), shrunk).exp_().mul_(live)

    def _at_traces(self, variance: Tensor, live: Tensor, spans: Tensor) -> Tensor:
        variance = ratio(
            *(between_bins(field, PRECISION_SIDE, spans) for field in (variance, live))
        )
        return ratio(self.nodes.mask(spans), variance)


def _mean_variance(squares: dict[tuple[int, int], Tensor], live: Tensor) -> Tensor:
    """A first guess, as if all stacks had equal noise and the pair most apart shared none."""
    return (
        torch.stack([square * live[a] * live[b] for (a, b), square in squares.items()]).amax(0) / 2
    )


def alternating(weights: Tensor) -> Tensor:
    """Returns 1, -1, 1 and so on along the first axis where `weights` are positive, or else 0."""
    signs, following = weights.sign(), torch.ones_like(weights[0])
    for sign in signs:
        following.sub_(sign.mul_(following), alpha=2)
    return signs


def noise_sample(stacks: Tensor, shares: Tensor, stacked: Tensor) -> Tensor:
    """Returns a volume with no signal, and with noise like that of the weighted stack.

    It is the weighted stack with every other live input negated.

    Args:
        stacks: (stack, inline, crossline, sample), aligned and zero where dead.
        shares: Of the same shape, summing to one.
        stacked: (inline, crossline, sample), the weighted stack.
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
