"""The maps in which stripes are sought. Volumes and fields are (inline, crossline, n).

Each field is a Laplacian, in which smooth geology is faint: the sum of the steps from a trace to
its neighbours. A step across a fault or the edge of a channel is left out, so it stays in the data.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.nodes import TINY, Nodes, local_ratio, ratio

_SLAB_PERIODS = 4
"""Gain and timing are measured every so many periods, which is how fast a stripe may fade."""
_EDGE_RADIUS, _EDGE_POWERS, _EDGE_SHARE = 6, (4.0, 20.0), 0.3
"""A step is an edge if it has this share of the signal's power, within so many times the geometric
mean of those around it. Even stripes reach the first factor, and uneven ones the second."""
HALO = _EDGE_RADIUS + 1
"""The traces that a field needs around it."""


def slabs(nodes: Nodes) -> Nodes:
    """Returns the grid of the gain and the timing, for a volume with these `nodes`."""
    return Nodes(nodes.samples, 2 * _SLAB_PERIODS * nodes.period)


def noise_field(volume: Tensor, live: Tensor, nodes: Nodes) -> Tensor:
    """Returns the Laplacian of a `volume` at each `live` sample. Edges are sought at `nodes`."""
    total = torch.zeros_like(volume)
    for axis, before, after, weights in _pairs(volume, live, nodes):
        _add_steps(total, (after - before).mul_(weights), axis)
    return total


def gain_and_timing(volume: Tensor, live: Tensor, nodes: Nodes) -> Tensor:
    """Returns the Laplacians of the logarithm of the gain, and of the delay in samples, stacked.

    Args:
        volume: The image.
        live: 1 or 0 at each sample.
        nodes: Its grid, of which `slabs` gives that of the result.
    """
    coarse = slabs(nodes)
    totals = volume.new_zeros(2, *volume.shape[:2], coarse.count)
    half = torch.full_like(volume, 0.5)
    slopes = warp(volume, half).sub_(warp(volume, -half))
    del half
    for axis, before, after, weights in _pairs(volume, live, nodes):
        slope = torch.lerp(*_sides(slopes, axis), 0.5)
        first, second, pull, steepness = (
            coarse.products(a * weights, b)
            for a, b in ((before, before), (after, after), (before - after, slope), (slope, slope))
        )
        gain = (second.clamp(min=TINY) / first.clamp(min=TINY)).log_() / 2
        # A pair that is mostly an edge says nothing, even in its few quiet samples.
        kept = ratio(first, coarse.products(before, before)).mul_(4).sub_(2).clamp_(0, 1)
        for total, steps in zip(totals, (gain, ratio(pull, steepness)), strict=True):
            _add_steps(total, steps * kept, axis)
    return totals


def _pairs(
    volume: Tensor, live: Tensor, nodes: Nodes
) -> Iterator[tuple[int, Tensor, Tensor, Tensor]]:
    """For each axis: the traces on both sides of each step along it, and the step's weight."""
    for axis in (axis for axis in (0, 1) if volume.shape[axis] > 1):
        before, after = (side.contiguous() for side in _sides(volume, axis))
        both = torch.mul(*_sides(live, axis))
        steps, count = (after - before).mul_(both), nodes.products(both, both)
        power = local_ratio(nodes.products(steps, steps), count, 0, 2)
        signal = local_ratio(nodes.products(before * both, before), count, 1, 2)
        usual = local_ratio(power.clamp(min=TINY).log_() * count, count, _EDGE_RADIUS, 0).exp_()
        least = (_EDGE_SHARE * signal).clamp_(*(factor * usual for factor in _EDGE_POWERS))
        yield axis, before, after, both * nodes.expand((2 - power / least).clamp_(0, 1))


def _add_steps(total: Tensor, steps: Tensor, axis: int) -> None:
    before, after = _sides(total, axis)
    before.add_(steps)
    after.sub_(steps)


def _sides(field: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """Views of the traces before and after each step along `axis`."""
    steps = field.shape[axis] - 1
    return field.narrow(axis, 0, steps), field.narrow(axis, 1, steps)
