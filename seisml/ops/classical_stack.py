"""The best estimate of the signal that needs no network, from several stacks or from one."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.io.geometry.grid import EVERYWHERE, Region
from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.ops.disagreement import noise_sample
from seisml.ops.local_spectra import LocalSpectra
from seisml.ops.nodes import Nodes, local_ratio, local_sum, ratio
from seisml.ops.resampling import decimated
from seisml.ops.spans import span_mask, union_spans
from seisml.ops.stacking import normalised, stack_and_sample, total

SHARE_RADIUS = 7
"""The halo of `noise_share`, in traces. Chosen by hand, so that a fault is a small part of its
window."""
_FEWEST_SAMPLES = 5.25
"""The fewest samples a period that decimation leaves. The shipped network was trained on 4.2 to 11.
"""
_BEND = (1.0, -2.0, 1.0)
"""The second difference, which leaves the trace-to-trace detail."""
_ALLOWED = 3.0
"""A filter may remove this many times the power of the noise in that detail. Chosen by hand, to
allow for the scatter of a local power."""
_GEOMETRIC = 3.56
"""The mean square of Gaussian noise, over the geometric mean of its squares."""


class Classical(NamedTuple):
    """A weighted stack and what it was made of. Everything is zero where dead.

    `weighted` is their weighted mean, and `filtered` is that after the Wiener filter.

    Args:
        stacks: (stack, inline, crossline, sample), aligned and zero where dead.
        shares: Of the same shape. They sum to one over the live stacks.
        weighted: (inline, crossline, sample), the mean of the stacks by their shares.
        filtered: That after the Wiener filter.
    """

    stacks: Tensor
    shares: Tensor
    weighted: Tensor
    filtered: Tensor


def weigh(stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes) -> Classical:
    """Returns the weighted mean of the stacks, as an estimate that is not filtered yet.

    Args:
        stacks: (stack, inline, crossline, sample), aligned and zero where dead.
        weights: (stack, inline, crossline, node).
        spans: (stack, inline, crossline, 2), the live samples of each stack.
        nodes: The coarse vertical grid, with the dominant period.
    """
    return weigh_and_sample(stacks, weights, spans, nodes)[0]


def weigh_and_sample(
    stacks: Tensor, weights: Tensor, spans: Tensor, nodes: Nodes
) -> tuple[Classical, Tensor]:
    """Returns what `weigh` does, and a sample of the weighted stack's noise.

    Args:
        stacks: (stack, inline, crossline, sample), aligned and zero where dead.
        weights: (stack, inline, crossline, node).
        spans: (stack, inline, crossline, 2), the live samples of each stack.
        nodes: The coarse vertical grid, with the dominant period.
    """
    weighted, noise = stack_and_sample(stacks, weights, spans, nodes)
    return Classical(stacks, normalised(nodes.expand(weights, spans)), weighted, weighted), noise


def filter_stack(
    weighed: Classical, spans: Tensor, spectra: LocalSpectra, noise: Tensor | None = None
) -> Classical:
    """Filters a weighted stack, to remove what the stacks' disagreement shows to be noise.

    Args:
        weighed: From `weigh`.
        spans: (stack, inline, crossline, 2), the live samples of each stack.
        spectra: The filter's windows.
        noise: (inline, crossline, sample), a sample of the noise, if one is known already.
    """
    if noise is None:
        noise = noise_sample(weighed.stacks, weighed.shares, weighed.weighted)
    filtered = spectra.filter(weighed.weighted, noise)
    return weighed._replace(filtered=filtered * span_mask(union_spans(spans), filtered.shape[-1]))


def filter_by_dip(
    weighed: Classical, spectra: LocalSpectra, within: Region = EVERYWHERE
) -> Classical:
    """Does what `filter_stack` does, after weighing the stacks again at each dip and frequency.

    Args:
        weighed: From `weigh`.
        spectra: The filter's windows.
        within: The traces that are wanted. The others may be left unfinished.
    """
    filtered = spectra.filter_by_dip(weighed.stacks, weighed.shares, weighed.weighted, within)
    return weighed._replace(filtered=filtered.mul_(total(weighed.shares).round()))


def filter_volume(volume: Tensor, spans: Tensor, spectra: LocalSpectra) -> Classical:
    """Filters one volume, whose noise differs from trace to trace. The halo is a hop and one.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        spans: (inline, crossline, 2), its live samples.
        spectra: The filter's windows.
    """
    live = span_mask(spans, volume.shape[-1])
    filled = without_holes(volume, live)
    return Classical(volume[None], live[None], volume, spectra.filter(filled, None, filled) * live)


def noise_share(volume: Tensor, filtered: Tensor, live: Tensor, period: float) -> Tensor:
    """Returns how much of what a filter removed can be noise, from 0 to 1 at each sample.

    The halo is `SHARE_RADIUS`.

    A fault raises a window's spectral floor as noise does, but only at a few of its traces. The
    geometric mean of the power in the trace-to-trace detail passes those over.

    Args:
        volume: (inline, crossline, sample).
        filtered: The same after the filter.
        live: Of the same shape, 1 or 0.
        period: The dominant period, in samples.
    """
    i, j = (_BEND if size > 2 else UNCHANGED for size in volume.shape[:2])
    gain = math.prod(sum(tap**2 for tap in taps) for taps in (i, j))
    around = convolve_volume(live, [1.0] * len(i), [1.0] * len(j), UNCHANGED)
    whole = (around > len(i) * len(j) - 0.5).float()
    logs = convolve_volume(volume, i, j, UNCHANGED).square_().add_(1e-20).log_()
    nodes, removed = Nodes(volume.shape[-1], period), volume - filtered
    rows = [
        nodes.products(a, b) for a, b in ((logs, whole), (removed * whole, removed), (whole, whole))
    ]
    logs, taken, count = local_sum(torch.stack(rows), SHARE_RADIUS - 1, nodes.radius(2 * period))
    noise = ratio(logs, count).exp_() * (_GEOMETRIC / gain)
    return nodes.expand((_ALLOWED * noise / ratio(taken, count).clamp_(min=1e-20)).clamp_(max=1))


def without_holes(volume: Tensor, live: Tensor) -> Tensor:
    """Gives dead traces their neighbours' mean, or they would look like noise and dim the rest.

    Args:
        volume: (inline, crossline, sample).
        live: Of the same shape, 1 or 0.
    """
    return torch.where(live > 0, volume, local_ratio(volume, live, 1, 0))


def coarsening(period: float) -> int:
    """Returns the decimation that leaves 5 to 10 samples in a dominant `period` of samples."""
    return max(1, int(period / _FEWEST_SAMPLES))


def coarsened(classical: Classical, factor: int) -> Classical:
    """Returns the estimate `classical` with its samples decimated by a whole `factor`."""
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
