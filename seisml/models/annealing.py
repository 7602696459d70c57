"""Very fast simulated annealing, after Ingber, "Very fast simulated re-annealing"."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_MOVED = 4
"""How many values a trial moves, on average. Moving all of a network's is always a loss."""
_LAST_TEMPERATURE = 1e-4
"""The temperature of the last trial, where the first has 1. It is the share of `reach` to which
steps narrow."""


def anneal(
    cost: Callable[[Tensor], float], start: Tensor, trials: int, reach: float = 1.0, seed: int = 0
) -> Tensor:
    """Returns the best vector that is met on a random walk.

    Steps narrow as the temperature falls but keep long tails, and a worse vector is accepted ever
    more rarely, so the walk can leave a local minimum.

    Args:
        cost: Gives the cost of a vector.
        start: The first vector.
        trials: The number of steps.
        reach: The most by which one step changes a value.
        seed: Chooses the steps.
    """
    generator = torch.Generator().manual_seed(seed)
    best = current = start
    least = level = cost(start)
    tolerance = 0.1 * level
    for trial in range(trials):
        temperature = _LAST_TEMPERATURE ** math.sqrt(trial / trials)
        draws = torch.rand(3, len(start), generator=generator)
        signed = 2 * draws[0] - 1
        step = signed.sign() * temperature * ((1 + 1 / temperature) ** signed.abs() - 1)
        candidate = current + (reach * step * (draws[1] < _MOVED / len(start))).to(start)
        tried = cost(candidate)
        if tried - level <= -tolerance * temperature * math.log(float(draws[2, 0]) + 1e-30):
            current, level = candidate, tried
        if tried < least:
            best, least = candidate, tried
    return best
