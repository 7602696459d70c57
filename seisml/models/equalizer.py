"""What the networks that match one trace to another share: the loss and the training loop."""

from typing import Any, Literal

import torch
from lightning import LightningModule
from torch import Tensor

from seisml.models.pooling import pooled
from seisml.ops.nodes import TINY

Loss = Literal["mse", "nrms"]


def misfit(predicted: Tensor, target: Tensor, mask: Tensor, kind: Loss) -> Tensor:
    """The loss along the last axis, over the samples where `mask` is 1.

    "mse" is least where the prediction is shrunk by the share of noise. "nrms", the square of
    the NRMS as a fraction, is least where it is as loud as the target.
    """
    return _from_powers(_powers(predicted, target, mask), kind)


def _powers(predicted: Tensor, target: Tensor, mask: Tensor) -> Tensor:
    predicted, target = predicted * mask, target * mask
    parts = predicted - target, predicted, target, mask
    return torch.stack(torch.broadcast_tensors(*(part.square().sum(dim=-1) for part in parts)))


def _from_powers(powers: Tensor, kind: Loss) -> Tensor:
    error, predicted, target, count = powers.unbind()
    if kind == "mse":
        return error / count.clamp(min=1)
    return 4 * error / ((predicted + TINY).sqrt() + (target + TINY).sqrt()).square()


class Equalizer(LightningModule):
    """Maps (trace, channel, sample) to (trace, sample). Channel 0 is the trace to be changed.

    A batch is (window, channel, 1, 1, sample), whose last two channels are the target and the
    mask of the samples to fit. A subclass gives `forward` and `reach`.
    """

    def __init__(self, loss: Loss, learning_rate: float) -> None:
        super().__init__()
        self.loss, self.learning_rate = loss, learning_rate
        self.label = "equalizer"
        """The name under which the losses are logged."""

    @property
    def reach(self) -> tuple[int, int]:
        """How many earlier and later samples an output sample depends on."""
        raise NotImplementedError

    @property
    def floats(self) -> int:
        """About the most values held for each sample of a trace, which sizes its batches."""
        return 256

    def _batch_powers(self, batch: Tensor) -> Tensor:
        windows = batch.flatten(2)
        parts = self(windows[:, :-2]), windows[:, -2], windows[:, -1]
        return _powers(*(part.flatten() for part in parts))

    def batch_loss(self, batch: Tensor) -> Tensor:
        return _from_powers(self._batch_powers(batch), self.loss)

    def training_step(self, batch: Tensor, _index: int) -> Tensor:
        loss = _from_powers(pooled(self, batch, self._batch_powers), self.loss)
        name = f"{self.label}/train_loss"
        self.log(name, loss, on_step=False, on_epoch=True, batch_size=len(batch))
        return loss

    def validation_step(self, batch: Tensor, _index: int) -> None:
        self.log(f"{self.label}/val_loss", self.batch_loss(batch), batch_size=len(batch))

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), lr=self.learning_rate, foreach=True)
        # Down to a twentieth by the last epoch, so that the weights settle.
        decay = 0.05 ** (1 / max(self.trainer.max_epochs or 1, 1))
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, decay)]
