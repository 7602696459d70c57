"""Shifts that bring partly overlapping volumes together. The first axis counts the volumes."""

import itertools

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import Nodes, ratio
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.stacking import total
from seisml.ops.timeshifts import time_shifts

_LEAST_CONFIDENCE, _ITERATIONS = 0.3, 300
_TRUST, _MOST_TRUST = 0.2, 30.0


def mutual_shifts(
    volumes: Tensor, weights: Tensor, nodes: Nodes, search: float, window: float, radius: int
) -> Tensor:
    """Each volume's shift at the nodes from the weighted mean time of all that are live there.

    `weights` broadcasts to the result. The halo is that of `time_shifts`.
    """
    spans = live_spans(volumes)
    masks, weights = (
        span_mask(spans, nodes.samples),
        weights * nodes.mask(spans),
    )
    shifts = torch.zeros_like(weights)
    for a, b in itertools.combinations(range(len(volumes)), 2):
        if volumes.is_meta or (weights[a] * weights[b]).any():
            pair = volumes[a] * masks[b], volumes[b] * masks[a]
            shift = time_shifts(*pair, nodes, search, window, radius, _LEAST_CONFIDENCE).shift
            shifts[a] += shift * weights[b]
            shifts[b] -= shift * weights[a]
    return ratio(shifts, total(weights)) * (weights > 0)


def continued_shifts(measured: Tensor, weights: Tensor, reach: float, side: int) -> Tensor:
    """The least curved fields that differ as `measured` does, on cells of `side` traces. They
    fade about `reach` traces past the data.

    The mean time of the live volumes steps wherever one of them ends, and that step would show
    as a false fault. These fields carry each volume's shift on past its edge. Their prior is
    the Matern covariance, whose inverse is the square of `1 / length**2 - Laplacian`.
    """
    centre = 4 + (1.4 * side / reach) ** 2
    trust = min(_TRUST * side**4, _MOST_TRUST * centre**2)

    def deviation(fields: Tensor) -> Tensor:
        return weights * (fields - ratio((weights * fields).sum(dim=0), weights.sum(dim=0)))

    def curvature(fields: Tensor) -> Tensor:
        edged = functional.pad(fields, (0, 0, 1, 1, 1, 1), mode="replicate")
        around = edged[:, :-2, 1:-1] + edged[:, 2:, 1:-1] + edged[:, 1:-1, :-2] + edged[:, 1:-1, 2:]
        return centre * fields - around

    def normal(fields: Tensor) -> Tensor:
        return trust * deviation(fields) + curvature(curvature(fields))

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum(dim=(0, 1, 2))

    # Conjugate gradients, for each depth alone.
    fields, residual = torch.zeros_like(measured), trust * deviation(measured)
    direction, size = residual, dot(residual, residual)
    for _ in range(_ITERATIONS):
        image = normal(direction)
        step = ratio(size, dot(direction, image))
        fields, residual = fields + step * direction, residual - step * image
        size, earlier = dot(residual, residual), size
        direction = residual + ratio(size, earlier) * direction
    return fields
