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
    """A sum in a fixed order. That of `Tensor.sum` depends on the shape, and so on the tile."""
    rest = iter(parts)
    summed = next(rest)
    for count, part in enumerate(rest):
        summed = summed.add_(part) if count else summed + part
    return summed


def mean_stack(stacks: Tensor, masks: Tensor) -> Tensor:
    """The mean of the live stacks."""
    return ratio(total(stacks), total(masks))


def weighted_stack(stacks: Tensor, weights: Tensor) -> Tensor:
    return total(stack * weight for stack, weight in zip(stacks, weights, strict=True))


def normalised(weights: Tensor) -> Tensor:
    """Weights that sum to one, or to zero where none is live."""
    return ratio(weights, total(weights))


def references(stacks: Tensor, spans: Tensor, leave_out: bool) -> Iterator[tuple[Tensor, Tensor]]:
    """For each stack in turn: its reference, and the spans in which that holds and both are live.

    A stack's own noise correlates with the plain mean, at zero lag. With `leave_out` its
    reference is the mean of the others, and that bias is gone.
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
    """The mean of the live stacks by `weights` at the nodes, and the power of the noise left in it.

    That is estimated at each sample from how the stacks disagree, so noise that they all share
    is not seen. A residual is short of its stack's noise by the part that went into the mean,
    and dividing by `1 - weight` makes that good. It is exact for equal weights and for weights
    that follow the inverse noise variance.
    """
    stacked, noise = blend(stacks, weights, nodes.step, spans)
    return stacked, noise


def stack_and_sample(stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes) -> Tensor:
    """That mean, and the `noise_sample` of it, along the first axis."""
    return blend(stacks, weights, nodes.step, spans, sampled=True)


def noise_power_of_any(stacks: Tensor, weights: Tensor, fold: Tensor) -> Tensor:
    """A cautious noise power, for weights at the samples that a rejection level has made extreme.

    A stack that has all the weight has no residual, so the residuals here are from the mean.
    """
    mean = ratio(total(stacks), fold)
    squares = total(
        (stack - mean).mul_(w).square_() for stack, w in zip(stacks, weights, strict=True)
    )
    return squares * fold / (fold - 1).clamp(min=1)


def shared_power(first: Tensor, second: Tensor, fold: Tensor) -> Tensor:
    """The mean product of a stack of `first` with another of `second`: their noise drops out."""
    products = total(first) * total(second) - weighted_stack(first, second)
    return products.div_((fold * (fold - 1)).clamp_(min=1))
