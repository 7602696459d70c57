"""The best estimate of the signal that needs no network, from several stacks or from one."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.ops.disagreement import noise_sample
from seisml.ops.local_spectra import LocalSpectra
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.resampling import decimated
from seisml.ops.spans import span_mask, union_spans
from seisml.ops.stacking import normalised, stack_and_noise

_FEWEST_SAMPLES = 5.25


class Classical(NamedTuple):
    """`stacks` and their `shares` are (stack, inline, crossline, sample), and zero where dead.

    `weighted` is their weighted mean, and `filtered` is that after the Wiener filter.
    """

    stacks: Tensor
    shares: Tensor
    weighted: Tensor
    filtered: Tensor


def weigh(stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes) -> Classical:
    """With `weights` at the nodes, and no filter."""
    weighted, _ = stack_and_noise(stacks, weights, spans, nodes)
    return Classical(stacks, normalised(nodes.expand(weights, spans)), weighted, weighted)


def filter_stack(
    weighed: Classical, spans: Tensor, spectra: LocalSpectra, noise: Tensor | None = None
) -> Classical:
    """Removes what the stacks' disagreement shows to be noise, or else the sample `noise`."""
    if noise is None:
        noise = noise_sample(weighed.stacks, weighed.shares, weighed.weighted)
    filtered = spectra.filter(weighed.weighted, noise)
    return weighed._replace(filtered=filtered * span_mask(union_spans(spans), filtered.shape[-1]))


def filter_volume(volume: Tensor, spans: Tensor, spectra: LocalSpectra) -> Classical:
    """One volume, whose noise differs from trace to trace. The halo is one more than a hop."""
    live = span_mask(spans, volume.shape[-1])
    filtered = spectra.filter_alone(without_holes(volume, live))
    return Classical(volume[None], live[None], volume, filtered.mul_(live))


def without_holes(volume: Tensor, live: Tensor) -> Tensor:
    """Dead traces take their neighbours' mean, or they would look like noise and dim the rest."""
    return torch.where(live > 0, volume, ratio(local_sum(volume, 1, 0), local_sum(live, 1, 0)))


def coarsening(period: float) -> int:
    """The decimation that leaves 5 to 10 samples in a dominant `period`."""
    return max(1, int(period / _FEWEST_SAMPLES))


def coarsened(classical: Classical, factor: int) -> Classical:
    if factor == 1:
        return classical
    weighted, shares = (
        decimated(classical.weighted, factor),
        classical.shares[..., ::factor].contiguous(),
    )
    # Residuals are decimated, and not the stacks, so that a mute's edge does not ring in them.
    stacks = [
        decimated((stack - classical.weighted).mul_(share > 0), factor).add_(weighted)
        for stack, share in zip(classical.stacks, classical.shares, strict=True)
    ]
    return Classical(torch.stack(stacks), shares, weighted, decimated(classical.filtered, factor))
