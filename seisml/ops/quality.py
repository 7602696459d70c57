"""How good a stack is beside a reference, locally and inside `spans`. The halo is `radius`."""

from torch import Tensor

from seisml.kernels.correlate import correlate
from seisml.ops.nodes import Nodes, local_sum, ratio

_NOISE_FLOOR = 1e-3
"""Beyond 30 dB, stacks count as equally good."""


def _moments(
    stack: Tensor, reference: Tensor, spans: Tensor | None, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """Local sums of their product, of the square of each, and of one."""
    products = correlate(stack, reference, nodes.step, spans=spans, energies=True)
    return local_sum(products, radius, nodes.radius(window))


def similarity(
    stack: Tensor, reference: Tensor, spans: Tensor | None, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """The local normalised cross-correlation at the nodes, from 0 (none or negative) to 1."""
    shared, own, other, _ = _moments(stack, reference, spans, nodes, window, radius)
    return ratio(shared, own.sqrt() * other.sqrt()).clamp_(0, 1)


def signal_over_noise(
    stack: Tensor, reference: Tensor, spans: Tensor | None, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """Local signal amplitude over noise variance, at the nodes: the matched-filter weight.

    With `stack = a * reference + noise`, fitted locally, this is `a / var(noise)`. The reference
    must not share the stack's noise.
    """
    shared, own, other, count = _moments(stack, reference, spans, nodes, window, radius)
    amplitude = ratio(shared.clamp(min=0), other)
    variance = ratio((own - amplitude * shared).clamp_(min=0) + _NOISE_FLOOR * own, count)
    return ratio(amplitude, variance).clamp_(max=1e30)
