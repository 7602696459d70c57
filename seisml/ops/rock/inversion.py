"""Inverts one block of matched surveys for the change of velocity and of density."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.dips import dips_at_nodes
from seisml.ops.nodes import Nodes, local_ratio, local_sum
from seisml.ops.rock.comparison import compare, fade_at_ends
from seisml.ops.rock.delays import STIFF_STEP, DelayNoise, Readings, read_delays, smooth_delays
from seisml.ops.rock.physics import Response, Rows, delay_of, filtered
from seisml.ops.rock.solver import Solver

_ROUNDS, _ITERATIONS = 3, 30
"""The times that the monitors are aligned anew, and the solver's steps after each."""
_WAVELET_ERROR = 0.03
"""The share of a difference's power that no model explains, since the wavelet is known only to a
sixth of its amplitude. It keeps a very strong change from being fitted with wild layers."""
_MOST_VELOCITY = 0.35
"""The largest relative change of velocity, about that of gas in a shallow sand. Any more of a
change of impedance is put down to density."""
_DIP_RADIUS, _DIP_LIMIT = 6, 0.3
"""The traces each way over which a change's dip is measured, and its limit in periods a trace."""
_WELL_READ = 0.75
"""The quantile of the traces' precisions that all are given. Weaker readings count in part."""
_STATIC = 1e4
"""The variance of a delay at the top of a trace, in that of a reading. It leaves that delay free."""


class RockChange(NamedTuple):
    """One date's change. Each field is (inline, crossline, sample).

    Args:
        velocity: The relative change of velocity.
        reflections: The change of the reflections, on the working scale.
    """

    velocity: Tensor
    reflections: Tensor

    @classmethod
    def none(cls, like: Tensor) -> "RockChange":
        """Returns no change, in the shape of `like`."""
        return cls(*[torch.zeros_like(like)] * 2)


@dataclass
class Date:
    """One monitor in a block, on the working scale.

    Args:
        monitor: (inline, crossline, sample), matched to the base.
        spans: (inline, crossline, 2), the samples that are live in both.
        variance: (inline, crossline, node), the power of the pair's noise.
        readings: What has been read of the delay so far.
        errors: How well that is read.
    """

    monitor: Tensor
    spans: Tensor
    variance: Tensor
    readings: Readings
    errors: DelayNoise

    def delay(self, velocity: Tensor, nodes: Nodes) -> Tensor:
        """Returns the delay that `velocity` casts, with the smooth one that it leaves over."""
        cast = delay_of(velocity)
        rest = self.readings.less(nodes.at(cast))
        return cast.add_(nodes.expand(smooth_delays(rest, self.errors.radius, self.errors.wide)))

    def align(
        self, base: Tensor, change: RockChange, nodes: Nodes
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Aligns the monitor by what is known of its `change`, and reads its delays anew.

        Returns:
            The aligned difference, its fade, and the delay at the nodes.
        """
        delay = self.delay(change.velocity, nodes)
        aligned = warp(self.monitor, delay, spans=self.spans)
        fade = fade_at_ends(self.spans, delay, nodes.period)
        comparison = compare(aligned - change.reflections, base, delay, fade, nodes)
        changed = comparison.local(nodes.products(*[change.reflections] * 2))
        self.readings = read_delays(comparison, self.variance, self.errors.usual, changed)
        return aligned.sub_(base).mul_(fade), fade, comparison.delay


@dataclass
class Block:
    """The surveys on a block of traces, and the rows at which they may have changed.

    Args:
        base: (inline, crossline, sample).
        dates: The monitors, in order.
        rows: Where the rock may have changed.
        signal: (node,), the usual power of the base.
    """

    base: Tensor
    dates: Sequence[Date]
    rows: Rows
    signal: Tensor

    @cached_property
    def noise(self) -> Tensor:
        """(sample,), the RMS of the noise in the quietest date, which is the unit of the data."""
        usual = [date.variance.flatten(0, 1).median(dim=0).values for date in self.dates]
        power = torch.stack(usual).amin(dim=0)[None, None]
        # A bright reflector must not bend the unit, so it is smoothed over a few periods.
        logs = local_sum(power.log(), 0, 8) / local_sum(torch.ones_like(power), 0, 8)
        return self.rows.nodes.expand((logs[0, 0] / 2).exp())

    def velocity_unit(self, response: Response) -> Tensor:
        """Returns (row,), the relative change of velocity in one unit of the unknown."""
        signal = self.rows.nodes.expand(self.signal.sqrt())
        return response.velocity_unit(self.noise, signal)[self.rows.changing]

    def forward(self, response: Response, whitening: Tensor) -> Tensor:
        """Returns (2 row, datum): the whitened reflections and delays of each unit of change."""
        rows = self.rows
        seen = filtered(rows.spikes, response.reflecting * response.whitening)[:, rows.seen]
        cast = rows.nodes.at(delay_of(rows.spikes * self.velocity_unit(response)[:, None]))
        late = cast @ whitening
        return torch.cat([torch.cat([seen, late], 1), torch.cat([seen, 0 * late], 1)])

    def change(self, unknown: Tensor, response: Response) -> RockChange:
        """Converts one date's (inline, crossline, 2, row) `unknown`."""
        reflecting = filtered(self.rows.spikes, response.reflecting) * self.noise
        velocity = unknown.new_zeros(self.base.shape)
        velocity[..., self.rows.changing] = unknown[..., 0, :] * self.velocity_unit(response)
        return RockChange(velocity, unknown.sum(dim=-2) @ reflecting)

    def weights(self, date: Date, difference: Tensor, fade: Tensor) -> Tensor:
        """Returns the power of the base's noise over that of a date's own, at the rows seen."""
        base, nodes = self.noise**2 / 2, self.rows.nodes
        power = nodes.products(difference, difference)
        doubt = _WAVELET_ERROR * local_ratio(power, torch.ones_like(power), 1, 1)
        own = nodes.expand(date.variance + doubt).sub_(base).clamp_(min=base)
        return (fade * base / own)[..., self.rows.seen]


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
        """Returns a date's whitened readings. Its `delay` so far stands in for weak ones."""
        pooled = self._pooled(date, radius)
        trust = (pooled.precision / self._precision).clamp_(max=1)
        return torch.lerp(delay, pooled.delay, trust) @ self.whitening


def _quantile(values: Tensor, share: float) -> Tensor:
    return values.kthvalue(max(math.ceil(share * len(values)), 1), dim=0).values


def invert(block: Block, response: Response) -> Tensor:
    """Returns the unknown of a block, of which `Block.change` converts one date at a time."""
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
    """Returns the dips of the change itself, since a fluid contact cuts across the geology."""
    lengths = _DIP_RADIUS, 2 * nodes.period, _DIP_LIMIT * nodes.period
    return nodes.expand(dips_at_nodes(difference, nodes, *lengths))
