"""Small regressions, each with a weight for every row."""

import torch
import torch.nn.functional as functional
from torch import Tensor

_RIDGE, _NEWTON_STEPS, _CHUNK = 1e-4, 12, 1 << 13


def least_squares(columns: Tensor, target: Tensor, weights: Tensor) -> Tensor:
    """The coefficients of (row, column), under a slight ridge."""
    count = columns.shape[1]
    normal = columns.new_zeros(count, count + 1, dtype=torch.float64)
    for rows, values, own in zip(
        *(v.split(_CHUNK) for v in (columns, target, weights)), strict=True
    ):
        normal += (rows.double().T * own) @ torch.column_stack([rows, values]).double()
    normal, right = normal[:, :-1], normal[:, -1]
    ridge = (_RIDGE * normal.diagonal().mean() + 1e-30) * torch.eye(count, device=normal.device)
    solution: Tensor = torch.linalg.solve(normal + ridge, right)
    return solution.float()


def logistic(
    columns: Tensor, labels: Tensor, weights: Tensor, known: Tensor | float = 0.0
) -> Tensor:
    """The coefficients of the logarithm of the odds less `known`, with the constant last."""
    x = functional.pad(columns, (0, 1), value=1.0)
    coefficients = x.new_zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = torch.sigmoid(x @ coefficients + known)
        slopes = (chances * (1 - chances)).clamp_(min=1e-3)
        step = least_squares(x, (labels - chances) / slopes, weights * slopes)
        coefficients += step / ((x @ step).square().mean().sqrt() / 2).clamp(min=1)
    return coefficients
