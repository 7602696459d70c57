"""Compares a monitor, moved onto the base's axis, with what it should look like there."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_ratio


class Comparison(NamedTuple):
    """Local means of an aligned pair. Each field is (inline, crossline, node).

    Args:
        delay: What the monitor was moved up by, in samples.
        steepness: The square of the traces' slope in time.
        pull: The slope times the residual. Over `steepness`, it is the delay that is left.
        misfit: The square of the residual.
        signal: The power of the weaker survey, so that a change does not count as signal.
        live: How much of the node is compared, from 0 to 1.
    """

    delay: Tensor
    steepness: Tensor
    pull: Tensor
    misfit: Tensor
    signal: Tensor
    live: Tensor

    def local(self, field: Tensor, radius: int = 1) -> Tensor:
        """Returns a `field`'s mean over about a period, and `radius` traces each way."""
        return local_ratio(field, self.live, radius, 1)


def compare(
    aligned: Tensor, expected: Tensor, delay: Tensor, fade: Tensor, nodes: Nodes
) -> Comparison:
    """Compares two volumes of (inline, crossline, sample).

    Args:
        aligned: The monitor, with `delay` taken out.
        expected: The base, with any change of its reflections that is known.
        delay: In samples, at every sample.
        fade: From `fade_at_ends`.
        nodes: The grid of the result.
    """
    aligned, expected = aligned * fade, expected * fade
    mean, half = (aligned + expected) / 2, torch.full_like(aligned, 0.5)
    slope, residual = warp(mean, half) - warp(mean, -half), expected - aligned
    return Comparison(
        nodes.at(delay),
        nodes.products(slope, slope),
        nodes.products(slope, residual),
        nodes.products(residual, residual),
        torch.minimum(nodes.products(aligned, aligned), nodes.products(expected, expected)),
        nodes.products(fade, fade),
    )


def fade_at_ends(spans: Tensor, delay: Tensor, period: float) -> Tensor:
    """Returns weights that rise from 0 to 1 over the first and the last period of the live samples.

    Filters lack data at a mute and at the ends of a trace, so a difference there is no change. A
    delay that reaches past the end shortens the trace.

    Args:
        spans: (inline, crossline, 2), the samples that are live in both surveys.
        delay: (inline, crossline, sample), the monitor's, in samples.
        period: The dominant period, in samples.
    """
    first, stop = spans.float().split(1, dim=-1)
    t = torch.arange(delay.shape[-1], device=delay.device)
    inside = torch.minimum(t + 1 - first + delay.clamp(max=0), stop - t - delay.clamp(min=0))
    return inside.div_(period).clamp_(0, 1).square_()
