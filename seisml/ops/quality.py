"""Measures how good a stack is beside a reference, in a window around each node."""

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
    """Returns the local normalised cross-correlation, from 0 (none or negative) to 1.

    Args:
        stack: (inline, crossline, sample).
        reference: Of the same shape.
        spans: (inline, crossline, 2), the samples that count, or None for all.
        nodes: The coarse vertical grid, with the dominant period.
        window: The window's length, in samples.
        radius: Its half-width in traces, which is the halo.
    """
    shared, power, other, _ = _moments(stack, reference, spans, nodes, window, radius)
    return ratio(shared, power.sqrt() * other.sqrt()).clamp_(0, 1)


def signal_over_noise(
    stack: Tensor, reference: Tensor, spans: Tensor | None, nodes: Nodes, window: float, radius: int
) -> Tensor:
    """Returns the local signal amplitude over the noise variance: the matched-filter weight.

    With `stack = a * reference + noise`, fitted locally, this is `a / var(noise)`. The reference
    must not share the stack's noise.

    Args:
        stack: (inline, crossline, sample).
        reference: Of the same shape.
        spans: (inline, crossline, 2), the samples that count, or None for all.
        nodes: The coarse vertical grid, with the dominant period.
        window: The window's length, in samples.
        radius: Its half-width in traces, which is the halo.
    """
    shared, power, other, count = _moments(stack, reference, spans, nodes, window, radius)
    amplitude = ratio(shared.clamp(min=0), other)
    variance = ratio((power - amplitude * shared).clamp_(min=0) + _NOISE_FLOOR * power, count)
    return ratio(amplitude, variance).clamp_(max=1e30)
