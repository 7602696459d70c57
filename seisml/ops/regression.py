"""Small regressions, each with a weight for every row."""

import torch
import torch.nn.functional as functional
from torch import Tensor

_RIDGE = 1e-4
"""The damping, as a share of the columns' mean power. It only keeps like columns solvable."""
_NEWTON_STEPS = 12
"""The steps of a logistic fit. Each moves the logits by an RMS of 2 at most. Chosen by hand."""
_CHUNK = 1 << 13
"""The rows that are multiplied at once, in double precision. They fit a cache."""


def least_squares(columns: Tensor, target: Tensor, weights: Tensor) -> Tensor:
    """Returns the coefficients that minimise `sum(weights * (columns @ c - target)^2)`.

    Args:
        columns: (row, column).
        target: (row,).
        weights: (row,), how much each row counts.
    """
    count = columns.shape[1]
    normal = columns.new_zeros(count, count + 1, dtype=torch.float64)
    for rows, values, row_weights in zip(
        *(v.split(_CHUNK) for v in (columns, target, weights)), strict=True
    ):
        normal += (rows.double().T * row_weights) @ torch.column_stack([rows, values]).double()
    normal, right = normal[:, :-1], normal[:, -1]
    ridge = (_RIDGE * normal.diagonal().mean() + 1e-30) * torch.eye(count, device=normal.device)
    solution: Tensor = torch.linalg.solve(normal + ridge, right)
    return solution.float()


def logistic(
    columns: Tensor, labels: Tensor, weights: Tensor, known: Tensor | float = 0.0
) -> Tensor:
    """Fits `log(odds) = columns @ c + constant + known`, and returns `c` and then the constant.

    Args:
        columns: (row, column).
        labels: (row,), 1 or 0.
        weights: (row,), how much each row counts.
        known: The part of the logarithm of the odds that is not fitted.
    """
    x = functional.pad(columns, (0, 1), value=1.0)
    coefficients = x.new_zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = torch.sigmoid(x @ coefficients + known)
        slopes = (chances * (1 - chances)).clamp_(min=1e-3)
        step = least_squares(x, (labels - chances) / slopes, weights * slopes)
        coefficients += step / ((x @ step).square().mean().sqrt() / 2).clamp(min=1)
    return coefficients
