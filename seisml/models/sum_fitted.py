"""The base of models that are refitted once an epoch from sums, and need no gradients."""

import torch
from torch import Tensor

from seisml.models.pooling import pooled
from seisml.models.window_model import WindowModel


class SumFitted(WindowModel):
    """A model that adds up sums over an epoch, and is then refitted from them.

    A batch is (object, channel, inline, crossline, sample).
    """

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False
        self._sums: Tensor | None = None

    def sums(self, objects: Tensor) -> tuple[Tensor, Tensor]:
        """Returns what `objects` add to the epoch's sums, and their mean loss."""
        raise NotImplementedError

    def refit(self, sums: Tensor) -> None:
        """Sets the model from the `sums` of a whole epoch."""
        raise NotImplementedError

    def loss(self, objects: Tensor) -> Tensor:
        """Returns the mean loss of `objects`."""
        return self.sums(objects)[1]

    def on_train_epoch_start(self) -> None:
        self._sums = None

    @torch.no_grad()
    def training_step(self, batch: Tensor, index: int) -> None:
        shape: list[int] = []

        def packed(objects: Tensor) -> Tensor:
            sums, loss = self.sums(objects)
            shape[:] = sums.shape
            return torch.cat([sums.flatten(), (loss * (len(objects) / len(batch))).to(sums)[None]])

        totals = pooled(self, batch, packed)
        sums, loss = totals[:-1].view(shape), totals[-1]
        self._sums = sums if self._sums is None else self._sums + sums
        self.log_loss("train", loss, len(batch))
        # Lightning numbers its logs by optimizer steps, so the one that does nothing must step.
        self.optimizers().step()  # type: ignore[union-attr]
        trainer = self.trainer
        cut_short = (
            index + 1 == trainer.num_training_batches or self.global_step == trainer.max_steps
        )
        if trainer.is_last_batch or cut_short:
            self.refit(self._sums)

    def validation_step(self, batch: Tensor, _index: int) -> None:
        self.log_loss("val", self.loss(batch), len(batch))

    def configure_optimizers(self) -> None:
        return None
