"""Sums across stacks. The first axis counts the stacks, and a mask is 1 where one is live."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from seisml.kernels.average import average
from seisml.kernels.blend import blend
from seisml.ops.nodes import TINY, Nodes, ratio
from seisml.ops.spans import common_spans, union_spans
from seisml.ops.spectrum import power_of


def total(parts: Iterable[Tensor]) -> Tensor:
    """Sums `parts` in a fixed order. That of `Tensor.sum` depends on the tile's shape."""
    rest = iter(parts)
    summed = next(rest)
    for count, part in enumerate(rest):
        summed = summed.add_(part) if count else summed + part
    return summed


def in_order(stacks: Tensor, order: Sequence[int]) -> Tensor:
    """Returns a copy of the `stacks` that `order` lists, in that order."""
    return torch.stack([stacks[k] for k in order])


def mean_stack(stacks: Tensor, masks: Tensor) -> Tensor:
    """Returns the mean of the `stacks`, over those whose `masks` are 1."""
    return ratio(total(stacks), total(masks))


def weighted_stack(stacks: Tensor, weights: Tensor) -> Tensor:
    """Returns the sum of the `stacks` times their `weights`."""
    return total(stack * weight for stack, weight in zip(stacks, weights, strict=True))


def normalised(weights: Tensor) -> Tensor:
    """Scales `weights` to sum to one over the stacks, or to zero where none is live."""
    return ratio(weights, total(weights))


def references(stacks: Tensor, spans: Tensor, leave_out: bool) -> Iterator[tuple[Tensor, Tensor]]:
    """Yields each stack's reference, with the spans in which both are live.

    Args:
        stacks: (stack, ..., sample), aligned and zero where dead.
        spans: (stack, ..., 2), the live samples of each stack.
        leave_out: Whether a reference is the mean of the other stacks, or else of all. A stack's
            own noise correlates with the mean of all, at zero lag.
    """
    means = average(stacks, spans, leave_out)
    if not leave_out:
        yield from zip(itertools.repeat(means), spans)
        return
    for k, others in enumerate(means):
        covered = union_spans(torch.cat([spans[:k], spans[k + 1 :]]))
        yield others, common_spans(spans[k], covered)


def stack_and_noise(
    stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes
) -> tuple[Tensor, Tensor]:
    """Returns the weighted mean of the live stacks, and the power of the noise left in it.

    That is estimated at each sample from how the stacks disagree, so noise that they all share is
    not seen. A residual is short of its stack's noise by the part that went into the mean, and
    dividing by `1 - weight` makes that good. It is exact for equal weights and for weights that
    follow the inverse noise variance.

    Args:
        stacks: (stack, ..., sample), aligned and zero where dead.
        weights: (stack, ..., node). They need not sum to one.
        spans: (stack, ..., 2), the live samples of each stack.
        nodes: The coarse vertical grid, with the dominant period.
    """
    stacked, noise = blend(stacks, weights, nodes.step, spans)
    return stacked, noise


def stack_and_sample(
    stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes, order: Sequence[int] = ()
) -> Tensor:
    """Returns the weighted mean of the live stacks and its `noise_sample`, along a first axis.

    Args:
        stacks: (stack, ..., sample), aligned and zero where dead.
        weights: (stack, ..., node). They need not sum to one.
        spans: (stack, ..., 2), the live samples of each stack.
        nodes: The coarse vertical grid, with the dominant period.
        order: That in which the sample's signs alternate, if not the stacks' own.
    """
    return blend(stacks, weights, nodes.step, spans, sampled=order or range(len(stacks)))


def noise_power_of_any(stacks: Tensor, weights: Tensor, fold: Tensor) -> Tensor:
    """Returns a cautious power of a stack's noise, for weights that may be extreme.

    A stack that has all the weight has no residual, so the residuals here are from the mean.

    Args:
        stacks: (stack, ..., sample), aligned and zero where dead.
        weights: (stack, ..., sample), summing to one.
        fold: (..., sample), how many stacks are live.
    """
    mean = ratio(total(stacks), fold)
    squares = total(
        (stack - mean).mul_(w).square_() for stack, w in zip(stacks, weights, strict=True)
    )
    return squares * fold / (fold - 1).clamp(min=1)


def _pair_products(first: Tensor, second: Tensor, correlations: np.ndarray) -> Tensor:
    """Sums the products of a stack of each set, over the pairs that share no noise."""
    sharing = np.argwhere(correlations)
    return total(first) * total(second) - total(first[a] * second[b] for a, b in sharing)


class IndependentPairs:
    """The pairs of live stacks whose noise is independent, and so drops out of their products.

    Args:
        masks: (stack, ..., sample).
        correlations: (stack, stack), those of their noise. If all share some, all pairs count.
    """

    def __init__(self, masks: Tensor, correlations: np.ndarray) -> None:
        self._correlations = np.eye(len(masks)) if correlations.all() else correlations
        self._fold, self._count = total(masks), _pair_products(masks, masks, self._correlations)
        self.exist = self._count.sign()

    def power(self, first: Tensor, second: Tensor) -> Tensor:
        """Returns the mean product of a stack of the `first` set with another of the `second`."""
        return _pair_products(first, second, self._correlations).div_(self._count.clamp(min=1))

    def spectra(self, first: Tensor, second: Tensor) -> Tensor:
        """Returns the sums from which `filtered_errors` works, where there are such pairs.

        Args:
            first: (stack, ..., sample), such as the inputs.
            second: Of the same shape, the same stacks after a tie.

        Returns:
            (5, ..., frequency). The rows are the real and the imaginary `power` of `first` with
            `second`, that of `second` with itself, and the power of the mean of each.
        """
        weight = self.exist * self._count.clamp(min=1).rsqrt()
        a, b = (torch.fft.rfft(stacks * weight) for stacks in (first, second))
        cross, signal = (_pair_products(x, b.conj(), self._correlations) for x in (a, b))
        means = (torch.fft.rfft(ratio(total(s), self._fold) * self.exist) for s in (first, second))
        powers = map(power_of, means)
        return torch.stack([cross.real, cross.imag, signal.real, *powers])


def filtered_errors(spectra: np.ndarray, width: float) -> tuple[float, float]:
    """Returns the error of both means of some `spectra` after each one's best single filter.

    Each is a share of the power of the signal in the second set.

    Args:
        spectra: (5, frequency), from `IndependentPairs`, summed over the traces.
        width: The frequencies over which a filter's response is smoothed.
    """
    real, imaginary, signal, first, second = ndimage.gaussian_filter1d(spectra, width)
    signal = signal.clip(0)
    found = (real**2 + imaginary**2) / (first + TINY), signal**2 / (second + TINY)
    a, b = (1 - np.minimum(part, signal).sum() / (signal.sum() + TINY) for part in found)
    return float(a), float(b)
