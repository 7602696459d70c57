"""Smooths picked shifts sideways, by a weighted mean or by a median along the dips."""

from torch import Tensor

from seisml.ops.bins import bin_means, bin_spans
from seisml.ops.nodes import Nodes, local_ratio
from seisml.ops.spans import whole_traces
from seisml.ops.steered import Steering, steered_median

_SPARSE_STEPOUT = 6
"""From this stepout, in traces, a median still has 29 bins of 2 x 2 traces to choose among."""


def mean_shifts(shifts: Tensor, weights: Tensor, lateral: float, vertical: int) -> Tensor:
    """Returns the weighted mean of the shifts in a triangular window around each node.

    Args:
        shifts: (..., inline, crossline, node).
        weights: Of the same shape, and zero where dead.
        lateral: The window's radius in traces or bins, which is the halo.
        vertical: Its radius in nodes.
    """
    return local_ratio(shifts * weights, weights, lateral, vertical)


def smoothing_side(stepout: int) -> int:
    """Returns the side of the bins, in traces, in which to pick for a median of this `stepout`."""
    return 2 if stepout >= _SPARSE_STEPOUT else 1


def median_shifts(
    shifts: Tensor, dips: Tensor, spans: Tensor, nodes: Nodes, stepout: int, steering: Steering
) -> Tensor:
    """Returns the dip-steered median of the shifts, which keeps a step and drops a wild pick.

    Args:
        shifts: (..., inline, crossline, node), in bins of `smoothing_side`.
        dips: (2, inline, crossline, node) for every trace, in samples per trace.
        spans: (..., inline, crossline, 2), the live samples of every trace.
        nodes: The vertical grid.
        stepout: The median's radius in traces, which is the halo.
        steering: As for `steered_median`.
    """
    side = smoothing_side(stepout)
    slopes = bin_means(dips, side) * (side / nodes.step)
    live = whole_traces(bin_spans(spans, side), nodes.count)
    return steered_median(shifts, slopes, stepout // side, steering, live)
