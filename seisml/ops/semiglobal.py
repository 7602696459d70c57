"""Chooses the cycle of a time shift by its continuity from trace to trace.

This is the semi-global matching of Hirschmüller, with a penalty that grows with the square of a
step, so that a long climb is cheap and a jump by a cycle is not. Costs are (..., node, lag).
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.track import track
from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.shifts import LAG_COST, lagged_products

SIDE = 2
_BEND_COST = 0.5
_STEP, _JUMP, _LEAST_MISFIT, _MOST_MISFIT = 35.0, 40.0, 0.05, 0.4


class Penalties(NamedTuple):
    """`step` is the cost of a step of one period, and `jump` the most that any step costs."""

    step: float
    jump: float

    @classmethod
    def for_correlation(cls, correlation: float) -> "Penalties":
        """The worse the surveys correlate where nothing changed, the more a wrong cycle can gain
        by chance, and the dearer a step must be."""
        misfit = min(max(1 - correlation, _LEAST_MISFIT), _MOST_MISFIT)
        return cls(_STEP * misfit, _JUMP * misfit)


def lag_count(search: float) -> int:
    return 2 * math.ceil(search) + 3


def lag_costs(monitor: Tensor, base: Tensor, nodes: Nodes, search: float, window: float) -> Tensor:
    """One less the correlation, in bins of `SIDE` traces."""
    products = lagged_products(monitor, base, nodes, search, None, SIDE)
    sums = local_sum(products, 0, nodes.radius(window))
    return (1 - ratio(sums[:-2], sums[-2].sqrt() * sums[-1].sqrt()).clamp_(-1, 1)).movedim(0, -1)


def carried_in(costs: Tensor, period: float, penalties: Penalties) -> Tensor:
    """For (line, place, node, lag): what the best path to each lag costs, from both ends."""
    reach, result = math.ceil(period / 3), torch.zeros_like(costs)
    places = range(costs.shape[1])
    for order in (places, places[::-1]):
        path = torch.zeros_like(costs[:, 0])
        for place in order:
            result[:, place] += path
            path = path + costs[:, place]
            padded = functional.pad(path, (reach, reach), value=math.inf)
            for step in range(1, reach + 1):
                ends = (padded.narrow(-1, reach + own, path.shape[-1]) for own in (-step, step))
                nearer = torch.minimum(*ends).add_(penalties.step * (step / period) ** 2)
                path = torch.minimum(path, nearer)
            path = path.sub_(path.amin(dim=-1, keepdim=True)).clamp_(max=penalties.jump)
    return result


def cheapest(costs: Tensor, nodes: Nodes) -> Tensor:
    """The shift, in samples, that follows the least of `costs` down each trace."""
    scores = (1 - costs + costs.amin(dim=-1, keepdim=True)).movedim(-1, 0).contiguous()
    midway, _ = track(
        scores, torch.ones_like(scores[0]), _BEND_COST / nodes.period, LAG_COST / nodes.period
    )
    # The correlation places a shift halfway between the two events; move it to the base's.
    return warp(midway, midway / (2 * nodes.step))
