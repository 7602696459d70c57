"""Lateral noise reduction of a weighted stack, as strong as its inputs show it safe to be."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.spans import span_mask, union_spans
from seisml.ops.stacking import noise_shares, weighted_stack
from seisml.ops.steered import Steering, steered_mean

STATISTICS_RADIUS = 3
_STATISTICS_PERIODS = 2


class Denoised(NamedTuple):
    """The result, with estimates at each sample of the power of the noise that is left in it and
    of the signal that it lost. Single samples are rough; only their sums mean much."""

    stack: Tensor
    noise: Tensor
    lost: Tensor


def denoise_stack(
    stacks: Tensor,
    weights: Tensor,
    spans: Tensor,
    dips: Tensor,
    nodes: Nodes,
    radius: int = 2,
    steering: Steering = "central",
) -> Denoised:
    """The weighted stack, moved toward its dip-steered mean by a local Wiener factor.

    The mean would remove `rough = stack - mean`, which is noise plus fine geology. The stacks
    share the geology and not the noise, so their disagreement, put through the same filter,
    tells how much of `rough` is noise. That share is removed. It is near 0 at a fault that all
    stacks see, and where they agree. The halo is `radius + STATISTICS_RADIUS`.

    Args:
        stacks: (stack, inline, crossline, sample), aligned.
        weights: the same shape, summing to one.
        spans: (stack, inline, crossline, 2).
    """

    def rough_part(volume: Tensor, live: Tensor) -> Tensor:
        return volume - steered_mean(volume, dips, radius, steering, live)

    def local_mean(a: Tensor, b: Tensor) -> Tensor:
        vertical = nodes.radius(_STATISTICS_PERIODS * nodes.period)
        return local_sum(nodes.products(a, b), STATISTICS_RADIUS, vertical)

    stacked, masks = weighted_stack(stacks, weights), span_mask(spans, nodes.samples)
    rough = rough_part(stacked, union_spans(spans))
    whole, crossed, filtered = stacked.new_zeros(3, *stacked.shape)
    for stack, weight, mask, live in zip(stacks, weights, masks, spans, strict=True):
        error = (stack - stacked) * mask
        rough_error, share = rough_part(error, live), noise_shares(weight)
        whole += share * error * error
        crossed += share * error * rough_error
        filtered += share * rough_error * rough_error
    noise = local_mean(crossed, torch.ones_like(crossed)).clamp_(min=0)
    factor = nodes.expand(ratio(noise, local_mean(rough, rough)).clamp_(max=1))
    return Denoised(
        stacked - factor * rough,
        noise=whole + factor * (factor * filtered - 2 * crossed),
        lost=factor.square() * (rough.square() - filtered),
    )
