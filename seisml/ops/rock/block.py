"""The surveys on one block of traces, and what a change of the rock would do to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_ratio
from seisml.ops.rock.comparison import compare, fade_at_ends
from seisml.ops.rock.delays import smooth_delays
from seisml.ops.rock.physics import Response, Rows, delay_of, filtered
from seisml.ops.rock.readings import DelayNoise, Readings, read_delays

_WAVELET_ERROR = 0.03
"""The share of a difference's power that no model explains, since the wavelet is known only to a
sixth of its amplitude. It keeps a very strong change from being fitted with wild layers."""
_UNIT_NODES = 8
"""The noise's unit is smoothed over four periods each way, so that no bright reflector bends it."""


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
        """Returns the delay that `velocity` casts, with a smooth one at `nodes` for the rest."""
        cast = delay_of(velocity)
        rest = self.readings.less(nodes.at(cast))
        return cast.add_(nodes.expand(smooth_delays(rest, self.errors)))

    def align(
        self, base: Tensor, change: RockChange, nodes: Nodes
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Aligns the monitor by what is known of its change, and reads its delays anew.

        Args:
            base: (inline, crossline, sample).
            change: What is known.
            nodes: The grid of the readings.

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
        logs = local_ratio(power.log(), torch.ones_like(power), 0, _UNIT_NODES)
        return self.rows.nodes.expand((logs[0, 0] / 2).exp())

    def velocity_unit(self, response: Response) -> Tensor:
        """Returns (row,), the change of velocity in one unit of the unknown, by this `response`."""
        signal = self.rows.nodes.expand(self.signal.sqrt())
        return response.velocity_unit(self.noise, signal)[self.rows.changing]

    def forward(self, response: Response, whitening: Tensor) -> Tensor:
        """Returns (2 row, datum): the whitened reflections and delays of each unit of change.

        Args:
            response: What the survey makes of a change.
            whitening: (node, node), that of the delays.
        """
        rows = self.rows
        seen = filtered(rows.spikes, response.reflecting * response.whitening)[:, rows.seen]
        cast = rows.nodes.at(delay_of(rows.spikes * self.velocity_unit(response)[:, None]))
        late = cast @ whitening
        return torch.cat([torch.cat([seen, late], 1), torch.cat([seen, 0 * late], 1)])

    def change(self, unknown: Tensor, response: Response) -> RockChange:
        """Converts one date's (inline, crossline, 2, row) `unknown`, by this `response`."""
        reflecting = filtered(self.rows.spikes, response.reflecting) * self.noise
        velocity = unknown.new_zeros(self.base.shape)
        velocity[..., self.rows.changing] = unknown[..., 0, :] * self.velocity_unit(response)
        return RockChange(velocity, unknown.sum(dim=-2) @ reflecting)

    def weights(self, date: Date, difference: Tensor, fade: Tensor) -> Tensor:
        """Returns the power of the base's noise over that of a monitor's, at the rows seen.

        Args:
            date: The monitor.
            difference: Its aligned difference.
            fade: The weight that the ends of its traces have.
        """
        base, nodes = self.noise**2 / 2, self.rows.nodes
        power = nodes.products(difference, difference)
        doubt = _WAVELET_ERROR * local_ratio(power, torch.ones_like(power), 1, 1)
        monitor = nodes.expand(date.variance + doubt).sub_(base).clamp_(min=base)
        return (fade * base / monitor)[..., self.rows.seen]
