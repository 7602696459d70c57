"""Stacking weights from class centres."""

import torch
from torch import Tensor

from seisml.ops.nodes import ratio

_LAST_RESORT = 1e-6


def class_weights(centres: Tensor, rejection: float) -> Tensor:
    """(class, stack) weights: the centres, less those below `rejection` times their class's best.

    A rejected stack keeps a millionth of its weight, so that it steps in where every accepted one
    is dead. Rows sum to one.
    """
    relative = ratio(centres.clamp(min=0), centres.amax(dim=1, keepdim=True)).clamp(
        min=_LAST_RESORT
    )
    weights = torch.where(relative >= rejection, relative, relative * _LAST_RESORT)
    return weights / weights.sum(dim=1, keepdim=True)


def stacks_used(centres: Tensor, rejection: float) -> Tensor:
    """How many stacks each class accepts."""
    return (centres >= rejection * centres.amax(dim=1, keepdim=True)).sum(dim=1)


def blended_weights(probabilities: Tensor, weights: Tensor, live: Tensor) -> Tensor:
    """The weights that give each class's stack of the live inputs its probability's share.

    Args:
        probabilities: (class, place).
        weights: (class, stack).
        live: (stack, place), 1 or 0.
    """
    return (weights.T @ ratio(probabilities, weights @ live)).mul_(live)
