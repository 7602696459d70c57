"""Delays that follow the data where the rock has stretched, and are stiff everywhere else.

Down each trace, the delay is a random walk. The variance of each step is learned from the step
itself, as in automatic relevance determination: steps that noise explains shrink to nothing.
"""

import torch
from torch import Tensor

from seisml.ops.nodes import TINY, local_ratio, local_sum
from seisml.ops.rock.physics import velocity_of
from seisml.ops.rock.readings import DelayNoise, Readings

STIFF_STEP = 1 / 50**2
"""The least variance of a step, over that of a usual reading. It averages 25 periods each way."""
_LOOSE_STEP, _ROUNDS = 1 / 4**2, 5
"""The variance that the learning starts from, which averages two periods, and its rounds."""
_SHARP_NODES, _BROAD_NODES = 2, 12
"""The radii over which the steps' variance is taken: of single steps, as at a reservoir, and of
their sum, as in an overburden that has stretched a little everywhere."""
REACH = 2
"""Such a broad stretch is sought over so many times the usual width."""
_BROAD_CHANCE, _BROAD_WEIGHT = 0.03, 0.25
"""The square of that sum which noise gives, in errors, and each step's share of what is more."""
_LEAST_VOTE = 0.05
"""Readings with more than this share of the usual precision count alike in choosing a cycle."""
SKIP_ROUNDS = 2
"""The votes on the cycle. In the second, readings far from the first result count less."""
_FAULT_NODES, _FAULT_ERRORS, _FAULT_SAMPLES = 6, 2.5, 0.1
"""A trace keeps its own readings if, over three periods each way, they differ from those around it
by so many of a reading's errors, and by so many samples. That is a jump, and no noise."""


def without_skips(readings: Readings, period: float, radius: int) -> Readings:
    """Gives no weight to `readings` in another cycle than most of those around them.

    A delay that has built up stays, and steps by a `period` only among new reflections. Plain
    readings are kept all the same, as at a fault. The halo is `SKIP_ROUNDS` times `radius`.
    """
    # The larger area must win, not the one that holds the brightest reflector.
    weights = votes = readings.precision / (readings.precision + _LEAST_VOTE)
    for _ in range(SKIP_ROUNDS):
        pooled = readings._replace(precision=weights).pooled(radius)
        steps = STIFF_STEP + _LOOSE_STEP * pooled.novelty
        stiff = random_walk(pooled.delay, pooled.precision, steps)
        cycles = (readings.delay - stiff).abs_() / period
        weights = votes / (1 + (4 * cycles) ** 2)
    return readings._replace(precision=readings.precision * readings.plain.maximum(cycles < 0.5))


def smooth_delays(readings: Readings, errors: DelayNoise) -> Tensor:
    """Returns the most likely delay behind `readings`. The halo is `REACH * errors.radius`."""
    radius, error = errors.radius, errors.wide
    pooled = readings.pooled(radius)
    delay = torch.lerp(pooled.delay, readings.delay, _is_jump(readings, pooled, errors.near))
    # The delay is expected to step where there are new reflections, or a wide area has stretched.
    expected = STIFF_STEP + _LOOSE_STEP * pooled.novelty + _broad_steps(readings, radius, error)
    steps = expected + _LOOSE_STEP
    for _ in range(_ROUNDS):
        strain = velocity_of(random_walk(delay, pooled.precision, steps)) / error
        steps = expected + local_sum(strain.square(), 0, _SHARP_NODES) / (_SHARP_NODES + 1)
    return random_walk(delay, pooled.precision, steps)


def _broad_steps(readings: Readings, radius: int, error: float) -> Tensor:
    wide = readings.pooled(REACH * radius)
    smooth = random_walk(wide.delay, wide.precision, torch.full_like(wide.delay, _LOOSE_STEP))
    stretch = local_sum(velocity_of(smooth) / error, 0, _BROAD_NODES)
    return stretch.square_().sub_(_BROAD_CHANCE).clamp_(min=0).mul_(_BROAD_WEIGHT)


def _is_jump(single: Readings, pooled: Readings, error: float) -> Tensor:
    """From 0 to 1. A skipped cycle jumps too, but it fits badly."""
    apart = local_ratio(
        (single.delay - pooled.delay) * single.precision, single.precision, 0, _FAULT_NODES
    )
    least = max(_FAULT_ERRORS * error, _FAULT_SAMPLES)
    return (apart.abs() / least - 1).clamp_(0, 1) * single.plain


def random_walk(values: Tensor, precision: Tensor, steps: Tensor) -> Tensor:
    """Returns the most likely path through noisy values. Each argument is (..., node).

    It minimises `sum(precision * (path - values) ** 2 + diff(path) ** 2 / steps)`, by a Kalman
    filter down the trace and a smoother back up.

    Args:
        values: The readings.
        precision: The inverse of each one's variance, and 0 where there is none.
        steps: The variance of the step that leads to each node.
    """
    known, steps = (
        field.movedim(-1, 0).clone(memory_format=torch.contiguous_format)
        for field in (precision, steps)
    )
    sums = known * values.movedim(-1, 0)
    kept = torch.empty_like(known)
    for node in range(1, len(known)):
        torch.reciprocal(1 + known[node - 1] * steps[node], out=kept[node])
        known[node].addcmul_(known[node - 1], kept[node])
        sums[node].addcmul_(sums[node - 1], kept[node])
    sums[-1] /= known[-1].clamp(min=TINY)
    for node in range(len(known) - 1, 0, -1):
        sums[node - 1].mul_(steps[node]).add_(sums[node]).mul_(kept[node])
    return sums.movedim(0, -1).contiguous()
