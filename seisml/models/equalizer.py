"""What the networks that match one trace to another share: the loss and the training loop."""

from typing import Any, Literal

import torch
from torch import Tensor

from seisml.models.pooling import pooled
from seisml.models.window_model import WindowModel
from seisml.ops.nodes import TINY

Loss = Literal["mse", "nrms"]


def misfit(predicted: Tensor, target: Tensor, mask: Tensor, kind: Loss) -> Tensor:
    """Returns the loss of each trace, as (...).

    "mse" is least where the prediction is shrunk by the share of noise. "nrms", the square of the
    NRMS as a fraction, is least where it is as loud as the target.

    Args:
        predicted: (..., sample).
        target: Of the same shape.
        mask: Of the same shape, 1 at the samples that count.
        kind: "mse" or "nrms".
    """
    return _from_powers(_powers(predicted, target, mask), kind)


def _powers(predicted: Tensor, target: Tensor, mask: Tensor) -> Tensor:
    predicted, target = predicted.to(target.dtype) * mask, target * mask
    parts = predicted - target, predicted, target, mask
    return torch.stack(torch.broadcast_tensors(*(part.square().sum(dim=-1) for part in parts)))


def _from_powers(powers: Tensor, kind: Loss) -> Tensor:
    error, predicted, target, count = powers.unbind()
    if kind == "mse":
        return error / count.clamp(min=1)
    return 4 * error / ((predicted + TINY).sqrt() + (target + TINY).sqrt()).square()


class Equalizer(WindowModel):
    """Maps (trace, channel, sample) to (trace, sample). Channel 0 is the trace to be changed.

    A batch is (window, channel, 1, 1, sample), whose channels are the inputs, the target, and
    a mask of the samples to fit. The mask may be left out if the hyperparameter `inputs` is saved.
    A subclass gives `forward` and `reach`.

    Args:
        loss: "mse" is the mean squared difference. "nrms" is `(2 rms(y - b) / (rms(y) + rms(b)))²`
            for the output `y` and the target `b`, which does not shrink the output in noise.
        learning_rate: Adam's first step size.
    """

    label = "equalizer"

    def __init__(self, loss: Loss, learning_rate: float) -> None:
        super().__init__()
        self.loss, self.learning_rate = loss, learning_rate

    @property
    def reach(self) -> tuple[int, int]:
        """The numbers of earlier and of later samples on which an output sample depends."""
        raise NotImplementedError

    @property
    def floats(self) -> int:
        """About the most values held for each sample of a trace, which sizes its batches."""
        return 256

    def _input_count(self, windows: Tensor) -> int:
        count: int = self.hparams.get("inputs", windows.shape[1] - 2)
        return count

    def _batch_powers(self, batch: Tensor) -> Tensor:
        windows = batch.flatten(2)
        count = self._input_count(windows)
        if windows.shape[1] - count not in (1, 2):
            raise ValueError(
                f"a batch needs {count} input channels, a target and perhaps a mask; got "
                f"{windows.shape[1]} channels"
            )
        target, mask = windows[:, count], windows[:, -1]
        if windows.shape[1] == count + 1:
            mask = torch.ones_like(target)
        return _powers(*(part.flatten() for part in (self(windows[:, :count]), target, mask)))

    def predict_step(self, batch: Tensor) -> Tensor:
        """Returns the matched (window, sample). A target and a mask in the `batch` are not used."""
        windows = batch.flatten(2)
        matched: Tensor = self(windows[:, : self._input_count(windows)])
        return matched

    def batch_loss(self, batch: Tensor) -> Tensor:
        """Returns the loss of a whole `batch`."""
        return _from_powers(self._batch_powers(batch), self.loss)

    def training_step(self, batch: Tensor, _index: int) -> Tensor:
        loss = _from_powers(pooled(self, batch, self._batch_powers), self.loss)
        self.log_loss("train", loss, len(batch))
        return loss

    def validation_step(self, batch: Tensor, _index: int) -> None:
        self.log_loss("val", self.batch_loss(batch), len(batch))

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), lr=self.learning_rate, foreach=True)
        # Down to a twentieth by the end, so that the weights settle. An open end has no decay.
        trainer, by_steps = self.trainer, self.trainer.max_steps > 0
        length = trainer.estimated_stepping_batches if by_steps else trainer.max_epochs or 1
        decay = 0.05 ** (1 / length) if length > 0 else 1.0
        scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, decay)
        return [optimizer], [{"scheduler": scheduler, "interval": "step" if by_steps else "epoch"}]
