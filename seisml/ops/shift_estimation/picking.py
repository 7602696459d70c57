"""Picks shifts at the peaks of a local correlation, and fills in between the trusted picks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from seisml.kernels.bridge import bridge
from seisml.kernels.correlate import correlate
from seisml.kernels.track import track
from seisml.kernels.warp import warp
from seisml.ops.bins import bin_spans, radius_in_bins
from seisml.ops.nodes import TINY, Nodes, local_ratio, local_sum

BEND_COST = 0.5
"""What a pick pays for changing by one period from node to node, in units of correlation. Chosen
by hand: a jump by a cycle must then win half of a perfect correlation."""
LAG_COST = 0.03
"""What a pick pays at each node for a lag of one period, in units of correlation. It only breaks
ties between cycles: any more, and a true shift of a period loses to its neighbouring cycle."""
_BACKGROUND_PERIODS = 6
"""The periods whose mean energy an event must stand out from. Chosen by hand, to hold several."""


class Picks(NamedTuple):
    """The result of picking. Each field is (..., inline, crossline, node), in bins of traces.

    Args:
        shift: In samples, interpolated down the trace between the trusted picks.
        confidence: The correlation at the peak, from 0 to 1.
        at_limit: 1 where the peak lay beyond the search, and 0 elsewhere.
    """

    shift: Tensor
    confidence: Tensor
    at_limit: Tensor


@dataclass(frozen=True)
class Picker:
    """Picks shifts at strong, well-correlated events, and interpolates them down each trace.

    A pick follows one peak of the local normalised cross-correlation
    `c(t, lag) = sum(a(t + lag / 2) b(t - lag / 2)) / sqrt(sum(a^2) sum(b^2))`.

    Args:
        nodes: The grid of the picks.
        search: The largest shift either way, in samples.
        window: The length of the correlation window, in samples.
        radius: Its half-width in traces, which is the halo.
        strength: A trusted pick has this many times the energy around it. With 0, any will do.
        min_confidence: A trusted pick correlates better than this.
        side: The side of the bins, in traces.
        lag_cost: As `LAG_COST`.
    """

    nodes: Nodes
    search: float
    window: float
    radius: int = 2
    strength: float = 0.7
    min_confidence: float = 0.3
    side: int = 1
    lag_cost: float = LAG_COST

    def __call__(self, moving: Tensor, reference: Tensor, spans: Tensor | None = None) -> Picks:
        """Picks `moving` against `reference`, each (inline, crossline, sample), inside `spans`."""
        return self.pick(
            lagged_products(moving, reference, self.nodes, self.search, spans, self.side)
        )

    def pick(self, products: Tensor) -> Picks:
        """Picks from the `products` of `lagged_products`, which several pickers may share."""
        nodes, radius = self.nodes, radius_in_bins(self.radius, self.side)
        sums = local_sum(products, radius, nodes.radius(self.window))
        scale = (sums[-2].sqrt() * sums[-1].sqrt()).clamp_(min=TINY).reciprocal_()
        shift, confidence = follow_peak(sums[:-2], scale, nodes, self.lag_cost)
        trusted = confidence > self.min_confidence
        if self.strength:
            trusted &= strong_events(products[-1], nodes, self.strength)
        return Picks(bridge(shift, trusted), confidence, (shift.abs() > self.search).float())

    def live(self, spans: Tensor) -> Tensor:
        """Returns 1 at the nodes of each bin that has data in `spans`, and 0 elsewhere."""
        return self.nodes.mask(bin_spans(spans, self.side))


def lagged_products(
    moving: Tensor,
    reference: Tensor,
    nodes: Nodes,
    search: float,
    spans: Tensor | None = None,
    side: int = 1,
) -> Tensor:
    """Multiplies two volumes at every lag, and averages the products around each node.

    Args:
        moving: (inline, crossline, sample).
        reference: Of the same shape.
        nodes: The grid of the result.
        search: The largest shift either way, in samples. One more lag is added, to show a peak.
        spans: (inline, crossline, 2), the samples that count. By default all do.
        side: The side of the bins that are summed, in traces.

    Returns:
        (row, inline, crossline, node): a row for each lag, and then the energy of each volume.
    """
    return correlate(moving, reference, nodes.step, math.ceil(search) + 1, spans, side, True)[:-1]


def follow_peak(
    scores: Tensor, scale: Tensor, nodes: Nodes, lag_cost: float = LAG_COST
) -> tuple[Tensor, Tensor]:
    """Follows the best peak down each trace, by dynamic programming.

    Args:
        scores: (lag, inline, crossline, node), with the zero lag in the middle.
        scale: (inline, crossline, node), the factor that makes the scores correlations.
        nodes: Their grid.
        lag_cost: As `LAG_COST`.

    Returns:
        The shift in samples, and the height of the peak.
    """
    midway, height = track(scores, scale, BEND_COST / nodes.period, lag_cost / nodes.period)
    # The correlation places a shift halfway between the two events; move it to the reference's.
    return warp(midway, midway / (2 * nodes.step)), height


def strong_events(energy: Tensor, nodes: Nodes, strength: float) -> Tensor:
    """Returns true at the nodes that are louder than those above and below them.

    Args:
        energy: (inline, crossline, node), zero where dead.
        nodes: Its grid.
        strength: How many times the mean energy of the periods around a node must be exceeded.
    """
    reach = nodes.radius(_BACKGROUND_PERIODS * nodes.period)
    return energy > strength * local_ratio(energy, energy.sign(), 0, reach)
