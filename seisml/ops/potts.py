"""Class probabilities under a prior that neighbouring traces share a class (a Potts model).

Maps are (..., inline, crossline, n), and `live` has an `n` of 1. A dead trace, or one beyond the
edge, is no one's neighbour, so it favours no class.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import ratio
from seisml.ops.stacking import total

MEAN_FIELD_STEPS = 8
"""The steps of `mean_field`, each of which reaches one trace further. Chosen by hand."""
MOST_SPREADING = 12
"""The most steps of `spread_out`. They average over about the length of migrated noise."""
_EDGE = 4.0
"""A squared step of this many times the usual one halves the tie between two traces. Chosen by
hand."""


class Ties(NamedTuple):
    """How each trace relates to its neighbours. Each list has a map for each neighbour.

    Args:
        steps: The squared difference from that neighbour, for each trace of distance.
        weights: How strongly the two are tied, from 0 to 1.
    """

    steps: list[Tensor]
    weights: list[Tensor]


def _offsets(field: Tensor) -> list[tuple[int, int]]:
    i, j = ((-1, 0, 1) if size > 1 else (0,) for size in field.shape[-3:-1])
    return [(a, b) for a in i for b in j if a or b] or [(0, 1)]


def neighbours(field: Tensor) -> list[Tensor]:
    """Returns `field` at each of the eight neighbours, or the two on a line, and zero outside."""
    padded, (rows, columns) = functional.pad(field, (0, 0, 1, 1, 1, 1)), field.shape[-3:-1]
    return [
        padded[..., 1 + a : 1 + a + rows, 1 + b : 1 + b + columns, :] for a, b in _offsets(field)
    ]


def summed(field: Tensor) -> Tensor:
    """Sums `field` over its last axis, in an order that does not depend on the tile."""
    return total(field.unbind(-1))[..., None]


def ties(places: Tensor, live: Tensor, usual_step: Tensor) -> Ties:
    """Ties neighbours by `1 / (1 + (step / (4 usual))^2)`, so less across a sharp edge.

    Args:
        places: (..., inline, crossline, n), each trace's coordinates among the classes.
        live: (..., inline, crossline, 1), 1 or 0.
        usual_step: The squared step between two traces of one class, which is that of the noise.
    """
    each = zip(neighbours(places), _offsets(places), strict=True)
    steps = [summed((places - other).square()) / (abs(a) + abs(b)) for other, (a, b) in each]
    weights = [
        live * other / (1 + ratio(step, _EDGE * usual_step).square())
        for step, other in zip(steps, neighbours(live), strict=True)
    ]
    return Ties(steps, weights)


def around(field: Tensor, weights: list[Tensor]) -> Tensor:
    """Returns the weighted sum of a field over each trace's neighbours.

    Args:
        field: (..., inline, crossline, n).
        weights: The ties to each neighbour, from `ties`.
    """
    return total(w * other for w, other in zip(weights, neighbours(field), strict=True))


def spread_out(evidence: Tensor, weights: list[Tensor], steps: int) -> Tensor:
    """Averages evidence among tied traces, which evens out continuous noise and stops at edges.

    Args:
        evidence: (..., inline, crossline, class).
        weights: The ties to each neighbour, from `ties`.
        steps: How many times it is averaged, which is the halo.
    """
    whole = 1 + total(weights)
    for _ in range(steps):
        evidence = (evidence + around(evidence, weights)) / whole
    return evidence


def mean_field(evidence: Tensor, weights: list[Tensor], strength: Tensor) -> tuple[Tensor, Tensor]:
    """Solves `q = softmax(evidence + strength * votes(q))`, and returns `q` and the votes.

    Args:
        evidence: (..., inline, crossline, class), the logarithm of each class's likelihood.
        weights: The ties to each neighbour, from `ties`.
        strength: What the vote of one neighbour adds to that logarithm.
    """
    probabilities = _softmax(evidence)
    for _ in range(MEAN_FIELD_STEPS):
        votes = around(probabilities, weights) * (8 / len(weights))
        probabilities = _softmax(evidence + strength * votes)
    return probabilities, votes


def _softmax(logits: Tensor) -> Tensor:
    powers = (logits - logits.amax(dim=-1, keepdim=True)).exp_()
    return powers.div_(summed(powers))


class Continuity(NamedTuple):
    """How continuous a layer is, once its mean waveform is removed.

    Args:
        near: Its correlation with the next trace.
        far: Its correlation with a distant trace.
        kurtosis: How much its steps from trace to trace vary. It is at most 3 for Gaussian noise.
    """

    near: float
    far: float
    kurtosis: float


def continuity(patches: Tensor, far: int) -> Continuity | None:
    """Measures how continuous a layer is, or returns None if there are too few traces.

    Args:
        patches: (patch, inline, crossline, n), zero where dead.
        far: The distance of a distant trace, in traces.
    """
    live = patches.any(dim=-1, keepdim=True)
    centred = (patches - patches.sum(dim=(0, 1, 2)) / live.sum().clamp(min=1)) * live

    def pairs(lag: int) -> Tensor:
        found = [centred.new_zeros(2, 0, centred.shape[-1])]
        for axis in (axis for axis in (1, 2) if patches.shape[axis] > lag):
            ends = [(start, patches.shape[axis] - lag) for start in (0, lag)]
            both = (live.narrow(axis, *ends[0]) & live.narrow(axis, *ends[1]))[..., 0]
            found.append(torch.stack([centred.narrow(axis, *end)[both] for end in ends]))
        return torch.cat(found, dim=1)

    def correlation(pair: Tensor) -> float:
        return float(ratio((pair[0] * pair[1]).sum(), pair[0].norm() * pair[1].norm()))

    close, distant = pairs(1), pairs(far)
    if close.shape[1] < 200:
        return None
    steps = (close[0] - close[1]).square().sum(dim=-1)
    kurtosis = float(ratio(steps.square().mean(), steps.mean().square()))
    return Continuity(
        correlation(close), correlation(distant) if distant.shape[1] > 200 else 1, kurtosis
    )
