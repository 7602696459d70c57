"""The shifts that bring several stacks together. The first axis counts the stacks."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.ops.nodes import Nodes, ratio
from seisml.ops.shifts import interpolate_picks, shifts_at_nodes, strong_events
from seisml.ops.stacking import references, total


class Picks(NamedTuple):
    """At the nodes. `at_limit` is 1 where the search window was too short."""

    shift: Tensor
    confidence: Tensor
    at_limit: Tensor


@dataclass(frozen=True)
class Picker:
    """Picks shifts at strong, well-correlated events, and interpolates them vertically.

    `search` and `window` are in samples, and `radius` is the halo.
    """

    nodes: Nodes
    search: float
    window: float
    radius: int = 2
    strength: float = 0.7
    min_confidence: float = 0.3

    def __call__(self, moving: Tensor, reference: Tensor) -> Picks:
        shift, confidence = shifts_at_nodes(
            moving, reference, self.nodes, self.search, self.window, self.radius
        )
        picked = strong_events(reference, self.nodes, self.strength)
        picked &= confidence > self.min_confidence
        at_limit = (shift.abs() > self.search).float()
        return Picks(interpolate_picks(shift, picked), confidence, at_limit)


def shifts_to_reference(
    stacks: Tensor, masks: Tensor, live: Tensor, picker: Picker, leave_out: bool
) -> Picks:
    """Each stack against the mean of all, or of the others. `live` is `masks` at the nodes."""
    compared = zip(stacks, references(stacks, masks, leave_out), strict=True)
    each = [picker(stack * shared, reference) for stack, (reference, shared) in compared]
    shift, confidence, at_limit = map(torch.stack, zip(*each, strict=True))
    if leave_out:
        # Each stack would move all the way to the others, and they would swap places.
        fold = total(live)
        shift *= ratio((fold - 1).clamp(min=0), fold) * live
    # A mean leans toward its loudest stacks. Shifts that sum to zero keep events at the mean time.
    shift -= ratio(total(shift * live), total(live))
    return Picks(shift, confidence, at_limit)


def shifts_between_pairs(stacks: Tensor, masks: Tensor, live: Tensor, picker: Picker) -> Picks:
    """Each stack's mean shift against every other: the least-squares fit that sums to zero.

    Stacks that are half a period apart cancel in their mean, which is then no reference at all.
    A pair always has a clear peak.
    """
    shift, confidence, at_limit = live.new_zeros(3, *live.shape)
    for a, b in itertools.combinations(range(len(stacks)), 2):
        picks, both = picker(stacks[a] * masks[b], stacks[b] * masks[a]), live[a] * live[b]
        for k, sign in ((a, 1), (b, -1)):
            shift[k] += sign * picks.shift * both
            confidence[k] += picks.confidence * both
            at_limit[k] += picks.at_limit * both
    fold = total(live)
    others = (fold - 1).clamp(min=1)
    return Picks(ratio(shift, fold), confidence / others, at_limit / others)
