"""Local measures of how good a stack is beside a reference. The halo of each is `radius`."""

import torch
from torch import Tensor

from seisml.ops.nodes import Nodes, local_sum, ratio

_NOISE_FLOOR = 1e-3
"""Beyond 30 dB, stacks count as equally good."""


def _moments(stack: Tensor, reference: Tensor, nodes: Nodes, window: float, radius: int) -> Tensor:
    pairs = (stack, stack), (stack, reference), (reference, reference)
    products = torch.stack([nodes.products(*pair) for pair in pairs])
    return local_sum(products, radius, nodes.radius(window))


def similarity(
    stack: Tensor, reference: Tensor, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """The local normalised cross-correlation at the nodes, from 0 (none or negative) to 1."""
    own, shared, other = _moments(stack, reference, nodes, window, radius)
    return ratio(shared, own.sqrt() * other.sqrt()).clamp_(0, 1)


def signal_over_noise(
    stack: Tensor, reference: Tensor, live: Tensor, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """Local signal amplitude over noise variance, at the nodes: the matched-filter weight.

    With `stack = a * reference + noise`, fitted locally where the mask `live` is 1, this is
    `a / var(noise)`. The reference must not share the stack's noise.
    """
    own, shared, other = _moments(stack, reference, nodes, window, radius)
    count = local_sum(nodes.products(live, live), radius, nodes.radius(window))
    amplitude = ratio(shared.clamp(min=0), other)
    variance = ratio((own - amplitude * shared).clamp_(min=0) + _NOISE_FLOOR * own, count)
    return ratio(amplitude, variance).clamp_(max=1e30)
