"""Carries the shifts of surveys that overlap in part on past the edges of the overlaps."""

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import ratio

_ITERATIONS = 300
"""The steps of conjugate gradients: three times the cells across the largest coarse grid."""
_TRUST, _MOST_TRUST = 0.2, 30.0
"""The weight of a measurement against the curvature, for cells of one trace, and the most that it
may be over the prior's own weight, which keeps the solver converging. Chosen by hand."""


def continued_shifts(measured: Tensor, weights: Tensor, reach: float, side: int) -> Tensor:
    """Returns the least curved fields of shifts that differ between volumes as the measured do.

    The mean time of the live volumes steps wherever one of them ends, and that step would show as a
    false fault. These fields carry each volume's shift on past its edge. Their prior is the Matern
    covariance, whose inverse is the square of `1 / length**2 - Laplacian`.

    Args:
        measured: (volume, inline, crossline, level), shifts in samples on a coarse grid.
        weights: Of the same shape, how well each is known.
        reach: The traces over which a field fades past the data.
        side: The side of a coarse cell, in traces.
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
