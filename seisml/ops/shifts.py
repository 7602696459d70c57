"""Vertical shifts between two volumes. A shift is positive where the moving volume is late."""

import math
from functools import partial

from torch import Tensor

from seisml.kernels.correlate import correlate
from seisml.kernels.track import track
from seisml.kernels.warp import warp
from seisml.ops.bins import bin_means, bin_spans
from seisml.ops.gradients import with_gradients
from seisml.ops.nodes import TINY, Nodes, local_sum, ratio
from seisml.ops.plain_forms import plain_warp
from seisml.ops.spans import whole_traces
from seisml.ops.steered import Steering, steered_median

# Per period of lag and node, in units of correlation. The lag cost only breaks ties between
# cycles: any more, and a true shift of a period loses to its neighbouring cycle.
_BEND_COST, LAG_COST = 0.5, 0.03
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
    return follow_peak(lagged_products(moving, reference, nodes, search), nodes, window, radius)


def lagged_products(
    moving: Tensor,
    reference: Tensor,
    nodes: Nodes,
    search: float,
    spans: Tensor | None = None,
    side: int = 1,
) -> Tensor:
    """A row for each lag, and then the energy of `moving` and that of `reference`."""
    return correlate(moving, reference, nodes.step, math.ceil(search) + 1, spans, side, True)[:-1]


def follow_peak(
    products: Tensor, nodes: Nodes, window: float, radius: float, lag_cost: float = LAG_COST
) -> tuple[Tensor, Tensor]:
    """The shift and its confidence from `lagged_products`."""
    sums = local_sum(products, radius, nodes.radius(window))
    scale = (sums[-2].sqrt() * sums[-1].sqrt()).clamp_(min=TINY).reciprocal_()
    midway, confidence = track(sums[:-2], scale, _BEND_COST / nodes.period, lag_cost / nodes.period)
    # The correlation places a shift halfway between the two events; move it to the reference's.
    return warp(midway, midway / (2 * nodes.step)), confidence


def strong_events(energy: Tensor, nodes: Nodes, strength: float) -> Tensor:
    """True at nodes whose energy exceeds `strength` times the mean of the periods around them."""
    reach = nodes.radius(_BACKGROUND_PERIODS * nodes.period)
    background = ratio(local_sum(energy, 0, reach), local_sum(energy.sign(), 0, reach))
    return energy > strength * background


def smoothing_side(stepout: int) -> int:
    """Shifts that a wide median will smooth lose nothing by being picked in bins of this side."""
    return 2 if stepout >= _SPARSE_STEPOUT else 1


def smooth_shifts(
    shifts: Tensor, dips: Tensor, spans: Tensor, nodes: Nodes, stepout: int, steering: Steering
) -> Tensor:
    """A dip-steered median of shifts in bins of `smoothing_side`. The halo is `stepout`.

    Shifts and dips are at the nodes; dips and spans are those of the traces.
    """
    side = smoothing_side(stepout)
    slopes = bin_means(dips, side) * (side / nodes.step)
    live = whole_traces(bin_spans(spans, side), nodes.count)
    return steered_median(shifts, slopes, stepout // side, steering, live)


def apply_shifts(volume: Tensor, shifts: Tensor, spans: Tensor | None = None) -> Tensor:
    """Removes vertical shifts by sinc interpolation: `out(t) = volume(t + shifts(t))`.

    It has gradients by `volume` and by `shifts`.

    Args:
        volume: (..., sample).
        shifts: Of the same shape, in samples, and positive where `volume` is late.
        spans: (..., 2), each trace's first live sample and one past its last. With them, mutes
            stay where they are, and no sample is read from inside one.
    """
    return with_gradients(
        partial(warp, spans=spans), partial(plain_warp, spans=spans), volume, shifts
    )
