"""Shares each batch between the processes of a DDP run."""

from collections.abc import Callable

import torch
import torch.distributed as distributed
from lightning import LightningModule
from torch import Tensor


class _Total(torch.autograd.Function):
    @staticmethod
    def forward(context: object, own: Tensor) -> Tensor:
        total = own.clone()
        distributed.all_reduce(total)
        return total

    @staticmethod
    def backward(context: object, *gradients: Tensor) -> Tensor:
        # DDP takes the mean of the processes' gradients, and it is their sum that is wanted.
        return gradients[0] * distributed.get_world_size()


def pooled(module: LightningModule, batch: Tensor, sums: Callable[[Tensor], Tensor]) -> Tensor:
    """`sums(batch)`, of which each process works out its share of the rows.

    Every process gets the same batches, so a step is that of one process, but for rounding.
    """
    size = module.trainer.world_size
    if size == 1 or len(batch) < size:
        return sums(batch)
    total: Tensor = _Total.apply(sums(batch.tensor_split(size)[module.trainer.global_rank]))
    return total


def pooled_mean(module: LightningModule, batch: Tensor, mean: Callable[[Tensor], Tensor]) -> Tensor:
    """As `pooled`, for a mean over the rows."""
    return pooled(module, batch, lambda rows: mean(rows) * (len(rows) / len(batch)))
