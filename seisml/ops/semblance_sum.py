"""The weights of the published merge, and what its overlaps show to be noise.

The weights are those of Li et al., "Post-migration image optimization of multi-azimuth legacy data
in Central Santos Basin". The first axis counts the surveys.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.ops.denoise import STATISTICS_PERIODS, STATISTICS_RADIUS
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.stacking import normalised, total

_LEAST_SEMBLANCE = 1e-3
"""Lower semblances count as this, so that their logarithm is finite."""
_FULL_OVERLAP = 0.25
"""An overlap is believed in full once `1 - sum(weight^2)` reaches this. Two equal surveys have 0.5,
and a split of 85 to 15 has this. Chosen by hand."""


def semblance_weights(semblance: Tensor, coverage: Tensor, power: float) -> Tensor:
    """Returns the weights `coverage * semblance^power`, scaled to sum to one over the surveys.

    Args:
        semblance: (survey, inline, crossline, sample), from 0 to 1.
        coverage: Of the same shape, how far each survey is trusted, and 0 where it is dead.
        power: The exponent. A high one selects the most coherent survey.
    """
    # In logarithms, as a high power of a low semblance would underflow.
    logs = semblance.clamp(min=_LEAST_SEMBLANCE).log_().mul_(power)
    best = logs.where(coverage > 0, -1e4).amax(dim=0)
    return normalised(logs.sub_(best).clamp_(max=0).exp_().mul_(coverage))


class RepeatedDetail(NamedTuple):
    """How much of a sum's fine detail the surveys have in common.

    Args:
        repeated: (inline, crossline, sample), the weighted products of different surveys' detail.
        whole: What that would be if all the detail were repeated.
        noise: (inline, crossline, node), the share of the local detail that is not repeated.
        known: At the nodes, from 0 to 1, how well the overlap there can tell.
    """

    repeated: Tensor
    whole: Tensor
    noise: Tensor
    known: Tensor


def repeated_detail(rough: Tensor, weights: Tensor, nodes: Nodes) -> RepeatedDetail:
    """Splits fine detail into geology, which two surveys both show, and noise.

    The halo is `STATISTICS_RADIUS`.

    Args:
        rough: (survey, inline, crossline, sample), each survey less its dip-steered mean.
        weights: Of the same shape, summing to one.
        nodes: The grid of the local statistics.
    """
    parts = rough * weights
    power, pairs = total(parts).square_(), total(weights).square_() - total(weights.square())
    repeated, ones = power - total(parts.square()), torch.ones_like(power)
    sums = [nodes.products(field, ones) for field in (repeated, pairs, power, total(weights))]
    vertical = nodes.radius(STATISTICS_PERIODS * nodes.period)
    shared, pairs, power, live = local_sum(torch.stack(sums), STATISTICS_RADIUS, vertical)
    noise = 1 - ratio(ratio(shared, pairs.clamp(min=1e-3)), ratio(power, live))
    known = (ratio(pairs, live) / _FULL_OVERLAP).clamp_(0, 1)
    return RepeatedDetail(repeated, total(parts * rough * (1 - weights)), noise.clamp_(0, 1), known)
