"""Stacking weights from class centres."""

import torch
from torch import Tensor

from seisml.ops.nodes import ratio

_LAST_RESORT = 1e-6
"""The share of its weight that a rejected stack keeps. Beside any other stack it is as good as
none."""


def class_weights(centres: Tensor, rejection: float) -> Tensor:
    """Returns (class, stack) weights, which are the centres without the rejected stacks.

    A rejected stack keeps a millionth of its weight, so that it steps in where every accepted one
    is dead. Rows sum to one.

    Args:
        centres: (class, stack), each stack's quality in each class.
        rejection: A stack is rejected below this share of the best quality in its class.
    """
    relative = ratio(centres.clamp(min=0), centres.amax(dim=1, keepdim=True)).clamp(
        min=_LAST_RESORT
    )
    weights = torch.where(relative >= rejection, relative, relative * _LAST_RESORT)
    return weights / weights.sum(dim=1, keepdim=True)


def stacks_used(centres: Tensor, rejection: float) -> Tensor:
    """Returns the number of stacks that each class accepts.

    Args:
        centres: (class, stack), each stack's quality in each class.
        rejection: A stack is rejected below this share of the best quality in its class.
    """
    return (centres >= rejection * centres.amax(dim=1, keepdim=True)).sum(dim=1)


def stack_by_class(stacks: Tensor, live: Tensor, classes: Tensor, weights: Tensor) -> Tensor:
    """Returns the mean of the live stacks, weighted at each sample by its class's weights.

    Args:
        stacks: (stack, inline, crossline, sample), zero where dead.
        live: Of the same shape, 1 or 0.
        classes: (inline, crossline, sample), each sample's class number from 0.
        weights: (class, stack), from `class_weights`.
    """
    summed, weight = torch.zeros_like(stacks[0]), torch.zeros_like(stacks[0])
    for stack, mask, by_class in zip(stacks, live, weights.T, strict=True):
        share = by_class.index_select(0, classes.flatten()).view_as(mask).mul_(mask)
        summed.addcmul_(stack, share)
        weight += share
    return ratio(summed, weight)


def blended_weights(probabilities: Tensor, weights: Tensor, live: Tensor) -> Tensor:
    """Returns (place, stack) weights that blend the classes' stacks by their probabilities.

    Args:
        probabilities: (place, class).
        weights: (class, stack), from `class_weights`.
        live: (place, stack), 1 or 0. Each class's stack is a mean of the live inputs alone.
    """
    return (ratio(probabilities, live @ weights.T) @ weights).mul_(live)
