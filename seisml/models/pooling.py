"""Shares each batch between the processes of a DDP run."""

from collections.abc import Callable
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.strategies import Strategy
from torch import Tensor


class _Total(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, part: Tensor, strategy: Strategy, size: int) -> Tensor:
        context.size = size
        return strategy.reduce(part.clone(), reduce_op="sum")

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        # DDP takes the mean of the processes' gradients, and it is their sum that is wanted.
        return gradients[0] * context.size, None, None


def pooled(module: LightningModule, batch: Tensor, sums: Callable[[Tensor], Tensor]) -> Tensor:
    """Returns a sum over a batch, of which each process works out its share of the rows.

    Every process gets the same batches, so a step is that of one process, but for rounding.

    Args:
        module: The model that is being trained.
        batch: The whole batch.
        sums: Gives the sum over some rows.
    """
    size = module.trainer.world_size
    if size == 1 or len(batch) < size:
        return sums(batch)
    part = sums(batch.tensor_split(size)[module.trainer.global_rank])
    total: Tensor = _Total.apply(part, module.trainer.strategy, size)
    return total


def pooled_mean(module: LightningModule, batch: Tensor, mean: Callable[[Tensor], Tensor]) -> Tensor:
    """Returns a mean over a batch, as `pooled` does a sum.

    Args:
        module: The model that is being trained.
        batch: The whole batch.
        mean: Gives the mean over some rows.
    """
    return pooled(module, batch, lambda rows: mean(rows) * (len(rows) / len(batch)))
