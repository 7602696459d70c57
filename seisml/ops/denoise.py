"""Lateral noise reduction of a weighted stack, as strong as its inputs show it safe to be."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.blend import blend
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.spans import union_spans
from seisml.ops.steered import Steering, steered_mean

STATISTICS_RADIUS = 3
"""The radius, in traces, of the window in which noise and detail are compared. Chosen by hand."""
STATISTICS_PERIODS = 2
"""Its length in periods. The window then holds several dozen independent samples."""


class Denoised(NamedTuple):
    """The result of `denoise_stack`. Each field is (inline, crossline, sample).

    Args:
        stack: The filtered stack.
        factor: The share of the rough part that was removed.
        removed: What was removed.
        whole: The power of the noise in the weighted stack.
        crossed: The product of that noise with its own rough part.
        filtered: The power of its rough part.
    """

    stack: Tensor
    factor: Tensor
    removed: Tensor
    whole: Tensor
    crossed: Tensor
    filtered: Tensor

    def powers(self) -> tuple[Tensor, Tensor]:
        """Estimates the power of the noise that is left, and of the signal that was lost.

        Single samples are rough; only their sums mean much.
        """
        kept = self.filtered * self.factor.square()
        return self.whole + kept - 2 * self.crossed * self.factor, self.removed.square() - kept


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
    """Moves a weighted stack toward its dip-steered mean, by a local Wiener factor.

    The mean would remove `rough = stack - mean`, which is noise plus fine geology. The stacks share
    the geology and not the noise, so their disagreement, put through the same filter, tells how
    much of `rough` is noise. That share is removed. It is near 0 at a fault that all stacks see,
    and where they agree. The halo is `radius + STATISTICS_RADIUS`.

    Args:
        stacks: (stack, inline, crossline, sample), aligned.
        weights: (stack, inline, crossline, node).
        stacked: (inline, crossline, sample), the stack that those weights give.
        spans: (stack, inline, crossline, 2), the live samples of each stack.
        dips: (2, inline, crossline, sample), in samples per trace.
        nodes: The coarse vertical grid, with the dominant period.
        radius: That of the mean, in traces.
        steering: As for `steered_median`.
    """
    residuals_and_stack = stacks.new_empty(len(stacks) + 1, *stacked.shape)
    torch.sub(stacks, stacked, out=residuals_and_stack[:-1])
    residuals_and_stack[-1] = stacked
    live = torch.cat([spans, union_spans(spans)[None]])
    means = steered_mean(residuals_and_stack, dips, radius, steering, live)
    del residuals_and_stack
    rough = stacked - means[-1]
    _, whole, crossed, filtered = blend(stacks, weights, nodes.step, spans, means[:-1])
    local = [nodes.products(crossed, torch.ones_like(crossed)), nodes.products(rough, rough)]
    vertical = nodes.radius(STATISTICS_PERIODS * nodes.period)
    noise, power = local_sum(torch.stack(local), STATISTICS_RADIUS, vertical)
    factor = nodes.expand(ratio(noise, power).clamp_(0, 1))
    removed = rough.mul_(factor)
    return Denoised(stacked - removed, factor, removed, whole, crossed, filtered)
