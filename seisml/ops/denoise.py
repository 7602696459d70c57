"""Lateral noise reduction of a weighted stack, as strong as its inputs show it safe to be."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.blend import blend
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.spans import union_spans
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
    stacked: Tensor,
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
        weights: (stack, inline, crossline, node).
        stacked: the stack that those weights give.
        spans: (stack, inline, crossline, 2).
    """

    def local_mean(a: Tensor, b: Tensor) -> Tensor:
        vertical = nodes.radius(_STATISTICS_PERIODS * nodes.period)
        return local_sum(nodes.products(a, b), STATISTICS_RADIUS, vertical)

    residuals_and_stack = stacks.new_empty(len(stacks) + 1, *stacked.shape)
    torch.sub(stacks, stacked, out=residuals_and_stack[:-1])
    residuals_and_stack[-1] = stacked
    live = torch.cat([spans, union_spans(spans)[None]])
    means = steered_mean(residuals_and_stack, dips, radius, steering, live)
    del residuals_and_stack
    rough = stacked - means[-1]
    _, whole, crossed, filtered = blend(stacks, weights, nodes.step, spans, means[:-1])
    noise = local_mean(crossed, torch.ones_like(crossed)).clamp_(min=0)
    factor = nodes.expand(ratio(noise, local_mean(rough, rough)).clamp_(max=1))
    removed, kept = rough.mul_(factor), filtered.mul_(factor).mul_(factor)
    return Denoised(
        stacked - removed,
        noise=whole.add_(kept).sub_(crossed.mul_(factor), alpha=2),
        lost=removed.square_().sub_(kept),
    )
