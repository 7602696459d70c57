"""Chooses the cycle of a time shift by its continuity from trace to trace.

This is the semi-global matching of Hirschmüller, with a penalty that grows with the square of a
step, so that a long climb is cheap and a jump by a cycle is not. Costs are (..., node, lag).
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.shift_estimation.picking import follow_peak, lagged_products

SIDE = 2
"""The side of the bins in which costs are summed, in traces. It quarters the memory."""
_STEP, _JUMP = 35.0, 40.0
"""The cost of a step of one period, and the most that any step costs, each in bins' worth of the
usual misfit. So a wrong cycle must fit better over about 40 bins before it is taken. Chosen by
hand; `benchmarks/thresholds.py` halves and doubles them on other surveys."""
_LEAST_MISFIT, _MOST_MISFIT = 0.05, 0.4
"""The range of that misfit, one less the correlation: SNRs from 13 down to 2 dB. Outside it the
penalties would vanish, or forbid a fault."""


class Penalties(NamedTuple):
    """What a path pays for changing its lag from one bin to the next, in units of correlation.

    Args:
        step: The cost of a step of one period. It grows with the square of the step.
        jump: The most that any step costs.
    """

    step: float
    jump: float

    @classmethod
    def for_correlation(cls, correlation: float) -> "Penalties":
        """Returns the penalties for surveys that have this `correlation` where nothing changed.

        The worse it is, the more a wrong cycle can gain by chance, and the dearer a step must be.
        """
        misfit = min(max(1 - correlation, _LEAST_MISFIT), _MOST_MISFIT)
        return cls(_STEP * misfit, _JUMP * misfit)


def lag_count(search: float) -> int:
    """Returns the number of lags in the costs, for a `search` of so many samples either way."""
    return 2 * math.ceil(search) + 3


def lag_costs(monitor: Tensor, base: Tensor, nodes: Nodes, search: float, window: float) -> Tensor:
    """Returns one less the correlation, as (inline, crossline, node, lag) in bins of `SIDE`.

    Args:
        monitor: (inline, crossline, sample).
        base: Of the same shape.
        nodes: The coarse vertical grid, with the dominant period.
        search: The largest shift either way, in samples.
        window: The length of the correlation window, in samples.
    """
    products = lagged_products(monitor, base, nodes, search, None, SIDE)
    sums = local_sum(products, 0, nodes.radius(window))
    return (1 - ratio(sums[:-2], sums[-2].sqrt() * sums[-1].sqrt()).clamp_(-1, 1)).movedim(0, -1)


def carried_in(costs: Tensor, period: float, penalties: Penalties) -> Tensor:
    """Returns what the best path along a line to each lag costs, summed from both ends.

    Args:
        costs: (line, place, node, lag), and the shape of the result.
        period: The dominant period, in samples.
        penalties: What a path pays for its steps.
    """
    reach, result = math.ceil(period / 3), torch.zeros_like(costs)
    places = range(costs.shape[1])
    for order in (places, places[::-1]):
        path = torch.zeros_like(costs[:, 0])
        for place in order:
            result[:, place] += path
            path = path + costs[:, place]
            padded = functional.pad(path, (reach, reach), value=math.inf)
            for step in range(1, reach + 1):
                ends = (
                    padded.narrow(-1, reach + offset, path.shape[-1]) for offset in (-step, step)
                )
                nearer = torch.minimum(*ends).add_(penalties.step * (step / period) ** 2)
                path = torch.minimum(path, nearer)
            path = path.sub_(path.amin(dim=-1, keepdim=True)).clamp_(max=penalties.jump)
    return result


def cheapest(costs: Tensor, nodes: Nodes) -> Tensor:
    """Returns the shift, in samples, that follows the least cost down each trace.

    Args:
        costs: (..., node, lag).
        nodes: The coarse vertical grid, with the dominant period.
    """
    scores = (1 - costs + costs.amin(dim=-1, keepdim=True)).movedim(-1, 0).contiguous()
    return follow_peak(scores, torch.ones_like(scores[0]), nodes)[0]
