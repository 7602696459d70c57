"""Inline and crossline dips, from the correlation of neighbouring traces."""

import math

import torch
from torch import Tensor

from seisml.kernels.convolve import convolve_volume
from seisml.kernels.correlate import correlate
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.kernels.track import track
from seisml.ops.gradients import without_gradients
from seisml.ops.nodes import TINY, Nodes, triangle
from seisml.ops.shift_estimation.picking import BEND_COST
from seisml.ops.spans import live_spans, whole_traces
from seisml.ops.spectrum import dominant_period

DIP_WINDOW_PERIODS = 2.0
"""The default length of the window in which a dip is measured, in periods: about one wavelet."""
DIP_LIMIT_PERIODS = 0.4
"""The default steepest dip, in periods per trace. At a half, a dip cannot be told from its alias.
"""
_LAG_COST = 0.2
"""What a dip of one period per trace pays at each node, in units of correlation. Chosen by hand, so
that dips go flat where the data say nothing."""


@without_gradients
def estimate_dips(
    volume: Tensor, period: float | None = None, radius: int = 3, background: int = 0
) -> Tensor:
    """Estimates the inline and crossline dips, positive where events deepen with the index.

    The dip along an axis is the lag `p` that maximises the local normalised correlation of `x(t + p
    / 2)` on one trace with `x(t - p / 2)` on the one before, followed down each trace.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        period: The dominant period, in samples. By default it is measured on the volume.
        radius: Half-width of the window in which a dip is measured, in traces.
        background: Half-width of a median that leaves only the regional dip. 0 applies none.

    Returns:
        (2, inline, crossline, sample), in samples per trace.
    """
    if period is None:
        traces = volume.flatten(0, 1)
        period = float(dominant_period(traces[:: len(traces) // 1000 + 1].double()))
    nodes = Nodes(volume.shape[-1], period)
    window, limit = DIP_WINDOW_PERIODS * period, DIP_LIMIT_PERIODS * period
    dips = dips_at_nodes(volume, nodes, radius, window, limit)
    if background:
        dips = background_dips(dips, live_spans(volume), background)
    return nodes.expand(dips)


def dips_at_nodes(volume: Tensor, nodes: Nodes, radius: int, window: float, limit: float) -> Tensor:
    """Measures dips as (2, inline, crossline, node), in samples per trace.

    Only products of different traces enter, so noise that is incoherent from trace to trace does
    not flatten the estimate as it does a structure tensor's. The halo is `radius`.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        nodes: The coarse vertical grid, with the dominant period.
        radius: The half-width of the correlation window, in traces.
        window: Its length, in samples.
        limit: The steepest dip, in samples per trace.
    """
    rows, max_lag = volume.flatten(0, 1), math.ceil(limit)
    lags, shape = 2 * max_lag + 1, (*volume.shape[:2], nodes.count)
    # A pair of traces lies between two cells, which taps of even length centre again.
    between = [1 - abs(k + 0.5) / (radius + 0.5) for k in range(-radius, radius)]
    dips = volume.new_empty(2, *shape, dtype=torch.float32)
    for axis, gap in enumerate((volume.shape[1], 1)):
        if volume.shape[axis] == 1:
            dips[axis] = 0
            continue
        sums = correlate(
            rows.roll(-gap, 0), rows, nodes.step, max_lag, energies=True, counted=False
        )
        sums[lags:].sqrt_()[0].mul_(sums[lags + 1])
        sums = sums[: lags + 1].view(-1, *shape)
        sums.select(1 + axis, -1).zero_()
        lateral = (triangle(radius), between) if axis else (between, triangle(radius))
        sums = convolve_volume(sums, *lateral, triangle(nodes.radius(window)))
        scale = sums[-1].clamp_(min=TINY).reciprocal_()
        costs = BEND_COST / nodes.period, _LAG_COST / nodes.period
        torch.clamp(track(sums[:-1], scale, *costs)[0], -limit, limit, out=dips[axis])
    return dips


def background_dips(dips: Tensor, spans: Tensor, stepout: int) -> Tensor:
    """Returns the regional dips, by an unsteered median over a square of traces.

    Args:
        dips: (2, inline, crossline, node).
        spans: (inline, crossline, 2), which show the live traces.
        stepout: The half-width of the square in traces, which is the halo.
    """
    live, square = whole_traces(spans, dips.shape[-1]), stencil(stepout, square=True)
    return steer(dips, None, live.expand(len(dips), *live.shape), square)
