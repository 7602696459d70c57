"""Sums across stacks. The first axis counts the stacks, and a mask is 1 where one is live."""

import itertools
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from seisml.kernels.average import average
from seisml.kernels.blend import blend
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.spans import common_spans, union_spans


def total(parts: Iterable[Tensor]) -> Tensor:
    """Sums `parts` in a fixed order. That of `Tensor.sum` depends on the tile's shape."""
    rest = iter(parts)
    summed = next(rest)
    for count, part in enumerate(rest):
        summed = summed.add_(part) if count else summed + part
    return summed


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


def stack_and_sample(stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes) -> Tensor:
    """Returns the weighted mean of the live stacks and its `noise_sample`, along a first axis.

    Args:
        stacks: (stack, ..., sample), aligned and zero where dead.
        weights: (stack, ..., node). They need not sum to one.
        spans: (stack, ..., 2), the live samples of each stack.
        nodes: The coarse vertical grid, with the dominant period.
    """
    return blend(stacks, weights, nodes.step, spans, sampled=True)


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


def shared_power(first: Tensor, second: Tensor, fold: Tensor) -> Tensor:
    """Returns the mean product of a stack of one set with another stack of a second set.

    The noise of different stacks drops out of it.

    Args:
        first: (stack, ..., sample).
        second: Of the same shape.
        fold: (..., sample), how many stacks are live.
    """
    products = total(first) * total(second) - weighted_stack(first, second)
    return products.div_((fold * (fold - 1)).clamp_(min=1))
