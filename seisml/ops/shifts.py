"""Vertical shifts between two volumes. A shift is positive where the moving volume is late."""

import math

import torch
from torch import Tensor

from seisml.kernels.correlate import correlate
from seisml.kernels.track import track
from seisml.kernels.warp import warp
from seisml.ops.nodes import TINY, Nodes, local_sum, ratio
from seisml.ops.spans import span_mask, whole_traces
from seisml.ops.steered import Steering, steered_median

# Per period of lag and node, in units of correlation. The lag cost only breaks ties between
# cycles: any more, and a true shift of a period loses to its neighbouring cycle.
_BEND_COST, _LAG_COST = 0.5, 0.03
_BACKGROUND_PERIODS = 6
_SPARSE_STEPOUT = 6


def shifts_at_nodes(
    moving: Tensor, reference: Tensor, nodes: Nodes, search: float, window: float, radius: int
) -> tuple[Tensor, Tensor]:
    """The shift, in samples, and its confidence from 0 to 1, each (inline, crossline, node).

    The shift follows one peak of the local normalised cross-correlation down each trace, up to
    `search` samples each way, and the confidence is the height of that peak. The correlation
    spans `window` samples and `radius` traces, which is the halo.
    """
    vertical = nodes.radius(window)
    products = correlate(moving, reference, nodes.step, math.ceil(search) + 1)
    products = local_sum(products, radius, vertical)
    sizes = [local_sum(nodes.products(v, v), radius, vertical).sqrt_() for v in (moving, reference)]
    scale = (sizes[0] * sizes[1]).clamp_(min=TINY).reciprocal_()
    midway, confidence = track(products, scale, _BEND_COST / nodes.period, _LAG_COST / nodes.period)
    # The correlation places a shift halfway between the two events; move it to the reference's.
    return warp(midway, midway / (2 * nodes.step)), confidence


def strong_events(reference: Tensor, nodes: Nodes, strength: float) -> Tensor:
    """True at nodes whose energy exceeds `strength` times the mean of the periods around them."""
    energy, reach = (
        nodes.products(reference, reference),
        nodes.radius(_BACKGROUND_PERIODS * nodes.period),
    )
    background = ratio(local_sum(energy, 0, reach), local_sum((energy > 0).float(), 0, reach))
    return energy > strength * background


def interpolate_picks(values: Tensor, picked: Tensor) -> Tensor:
    """Linear between the picks along the last axis, constant beyond them, zero without any."""
    count = values.shape[-1]
    position = torch.arange(count, device=values.device)
    above = torch.where(picked, position, -1).cummax(dim=-1).values
    below = torch.where(picked, position, count).flip(-1).cummin(dim=-1).values.flip(-1)
    above, below = (
        torch.where(above < 0, below, above).clamp_(0, count - 1),
        torch.where(below == count, above, below).clamp_(0, count - 1),
    )
    first, second = values.gather(-1, above), values.gather(-1, below)
    fraction = (position - above) / (below - above).clamp_(min=1)
    return (first + (second - first) * fraction) * picked.any(dim=-1, keepdim=True)


def smooth_shifts(
    shifts: Tensor, dips: Tensor, spans: Tensor, nodes: Nodes, stepout: int, steering: Steering
) -> Tensor:
    """A dip-steered median of shifts at nodes, given dips at nodes. The halo is `stepout + 1`."""
    live = whole_traces(spans, nodes.count)
    if stepout < _SPARSE_STEPOUT:
        return steered_median(shifts, dips / nodes.step, stepout, steering, live)
    # Shifts are already smooth over a few traces, so a wide disc can skip every other one. That
    # leaves odd and even traces slightly apart, a pattern which a 1-2-1 mean removes exactly.
    sparse = steered_median(shifts, dips / nodes.step, stepout, steering, live, stride=2)
    alive = span_mask(live, 1)
    return ratio(local_sum(sparse, 1, 0), local_sum(alive, 1, 0)) * alive


def apply_shifts(volume: Tensor, shifts: Tensor, spans: Tensor | None = None) -> Tensor:
    """Removes `shifts` (samples) by sinc interpolation: `out(t) = volume(t + shifts(t))`.

    With `spans`, mutes stay where they are, and no sample is read from inside one.
    """
    if spans is None:
        return warp(volume, shifts)
    samples = volume.shape[-1]
    t = torch.arange(samples, device=volume.device, dtype=torch.float32)
    first, stop = spans.float()[..., None].unbind(-2)
    inside = torch.clamp(shifts, first - t, (stop - 1) - t)
    return warp(volume, inside).mul_(span_mask(spans, samples))
