"""Very fast simulated annealing, after Ingber, "Very fast simulated re-annealing"."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_MOVED, _LAST_TEMPERATURE = 4, 1e-4
"""How many values a trial moves, on average: moving all of a network's is always a loss."""


def anneal(
    cost: Callable[[Tensor], float], start: Tensor, trials: int, reach: float = 1.0, seed: int = 0
) -> Tensor:
    """The best vector met on a random walk from `start`, in steps of at most `reach` a value.

    Steps narrow as the temperature falls but keep long tails, and a worse vector is accepted
    ever more rarely, so the walk can leave a local minimum.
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
        own = cost(candidate)
        if own - level <= -tolerance * temperature * math.log(float(draws[2, 0]) + 1e-30):
            current, level = candidate, own
        if own < least:
            best, least = candidate, own
    return best
