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

MEAN_FIELD_STEPS, MOST_SPREADING = 8, 12
_EDGE = 4.0
"""A squared step of this many times the usual one halves the tie between two traces."""


class Ties(NamedTuple):
    """For each neighbour, a map of the squared step to it for each trace, and of their tie."""

    steps: list[Tensor]
    weights: list[Tensor]


def _offsets(field: Tensor) -> list[tuple[int, int]]:
    i, j = ((-1, 0, 1) if size > 1 else (0,) for size in field.shape[-3:-1])
    return [(a, b) for a in i for b in j if a or b] or [(0, 1)]


def neighbours(field: Tensor) -> list[Tensor]:
    """The field at each of the eight neighbours, or the two on a line. It is zero outside."""
    padded, (rows, columns) = functional.pad(field, (0, 0, 1, 1, 1, 1)), field.shape[-3:-1]
    return [
        padded[..., 1 + a : 1 + a + rows, 1 + b : 1 + b + columns, :] for a, b in _offsets(field)
    ]


def summed(field: Tensor) -> Tensor:
    """Over the last axis, in an order that does not depend on the tile."""
    return total(field.unbind(-1))[..., None]


def ties(places: Tensor, live: Tensor, usual_step: Tensor) -> Ties:
    """Two traces are tied less where their `places` differ by far more than the noise does."""
    each = zip(neighbours(places), _offsets(places), strict=True)
    steps = [summed((places - other).square()) / (abs(a) + abs(b)) for other, (a, b) in each]
    weights = [
        live * other / (1 + ratio(step, _EDGE * usual_step).square())
        for step, other in zip(steps, neighbours(live), strict=True)
    ]
    return Ties(steps, weights)


def around(field: Tensor, weights: list[Tensor]) -> Tensor:
    return total(w * other for w, other in zip(weights, neighbours(field), strict=True))


def spread_out(evidence: Tensor, weights: list[Tensor], steps: int) -> Tensor:
    """Averages it among tied traces, which evens out continuous noise and stops at sharp edges."""
    whole = 1 + total(weights)
    for _ in range(steps):
        evidence = (evidence + around(evidence, weights)) / whole
    return evidence


def mean_field(evidence: Tensor, weights: list[Tensor], strength: Tensor) -> tuple[Tensor, Tensor]:
    """The fixed point of `q = softmax(evidence + strength * votes(q))`, and those votes.

    Args:
        evidence: The logarithm of each class's likelihood.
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
    """Of a layer less its mean waveform: its correlation with the next trace and with a far one,
    and how much its steps from trace to trace vary. That is at most 3 for Gaussian noise."""

    near: float
    far: float
    kurtosis: float


def continuity(patches: Tensor, far: int) -> Continuity | None:
    """From (patch, inline, crossline, n), zero where dead. None if there are too few traces."""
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
