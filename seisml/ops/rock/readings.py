"""What an aligned pair says of its delay at each node, and how well."""

from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.ops.nodes import local_ratio, local_sum, ratio
from seisml.ops.rock.comparison import Comparison

_MOST_NOVELTY, _NOVELTY_NODES = 100.0, 4
"""The most that new reflections count for, and how far from them readings are not trusted."""
_POOR_FIT, _SLIGHT_MISFIT = 2.0, 0.1
"""From this many times the noise's power, a misfit is more than chance. Up to the second share of
the signal's, it leaves no doubt of the cycle all the same."""
_PLAIN_NODES = 6
"""That share is judged over so many nodes each way: three periods."""
_MODEL_ERROR = 0.5
"""The share of an explained change's power that still counts as misfit. It was fitted at the delay
that is being read, so it would only confirm that."""
_SIDE = [0.0] * 8 + [1.0] * 7
"""The nodes on one side of a step, over which the delay is averaged: three and a half periods."""
_NEAR_THE_STEP = 0.8
"""A node is near a step if it shows this share of it, which it does within about a period."""
_STRETCH_ERRORS = 8.0
"""Independent errors would spread nine tenths of the stretches over 3.3 of theirs. Those of a trace
are not, and on generated pairs without a stretch they spread over up to about 6."""
_RUN = 4
"""The nodes that are averaged before a scatter is measured, since neighbours share their noise."""
_CHI_SQUARE_MEDIAN = 0.455
"""The median of the square of a standard normal value."""


class Readings(NamedTuple):
    """What the data say of the delay. Each field is (inline, crossline, node).

    Args:
        delay: In samples.
        precision: The inverse of its variance, over that of a usual reading.
        plain: 1 where the surveys are so alike, for some periods, that the cycle is sure, else 0.
        novelty: The power of new reflections, over all that either survey held before.
    """

    delay: Tensor
    precision: Tensor
    plain: Tensor
    novelty: Tensor

    def pooled(self, radius: int) -> "Readings":
        """Returns the weighted means over `radius` traces each way."""
        precision = local_sum(self.precision, radius, 0)
        delay = ratio(local_sum(self.delay * self.precision, radius, 0), precision)
        traces = local_sum(torch.ones_like(precision[..., :1]), radius, 0)
        return Readings(
            delay, precision / traces, self.plain, local_sum(self.novelty, radius, 0) / traces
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
    fields = comparison.steepness, comparison.pull, comparison.misfit, comparison.signal
    steepness, pull, misfit, signal = map(comparison.local, fields)
    # What the step itself removes is no misfit.
    misfit = (misfit - ratio(pull.square(), steepness)).clamp_(min=0) + _MODEL_ERROR * changed
    fit = ratio(_POOR_FIT * variance + _SLIGHT_MISFIT * signal, misfit).clamp_(max=1)
    # Surveys that have nothing in common differ by twice their power.
    unrelated = ratio(misfit, 2 * torch.maximum(signal, variance))
    novelty = (unrelated - 1).clamp_(0, _MOST_NOVELTY)
    near = local_ratio(novelty, torch.ones_like(novelty), 0, _NOVELTY_NODES)
    noise = torch.maximum(variance, misfit / _POOR_FIT)
    precision = ratio(comparison.steepness, noise) * fit**2 / (1 + near) ** 3 / usual
    delay = comparison.delay + ratio(comparison.pull, comparison.steepness)
    signal, misfit = local_sum(torch.stack([signal, misfit]), 0, _PLAIN_NODES)
    plain = (2 - ratio(misfit, _SLIGHT_MISFIT * signal)).clamp_(0, 1)
    return Readings(delay, precision, plain, novelty)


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


def uneven_stretch(delays: Tensor, known: Tensor, error: float) -> float:
    """Returns how much more some traces have stretched than others, or 0 if noise explains that.

    A stretch that all share is left aside, since another velocity in processing gives one too.

    Args:
        delays: (trace, node), in samples.
        known: Of the same shape, true in the window that is judged.
        error: That of one of the delays.
    """
    counts = known.sum(dim=-1, keepdim=True)
    depths = (ratio(known.cumsum(dim=-1) - 0.5, counts) - 0.5) * known
    leverage = depths.square().sum(dim=-1)
    if not (usable := counts[:, 0] >= _RUN).any():
        return 0.0
    stretches = ((depths * delays).sum(dim=-1) / leverage)[usable]
    low, high = stretches.quantile(stretches.new_tensor([0.05, 0.95])).tolist()
    chance = error / float(leverage[usable].median()) ** 0.5
    return high - low if high - low > _STRETCH_ERRORS * chance else 0.0


def steps_in_errors(readings: Readings, errors: DelayNoise) -> Tensor:
    """Returns by how many of their `errors` the `readings` step, near each step, or else 0."""
    pooled, sides = readings.pooled(errors.radius), []
    for taps in (_SIDE, _SIDE[::-1]):
        sums = torch.stack([pooled.delay * pooled.precision, pooled.precision])
        sums, precision = convolve_volume(sums, UNCHANGED, UNCHANGED, taps)
        sides.append((ratio(sums, precision), precision))
    (below, lower), (above, upper) = sides
    steps = (below - above).abs_() * ratio(lower * upper, lower + upper).sqrt_() / errors.wide
    largest = functional.max_pool1d(steps, len(_SIDE), 1, len(_SIDE) // 2)
    return steps.where(steps > _NEAR_THE_STEP * largest, 0)
