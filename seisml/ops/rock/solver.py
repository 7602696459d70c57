"""Finds the sparse, blocky change that explains whitened data, for all dates at once.

The unknown is (date, inline, crossline, 2, row): the parts of the change of impedance that come
from velocity and from density, in units of the noise. The method is the preconditioned primal-dual
one of Chambolle and Pock. Penalties are reweighted as by Candès, Wakin and Boyd, so that a change
which stands out is not shrunk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import local_sum

_DENSITY_COST = 1.1
"""Density pays so many times what velocity does, so that it explains only what casts no delay."""
_REWEIGHTED_EVERY = 10
"""The iterations between two reweightings."""


@dataclass(frozen=True)
class Prior:
    """One penalty on the absolute values of some differences of the unknown.

    Args:
        cost: What a unit of them costs, beside half the squared misfit.
        step: The dual step, which sets only how fast the method converges.
        knee: The local size at which the cost has halved.
        radii: The traces and the rows over which that size is taken.
    """

    cost: float
    step: float
    knee: float
    radii: tuple[int, int]


# The priors are in units of the survey's own noise. They were chosen on simulated reservoirs in
# field data, with blocky, thin and gradual layers.
SIZE = Prior(0.2, 0.06, 1.0, (2, 0))
"""Most rock has not changed."""
EDGES = Prior(1.5, 0.4, 0.3, (2, 1))
"""What has changed lies in layers with few edges."""
ALONG_DIPS = Prior(1.5, 0.08, 0.15, (1, 2))
"""A layer goes on from trace to trace."""
BETWEEN_DATES = Prior(0.2, 0.1, 0.3, (2, 1))
"""It is mostly as it was at the date before, and may change either way."""


@dataclass
class _Penalty:
    """`differences` takes the unknown, and `transposed` takes the dual. `gain` bounds the two."""

    prior: Prior
    differences: Callable[[Tensor], Tensor]
    transposed: Callable[[Tensor], Tensor]
    gain: float
    density_cost: float = _DENSITY_COST
    dual: Tensor = field(init=False)
    limit: Tensor = field(init=False)

    def start(self, unknown: Tensor) -> None:
        self.dual = torch.zeros_like(self.differences(unknown))
        self.reweigh(unknown)

    def local_sizes(self, unknown: Tensor) -> Tensor:
        """In knees. The two parts count together, so that neither can shut the other out."""
        velocity, density = self.differences(unknown).abs().unbind(-2)
        around = local_sum(torch.ones_like(velocity[0]), *self.prior.radii) * self.prior.knee
        sizes = velocity.add(density, alpha=self.density_cost)
        return local_sum(sizes, *self.prior.radii).div_(around)

    def reweigh(self, unknown: Tensor) -> None:
        limit = self.local_sizes(unknown).add_(1).reciprocal_().mul_(self.prior.cost)
        self.limit = torch.stack([limit, self.density_cost * limit], dim=-2)

    def force(self, unknown: Tensor) -> Tensor:
        earlier = self.dual
        self.dual = torch.add(earlier, self.differences(unknown), alpha=self.prior.step)
        self.dual.clamp_(-self.limit, self.limit)
        return self.transposed(earlier.lerp_(self.dual, 2))


class Solver:
    """Holds the unknown of one block, and improves it.

    Args:
        shape: The dates, inlines and crosslines.
        forward: (2 row, datum), which turns one trace's unknown into its whitened data.
        edges: (row, edge), which gives the steps from row to row, and those at a layer's ends.
        dips: (2, inline, crossline, row), in rows a trace. None leaves each trace to itself.
        density_cost: How many times dearer density is than velocity.
    """

    def __init__(
        self,
        shape: Sequence[int],
        forward: Tensor,
        edges: Tensor,
        dips: Tensor | None,
        density_cost: float = _DENSITY_COST,
    ) -> None:
        self.unknown, self._forward = forward.new_zeros(*shape, 2, len(edges)), forward
        self.most_velocity = torch.full_like(edges[:, 0], torch.inf)
        """(row,), the bound on the first part. What is beyond it is moved to the second."""
        self._penalties = [
            _Penalty(SIZE, lambda z: z, lambda p: p, 1),
            _Penalty(EDGES, lambda z: z @ edges, lambda p: p @ edges.T, 0),
        ]
        for axis in (axis for axis in (1, 2) if dips is not None and shape[axis] > 1):
            assert dips is not None
            self._penalties.append(_along_dips(dips[axis - 1], axis, self.unknown.shape))
        if shape[0] > 1:
            self._penalties.append(
                _Penalty(BETWEEN_DATES, partial(torch.diff, dim=0), partial(_undiff, dim=0), 4)
            )
        for penalty in self._penalties:
            penalty.density_cost = density_cost
            if dips is None:
                penalty.prior = replace(penalty.prior, radii=(0, penalty.prior.radii[1]))
            penalty.start(self.unknown)
        # Several dates know the base's noise, which at most doubles the weight of their data.
        normal = (forward @ forward.T).double() * min(shape[0], 2)
        normal += torch.block_diag(*[(edges @ edges.T).double()] * 2) * EDGES.step
        normal.diagonal().add_(sum(p.prior.step * p.gain for p in self._penalties))
        self._inverse = torch.linalg.inv(normal).float()

    def predicted(self) -> Tensor:
        """Returns the whitened data of the unknown, as (date, inline, crossline, datum)."""
        return self.unknown.flatten(-2) @ self._forward

    def improve(self, data: Tensor, weights: Tensor, iterations: int) -> None:
        """Takes so many `iterations` toward the best unknown.

        Args:
            data: (date, inline, crossline, datum), whitened.
            weights: Of the same shape, from 0 to 1: the power of the base's noise over that of the
                monitor's.
            iterations: The number of steps.
        """
        shared = weights / (1 + weights.sum(dim=0))
        for iteration in range(1, iterations + 1):
            residual = self.predicted().sub_(data).mul_(weights)
            # The base's noise is in every date's residual, and counts once.
            residual.addcmul_(shared, residual.sum(dim=0), value=-1)
            force = (residual @ (2 * self._forward.T)).view_as(self.unknown)
            for penalty in self._penalties:
                force += penalty.force(self.unknown)
            self.unknown.flatten(-2).sub_(force.flatten(-2) @ self._inverse)
            velocity, density = self.unknown.unbind(-2)
            density.add_(velocity).sub_(velocity.clamp_(-self.most_velocity, self.most_velocity))
            if iteration % _REWEIGHTED_EVERY == 0:
                for penalty in self._penalties:
                    penalty.reweigh(self.unknown)

    def cost(self, data: Tensor) -> Tensor:
        """Returns what is minimised for `data` of one date, on each trace alone."""
        total = (self.predicted() - data).square().sum(dim=-1) / 2
        for penalty in self._penalties:
            logs = penalty.local_sizes(self.unknown).log1p_().sum(dim=-1)
            total += penalty.prior.cost * penalty.prior.knee * logs
        return total


def _along_dips(dips: Tensor, axis: int, shape: torch.Size) -> _Penalty:
    """The step from each trace to the next along `axis`, read `dips` rows further down there."""
    pairs = shape[axis] - 1
    down = dips.narrow(axis - 1, 0, pairs)[None, :, :, None].expand(shape[0], -1, -1, 2, -1)
    down, up = down.contiguous(), -down.contiguous()

    def differences(unknown: Tensor) -> Tensor:
        return warp(unknown.narrow(axis, 1, pairs), down).sub_(unknown.narrow(axis, 0, pairs))

    def transposed(dual: Tensor) -> Tensor:
        result = dual.new_zeros(shape)
        result.narrow(axis, 1, pairs).copy_(warp(dual, up))
        result.narrow(axis, 0, pairs).sub_(dual)
        return result

    return _Penalty(ALONG_DIPS, differences, transposed, 4)


def _undiff(dual: Tensor, dim: int) -> Tensor:
    """The transpose of `torch.diff`."""
    end = torch.zeros_like(dual.narrow(dim, 0, 1))
    return -torch.diff(dual, dim=dim, prepend=end, append=end)
