"""The shifts that bring several stacks together. The first axis counts the stacks."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.bridge import bridge
from seisml.ops.bins import bin_spans, radius_in_bins
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.shifts import LAG_COST, follow_peak, lagged_products, strong_events
from seisml.ops.spans import common_spans
from seisml.ops.stacking import references, total


class Picks(NamedTuple):
    """At the nodes of each bin. `at_limit` is 1 where the search window was too short."""

    shift: Tensor
    confidence: Tensor
    at_limit: Tensor


@dataclass(frozen=True)
class Picker:
    """Picks shifts at strong, well-correlated events, and interpolates them vertically.

    `search` and `window` are in samples. `radius`, which is the halo, and the `side` of the bins
    are in traces.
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
        return self.pick(
            lagged_products(moving, reference, self.nodes, self.search, spans, self.side)
        )

    def pick(self, products: Tensor) -> Picks:
        radius = radius_in_bins(self.radius, self.side)
        shift, confidence = follow_peak(products, self.nodes, self.window, radius, self.lag_cost)
        picked = strong_events(products[-1], self.nodes, self.strength)
        picked &= confidence > self.min_confidence
        at_limit = (shift.abs() > self.search).float()
        return Picks(bridge(shift, picked), confidence, at_limit)

    def live(self, spans: Tensor) -> Tensor:
        """1 at the nodes of each bin that has data in `spans`."""
        return self.nodes.mask(bin_spans(spans, self.side))


def shifts_to_reference(stacks: Tensor, spans: Tensor, picker: Picker, leave_out: bool) -> Picks:
    """Each stack against the mean of all, or of the others."""
    each = [
        (*picker(stack, reference, shared), picker.live(shared))
        for stack, (reference, shared) in zip(
            stacks, references(stacks, spans, leave_out), strict=True
        )
    ]
    shift, confidence, at_limit, live = map(torch.stack, zip(*each, strict=True))
    fold = total(live)
    if leave_out:
        # Each stack would move all the way to the others, and they would swap places.
        shift *= ratio((fold - 1).clamp(min=0), fold)
    # A mean leans toward its loudest stacks. Shifts that sum to zero keep events at the mean time.
    shift -= ratio(total(shift * live), fold)
    return Picks(shift * live, confidence, at_limit)


def shifts_between_pairs(stacks: Tensor, spans: Tensor, *pickers: Picker) -> list[Picks]:
    """Each stack's mean shift against every other: the least-squares fit that sums to zero.

    Stacks that are half a period apart cancel in their mean, which is then no reference at all.
    A pair always has a clear peak. The `pickers` share the correlations of the first.
    """
    first = pickers[0]
    others = torch.zeros_like(first.live(spans))
    sums = [Picks(*stacks.new_zeros(3, *others.shape)) for _ in pickers]
    for a, b in itertools.combinations(range(len(stacks)), 2):
        shared = common_spans(spans[a], spans[b])
        both = first.live(shared)
        products = lagged_products(
            stacks[a], stacks[b], first.nodes, first.search, shared, first.side
        )
        for picker, summed in zip(pickers, sums, strict=True):
            picks = Picks(*(own * both for own in picker.pick(products)))
            for k, sign in ((a, 1), (b, -1)):
                summed.shift[k].add_(picks.shift, alpha=sign)
                summed.confidence[k] += picks.confidence
                summed.at_limit[k] += picks.at_limit
        others[a] += both
        others[b] += both
    return [
        Picks(shift / (others + 1), ratio(confidence, others), ratio(at_limit, others))
        for shift, confidence, at_limit in sums
    ]
