"""Sums across stacks. The first axis counts the stacks, and a mask is 1 where one is live."""

import functools
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from seisml.ops.nodes import ratio


def total(parts: Iterable[Tensor]) -> Tensor:
    """A sum in a fixed order. That of `Tensor.sum` depends on the shape, and so on the tile."""
    return functools.reduce(torch.add, parts)


def mean_stack(stacks: Tensor, masks: Tensor) -> Tensor:
    """The mean of the live stacks."""
    return ratio(total(stacks), total(masks))


def weighted_stack(stacks: Tensor, weights: Tensor) -> Tensor:
    return total(stack * weight for stack, weight in zip(stacks, weights, strict=True))


def normalised(weights: Tensor) -> Tensor:
    """Weights that sum to one, or to zero where none is live."""
    return ratio(weights, total(weights))


def references(stacks: Tensor, masks: Tensor, leave_out: bool) -> Iterator[tuple[Tensor, Tensor]]:
    """For each stack in turn, the reference stack and the mask of where both are live.

    A stack's own noise correlates with the plain mean, at zero lag. With `leave_out` its
    reference is the mean of the others, and that bias is gone.
    """
    summed, fold = total(stacks), total(masks)
    for stack, mask in zip(stacks, masks, strict=True):
        if leave_out:
            others = fold - mask
            shared = mask * others.clamp(max=1)
            yield (summed - stack) * shared / others.clamp(min=1), shared
        else:
            yield ratio(summed * mask, fold), mask


def noise_shares(weights: Tensor) -> Tensor:
    """The factors that turn each stack's squared residual into noise power of the weighted stack.

    A residual is short of its stack's noise by the part that went into the weighted stack, and
    dividing by `1 - weight` makes that good. It is exact for equal weights and for weights that
    follow the inverse noise variance.
    """
    return weights.square() / (1 - weights).clamp_(min=1e-3)


def noise_power(stacks: Tensor, weights: Tensor, stacked: Tensor) -> Tensor:
    """The noise power left in `stacked`, estimated at each sample from how the stacks disagree.

    Noise that all stacks share is not seen.
    """
    pairs = zip(stacks, weights, strict=True)
    return total(noise_shares(weight) * (stack - stacked).square_() for stack, weight in pairs)


def noise_power_of_any(stacks: Tensor, weights: Tensor, masks: Tensor) -> Tensor:
    """As `noise_power`, but cautious, for weights that a rejection level has made extreme.

    A stack that has all the weight has no residual, so the residuals here are from the mean.
    """
    mean, fold = mean_stack(stacks, masks), total(masks)
    squares = total((w * (stack - mean)).square() for stack, w in zip(stacks, weights, strict=True))
    return squares * fold / (fold - 1).clamp(min=1)


def shared_power(first: Tensor, second: Tensor, masks: Tensor) -> Tensor:
    """The mean product of a stack of `first` with another of `second`: their noise drops out."""
    fold = total(masks)
    products = total(first) * total(second) - weighted_stack(first, second)
    return products / (fold * (fold - 1)).clamp(min=1)
