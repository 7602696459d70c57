"""Makes angle stacks comparable from top to bottom, and fits their intercept and gradient."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import TINY, Nodes, local_ratio, local_sum, ratio
from seisml.ops.rock.comparison import compare
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.shift_estimation.time_lapse import smoothed_picks

_RADIUS, _WINDOW_PERIODS, _SEARCH_PERIODS = 4, 4, 0.7
"""The window in which moveout is sought, in traces each way and in periods, and its limit.
The window is long, so that no single event decides."""
_STEPS, _SMOOTHING_NODES = 3, 4
"""The steps that refine the moveout, and the nodes each way over which each is smoothed."""
_LEAST_MISFIT = 0.12
"""A better fit than this share of the power gives no more weight, since stacks differ by AVO."""
_LEAST_CORRELATION = 0.3
"""The correlation from which a pick is trusted. The moveout fades to nothing at half of it."""
MOVEOUT_HALOS = 2 * _RADIUS, *[_RADIUS + 1] * _STEPS, _RADIUS
"""The traces that each step of `Moveout` needs around a block, and lastly `supported`."""
_SLAB_PERIODS, _FILTER_PERIODS = 6, 0.8
"""The wavelet is matched every so many periods, by a filter that fades within the second number."""
_DAMPING, _HALF_TRUST = 0.003, 0.3
"""The filter's damping, as a share of the peak power, and the correlation at which half is used."""


class Moveout:
    """Finds how late a stack is, in samples, as (inline, crossline, node).

    An event that has reversed its polarity fits at no shift near that of the events around it. So
    it gets almost no weight, and is moved with them. Where nothing supports a shift, there is none.

    Args:
        stack: (inline, crossline, sample), with about the target's wavelet.
        target: Of the same shape.
        live: 1 where both have data.
        nodes: The grid of the result.
    """

    def __init__(self, stack: Tensor, target: Tensor, live: Tensor, nodes: Nodes) -> None:
        stack, self._target, self._live, self._nodes = stack * live, target * live, live, nodes
        powers = (nodes.products(volume, volume) for volume in (self._target, stack))
        level = ratio(*(local_sum(power, 0, 3 * _SMOOTHING_NODES) for power in powers)).sqrt_()
        self._stack = stack.mul_(nodes.expand(level))

    def picked(self) -> Tensor:
        """Returns the first shifts, from the peaks of the correlation."""
        lengths = _SEARCH_PERIODS * self._nodes.period, _WINDOW_PERIODS * self._nodes.period
        picker = Picker(self._nodes, *lengths, _RADIUS, 0, _LEAST_CORRELATION)
        return smoothed_picks(picker(self._stack, self._target), picker)

    def refined(self, shift: Tensor, is_picked: bool) -> Tensor:
        """Adds detail to `shift`, or replaces one that `is_picked`, which an event may pull."""
        delay = self._nodes.expand(shift)
        found = compare(warp(self._stack, delay), self._target, delay, self._live, self._nodes)
        signal = found.local(found.signal).clamp_(min=TINY)
        weights = (found.local(found.misfit) / signal + _LEAST_MISFIT) ** -2 / signal
        kept = shift * (not is_picked)
        sums = (found.steepness * (shift - kept) + found.pull) * weights, found.steepness * weights
        return kept + local_ratio(*sums, _RADIUS, _SMOOTHING_NODES)

    def supported(self, shift: Tensor) -> Tensor:
        """Returns `shift`, faded where the stacks are not alike after it."""
        aligned, target = warp(self._stack, self._nodes.expand(shift)), self._target
        pairs = (aligned, target), (aligned, aligned), (target, target)
        products = (self._nodes.products(*pair) for pair in pairs)
        shared, *sizes = (local_sum(product, _RADIUS, _SMOOTHING_NODES) for product in products)
        correlation = ratio(shared, sizes[0].sqrt() * sizes[1].sqrt())
        return shift * (2 * correlation / _LEAST_CORRELATION - 1).clamp_(0, 1)


@dataclass(frozen=True)
class Slabs:
    """Overlapping windows down a trace, whose tapers sum to one.

    Args:
        nodes: The length of a trace, and its dominant period.
    """

    nodes: Nodes

    @property
    def _hop(self) -> int:
        return round(_SLAB_PERIODS * self.nodes.period)

    def _spectra(self, traces: Tensor) -> Tensor:
        hop = self._hop
        padded = functional.pad(traces, (hop, hop + -self.nodes.samples % hop))
        tapered = padded.unfold(-1, 2 * hop, hop) * torch.hann_window(2 * hop, device=traces.device)
        return torch.fft.rfft(functional.pad(tapered, (hop, hop)))

    def products(self, stack: Tensor, target: Tensor) -> Tensor:
        """Returns (3, slab, frequency): the powers of `stack` and `target`, and their product."""
        ours, theirs = (self._spectra(volume.flatten(0, -2)) for volume in (stack, target))
        pairs = (ours, ours), (theirs, theirs), (theirs, ours)
        return torch.stack([(a * b.conj()).sum(dim=0, dtype=torch.complex128) for a, b in pairs])

    def filters(self, products: Tensor) -> Tensor:
        """Returns (slab, frequency), the least-squares filters for summed `products`.

        They keep each slab's level and polarity, and fade where the two stacks are not alike.
        """
        size = 4 * self._hop
        lags = torch.fft.fftfreq(size, 1 / size, device=products.device) / self.nodes.period
        taper = torch.exp(-((lags / _FILTER_PERIODS) ** 2) / 2)
        *powers, shared = torch.fft.rfft(torch.fft.irfft(products) * taper)
        ours, theirs = (power.real.clamp(min=TINY) for power in powers)
        scale = shared.real.sum(-1, keepdim=True) / ours.sum(-1, keepdim=True)
        coherence = shared.abs() ** 2 / (ours * theirs) * (scale > 0)
        damped = ours + _DAMPING * ours.amax(-1, keepdim=True)
        correction = (shared / scale.clamp(min=math.sqrt(TINY)) - ours) / damped
        return (1 + correction * coherence / (coherence + _HALF_TRUST**2)).to(torch.complex64)

    def filtered(self, stack: Tensor, filters: Tensor) -> Tensor:
        """Applies `filters` to a (..., sample) `stack`."""
        hop, pieces = self._hop, torch.fft.irfft(self._spectra(stack) * filters)
        quarters = pieces.unflatten(-1, (4, hop)).unbind(-2)
        total = sum(functional.pad(part, (0, 0, k, 3 - k)) for k, part in enumerate(quarters))
        assert isinstance(total, Tensor)
        return total.flatten(-2)[..., 2 * hop : 2 * hop + self.nodes.samples].contiguous()


def intercept_and_gradient(stacks: Tensor, weights: Tensor, squares: Tensor) -> Tensor:
    """Fits a line in the squared sine of the angle, and returns its two terms, stacked.

    Both are zero where fewer than two stacks have weight.

    Args:
        stacks: (angle, ...).
        weights: Of the same shape: the inverse of the noise's power, and 0 where dead.
        squares: (angle,), the squared sines.
    """
    x, shares = squares.view(-1, *[1] * (stacks.ndim - 1)), ratio(weights, weights.sum(dim=0))
    middle, mean = (shares * x).sum(dim=0), (shares * stacks).sum(dim=0)
    lever = shares * (x - middle)
    gradient = ratio((lever * stacks).sum(dim=0), (lever * (x - middle)).sum(dim=0))
    return torch.stack([mean - gradient * middle, gradient]).where((weights > 0).sum(dim=0) > 1, 0)
