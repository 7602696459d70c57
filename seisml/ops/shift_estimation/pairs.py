"""Finds the shifts that bring several stacks to their mean time, from picks between two at once."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from seisml.ops.nodes import Nodes, ratio
from seisml.ops.shift_estimation.picking import Picker, Picks, lagged_products
from seisml.ops.shift_estimation.time_lapse import time_shifts
from seisml.ops.spans import common_spans, live_spans, span_mask
from seisml.ops.stacking import references, total


def shifts_to_reference(stacks: Tensor, spans: Tensor, picker: Picker, leave_out: bool) -> Picks:
    """Picks each stack against a mean stack.

    This is the alignment of Huck et al., "Neural-network based multi-azimuth processing".

    Args:
        stacks: (stack, inline, crossline, sample).
        spans: (stack, inline, crossline, 2), their live samples.
        picker: Makes the picks.
        leave_out: Whether a stack's reference is the mean of the others, or else of all.
    """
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
    """Gives each stack its mean shift against every other: `u_a = sum over b of s_ab / count`.

    That is the least-squares fit that sums to zero. Stacks that are half a period apart cancel in
    their mean, which is then no reference at all, but a pair always has a clear peak.

    Args:
        stacks: (stack, inline, crossline, sample).
        spans: (stack, inline, crossline, 2), their live samples.
        *pickers: Each gives one result. They share the correlations of the first.
    """
    first = pickers[0]

    def measure(a: int, b: int) -> tuple[Tensor, Tensor]:
        shared = common_spans(spans[a], spans[b])
        products = lagged_products(
            stacks[a], stacks[b], first.nodes, first.search, shared, first.side
        )
        live = first.live(shared)
        for_a = torch.stack([torch.stack([*picker.pick(products), live]) for picker in pickers])
        for_b = for_a.mul_(live).clone()
        for_b[:, 0].neg_()
        return for_a, for_b

    sums = stacks.new_zeros(len(stacks), len(pickers), 4, *first.live(spans[0]).shape)
    return [
        Picks(shift / (others + 1), ratio(confidence, others), ratio(at_limit, others))
        for shift, confidence, at_limit, others in _sum_over_pairs(sums, measure).movedim(0, 2)
    ]


def mutual_shifts(
    volumes: Tensor, weights: Tensor, nodes: Nodes, search: float, window: float, radius: int
) -> Tensor:
    """Gives each volume its shift from the weighted mean time of all that are live there.

    Each pair is measured by `time_shifts`, whose halo this has.

    Args:
        volumes: (volume, inline, crossline, sample), zero where dead.
        weights: Each volume's say in the mean time. It broadcasts to the result.
        nodes: The grid of the result, which is (volume, inline, crossline, node).
        search: The largest shift either way, in samples.
        window: The length of the correlation window, in samples.
        radius: Its half-width, in traces.
    """
    spans = live_spans(volumes)
    masks, weights = span_mask(spans, nodes.samples), weights * nodes.mask(spans)

    def measure(a: int, b: int) -> tuple[Tensor, ...]:
        if not (volumes.is_meta or (weights[a] * weights[b]).any()):
            return ()
        pair = volumes[a] * masks[b], volumes[b] * masks[a]
        shift = time_shifts(*pair, nodes, search, window, radius, Picker.min_confidence).shift
        return shift * weights[b], -shift * weights[a]

    sums = _sum_over_pairs(torch.zeros_like(weights), measure)
    return ratio(sums, total(weights)) * (weights > 0)


def _sum_over_pairs(sums: Tensor, measure: Callable[[int, int], tuple[Tensor, ...]]) -> Tensor:
    """Adds to the rows of `sums` what `measure` gives each member of a pair, if anything."""
    for pair in itertools.combinations(range(len(sums)), 2):
        for member, part in zip(pair, measure(*pair), strict=False):
            sums[member] += part
    return sums
