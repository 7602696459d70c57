"""Delays that follow the data where the rock has stretched, and are stiff everywhere else.

Down each trace, the delay is a random walk. The variance of each step is learned from the step
itself, as in automatic relevance determination: steps that noise explains shrink to nothing.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.ops.nodes import TINY, local_ratio, local_sum, ratio
from seisml.ops.rock.comparison import Comparison

STIFF_STEP = 1 / 50**2
"""The least variance of a step, over that of a usual reading. It averages 25 periods each way."""
_LOOSE_STEP, _ROUNDS = 1 / 4**2, 5
"""The variance that the learning starts from, which averages two periods, and its rounds."""
_SHARP_NODES, _BROAD_NODES = 2, 8
"""The radii over which the steps' variance is taken: of single steps, as at a reservoir, and of
their sum, as in an overburden that has stretched a little everywhere."""
_MOST_NOVELTY = 100.0
"""Stronger new reflections than this free a step no further."""
_LEAST_VOTE = 0.05
"""Readings with more than this share of the usual precision count alike in choosing a cycle."""
SKIP_ROUNDS = 2
"""The votes on the cycle. In the second, readings far from the first result count less."""
_GOOD_FIT = 0.95
"""The mean fit from which readings begin to count as well fitted. Noise alone gives over 0.99."""
_POOR_FIT = 2.0
"""From this many times the noise's power, a misfit is more than chance."""
_MODEL_ERROR = 0.5
"""The share of an explained change's power that still counts as misfit. It was fitted at the delay
that is being read, so it would only confirm that."""
_FAULT_NODES, _FAULT_ERRORS, _FAULT_SAMPLES = 6, 3.0, 0.25
"""A trace keeps its own readings if, over three periods each way, they differ from those around it
by so many of a reading's errors, and by so many samples. That is a jump, and no noise."""
_SIDE = [0.0] * 8 + [1.0] * 7
"""The nodes on one side of a step, over which the delay is averaged: three and a half periods."""
_NEAR_THE_STEP = 0.8
"""A node is near a step if it shows this share of it, which it does within about a period."""
_RUN = 4
"""The nodes that are averaged before a scatter is measured, since neighbours share their noise."""
_CHI_SQUARE_MEDIAN = 0.455


class Readings(NamedTuple):
    """What the data say of the delay. Each field is (inline, crossline, node).

    Args:
        delay: In samples.
        precision: The inverse of its variance, over that of a usual reading.
        fit: 1 where the noise explains the misfit, and toward 0 where it does not.
        novelty: The power of new reflections, over all that either survey held before.
    """

    delay: Tensor
    precision: Tensor
    fit: Tensor
    novelty: Tensor

    def pooled(self, radius: int) -> "Readings":
        """Returns the weighted means over `radius` traces each way."""
        precision = local_sum(self.precision, radius, 0)
        delay = ratio(local_sum(self.delay * self.precision, radius, 0), precision)
        traces = local_sum(torch.ones_like(precision[..., :1]), radius, 0)
        return Readings(
            delay, precision / traces, self.fit, local_sum(self.novelty, radius, 0) / traces
        )

    def less(self, delay: Tensor) -> "Readings":
        """Returns the readings of what is left when `delay` is known."""
        return self._replace(delay=self.delay - delay)


class DelayNoise(NamedTuple):
    """How well a pair's delays are read where nothing has changed.

    Args:
        usual: The usual steepness over the noise's power.
        near: The error, in samples, of a reading that is pooled over one trace each way.
        radius: The half-width over which smooth delays are pooled, in traces.
        wide: The error of a reading that is pooled so.
    """

    usual: float
    near: float
    radius: int
    wide: float


def read_delays(
    comparison: Comparison, variance: Tensor, usual: float, changed: Tensor | float = 0.0
) -> Readings:
    """Takes one Gauss-Newton step from the delay of a `comparison`.

    Where the surveys differ by more than their noise, a reading is not just rough: it may be of
    another cycle. So its precision falls with the cube of that excess.

    Args:
        comparison: The aligned pair.
        variance: (inline, crossline, node), the noise's power.
        usual: The usual steepness over the noise's power, in the design window.
        changed: The local power of a change that has been taken out of the comparison.
    """
    misfit = comparison.local(comparison.misfit) + _MODEL_ERROR * changed
    signal = comparison.local(comparison.signal)
    fit = ratio(_POOR_FIT * variance, misfit).clamp_(max=1)
    # Surveys that have nothing in common differ by twice their power.
    unrelated = ratio(misfit, 2 * torch.maximum(signal, variance))
    novelty = (unrelated - 1).clamp_(0, _MOST_NOVELTY)
    near = local_ratio(novelty, torch.ones_like(novelty), 0, _BROAD_NODES // 2)
    precision = ratio(comparison.steepness, variance) * (fit / (1 + near)) ** 3 / usual
    delay = comparison.delay + ratio(comparison.pull, comparison.steepness)
    return Readings(delay, precision, fit, novelty)


def without_skips(readings: Readings, period: float, radius: int) -> Readings:
    """Gives no weight to readings in another cycle than most of those around them.

    A delay that has built up stays, and steps by a period only among new reflections. Readings
    that fit well are kept all the same, as at a fault. The halo is `SKIP_ROUNDS` times `radius`.
    """
    # The larger area must win, not the one that holds the brightest reflector.
    weights = votes = readings.precision / (readings.precision + _LEAST_VOTE)
    for _ in range(SKIP_ROUNDS):
        pooled = readings._replace(precision=weights).pooled(radius)
        steps = STIFF_STEP + _LOOSE_STEP * pooled.novelty
        stiff = random_walk(pooled.delay, pooled.precision, steps)
        cycles = (readings.delay - stiff).abs_() / period
        weights = votes / (1 + (4 * cycles) ** 2)
    return readings._replace(precision=readings.precision * (cycles < 0.5).maximum(_fits(readings)))


def _fits(readings: Readings) -> Tensor:
    """From 0 to 1: whether the noise explains the misfit for some periods around."""
    fit = local_ratio(readings.fit, torch.ones_like(readings.fit), 0, 2 * _FAULT_NODES)
    return ((fit - _GOOD_FIT) / (1 - _GOOD_FIT) * 2).clamp_(0, 1)


def scatter(delays: Tensor, known: Tensor) -> float:
    """Returns the error of one reading, in samples, from how the readings bend down the traces.

    Args:
        delays: (trace, node).
        known: Of the same shape, true where they are to be used.
    """
    for run in (_RUN, 1):
        if delays.shape[-1] >= 3 * run:
            means = delays.unfold(-1, run, run).mean(dim=-1)
            whole = known.unfold(-1, run, run).all(dim=-1).unfold(-1, 3, 1).all(dim=-1)
            if len(bends := means.diff(n=2)[whole]):
                variance = bends.square().median() / _CHI_SQUARE_MEDIAN / 6 * run
                return max(float(variance) ** 0.5, 1e-4)
    return 1.0


def smooth_delays(readings: Readings, radius: int, error: float) -> Tensor:
    """Returns the most likely delay at each node. The halo is `radius`.

    Args:
        readings: Those of single traces.
        radius: The half-width over which they are pooled, in traces.
        error: The error of a usual pooled reading, in samples.
    """
    pooled = readings.pooled(radius)
    delay = torch.lerp(pooled.delay, readings.delay, _is_jump(readings, pooled, radius * error))
    # Where the reflections have changed, the delay is expected to step.
    changed = _LOOSE_STEP * pooled.novelty
    steps = _LOOSE_STEP + changed
    for _ in range(_ROUNDS):
        smooth = random_walk(delay, pooled.precision, steps)
        strain = smooth.diff(prepend=smooth[..., :1]) / error
        sharp = local_sum(strain.square(), 0, _SHARP_NODES) / (_SHARP_NODES + 1)
        broad = local_sum(strain, 0, _BROAD_NODES).square_() / _BROAD_NODES
        steps = STIFF_STEP + changed + sharp + broad
    return random_walk(delay, pooled.precision, steps)


def steps_in_errors(readings: Readings, errors: DelayNoise) -> Tensor:
    """Returns by how many of its errors the delay steps, near each step, and 0 elsewhere."""
    pooled, sides = readings.pooled(errors.radius), []
    for taps in (_SIDE, _SIDE[::-1]):
        sums = torch.stack([pooled.delay * pooled.precision, pooled.precision])
        sums, precision = convolve_volume(sums, UNCHANGED, UNCHANGED, taps)
        sides.append((ratio(sums, precision), precision))
    (below, lower), (above, upper) = sides
    steps = (below - above).abs_() * ratio(lower * upper, lower + upper).sqrt_() / errors.wide
    largest = functional.max_pool1d(steps, len(_SIDE), 1, len(_SIDE) // 2)
    return steps.where(steps > _NEAR_THE_STEP * largest, 0)


def _is_jump(own: Readings, pooled: Readings, error: float) -> Tensor:
    """From 0 to 1. A skipped cycle jumps too, but it fits badly."""
    apart = local_ratio((own.delay - pooled.delay) * own.precision, own.precision, 0, _FAULT_NODES)
    least = max(_FAULT_ERRORS * error, _FAULT_SAMPLES)
    return (apart.abs() / least - 1).clamp_(0, 1) * _fits(own)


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
