"""Inverts one block of matched surveys for the change of velocity and of density."""

import itertools
import math
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from seisml.ops.dips import dips_at_nodes
from seisml.ops.nodes import Nodes, local_sum
from seisml.ops.rock.block import Block, Date, RockChange
from seisml.ops.rock.delays import STIFF_STEP
from seisml.ops.rock.physics import Response, filtered
from seisml.ops.rock.readings import Readings
from seisml.ops.rock.solver import Solver

_ROUNDS, _ITERATIONS = 5, 20
"""The times that the monitors are aligned anew, and the solver's steps after each."""
_MOST_VELOCITY = 0.35
"""The largest relative change of velocity, about that of gas in a shallow sand. Any more of a
change of impedance is put down to density."""
_DIP_RADIUS, _DIP_LIMIT = 6, 0.3
"""The traces each way over which a change's dip is measured, and its limit in periods a trace."""
_WELL_READ = 0.75
"""The quantile of the traces' precisions that all are given. Weaker readings count in part."""
_STATIC = 1e4
"""The variance of a delay at the top of a trace, in that of a reading. It leaves it free."""


class DelayData:
    """The delays of a block, whitened for their errors and for the slow drift that they may have.

    Args:
        block: The surveys, with their latest readings.
        delays: Each date's smooth delay at the nodes, from which that drift is judged.
    """

    def __init__(self, block: Block, delays: Sequence[Tensor]) -> None:
        nodes, self._error = block.rows.nodes, min(date.errors.near for date in block.dates)
        precisions = torch.stack([self._pooled(date).precision for date in block.dates])
        self._precision = _quantile(precisions.flatten(0, 2), _WELL_READ).clamp_(min=1e-4)
        strain = torch.stack(list(delays)).diff().flatten(0, 2).square() / self._error**2
        outside = (
            nodes.at(local_sum(block.rows.flags.float()[None, None], 0, nodes.step))[0, 0] == 0
        )
        steps = STIFF_STEP + _quantile(strain, _WELL_READ) * outside[1:]
        drift = torch.cat([steps.new_full((1,), _STATIC), steps]).double().cumsum(dim=0)
        covariance = torch.minimum(drift, drift[:, None]) + torch.diag(1 / self._precision)
        lower = torch.linalg.cholesky(covariance)
        self.whitening = (torch.linalg.inv(lower).T / self._error).float()

    def _pooled(self, date: Date, radius: int = 1) -> Readings:
        pooled = date.readings.pooled(radius)
        return pooled._replace(precision=pooled.precision * (self._error / date.errors.near) ** 2)

    def of(self, date: Date, delay: Tensor, radius: int = 1) -> Tensor:
        """Returns the whitened readings of a `date`, pooled over `radius` traces each way.

        Its `delay` so far stands in for weak ones.
        """
        pooled = self._pooled(date, radius)
        trust = (pooled.precision / self._precision).clamp_(max=1)
        return torch.lerp(delay, pooled.delay, trust) @ self.whitening


def _quantile(values: Tensor, share: float) -> Tensor:
    return values.kthvalue(max(math.ceil(share * len(values)), 1), dim=0).values


def invert(block: Block, response: Response) -> Tensor:
    """Returns the unknown of a `block` for this `response`. `Block.change` converts each date."""
    rows, guide = block.rows, torch.zeros_like(block.base)

    def observed(changes: Iterable[RockChange]) -> tuple[Tensor, Tensor, list[Tensor]]:
        seen, weights, smooth = [], [], []
        for date, change in zip(block.dates, changes, strict=False):
            difference, fade, delay = date.align(block.base, change, rows.nodes)
            weights.append(block.weights(date, difference, fade))
            guide.add_(difference.div_(block.noise))
            seen.append(filtered(difference, response.whitening)[..., rows.seen])
            smooth.append(delay)
        return torch.stack(seen), torch.stack(weights), smooth

    seen, weights, smooth = observed(itertools.repeat(RockChange.none(block.base)))
    delays, dips = DelayData(block, smooth), change_dips(guide, rows.nodes)[..., rows.changing]
    solver = Solver(seen.shape[:-1], block.forward(response, delays.whitening), rows.edges, dips)
    solver.most_velocity = _MOST_VELOCITY / block.velocity_unit(response)
    for round_ in range(_ROUNDS):
        if round_:
            seen, weights, smooth = observed(block.change(z, response) for z in solver.unknown)
        late = torch.stack([delays.of(*both) for both in zip(block.dates, smooth, strict=True)])
        live = torch.stack([date.spans[..., 1:] > 0 for date in block.dates]).expand_as(late)
        solver.improve(torch.cat([seen, late], -1), torch.cat([weights, live], -1), _ITERATIONS)
    return solver.unknown


def change_dips(difference: Tensor, nodes: Nodes) -> Tensor:
    """Returns the dips of a `difference`, measured at `nodes`, at every sample.

    They are not the base's, since a fluid contact cuts across the geology.
    """
    lengths = _DIP_RADIUS, 2 * nodes.period, _DIP_LIMIT * nodes.period
    return nodes.expand(dips_at_nodes(difference, nodes, *lengths))
