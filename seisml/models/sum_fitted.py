"""The base of models that are refitted once an epoch from sums, and need no gradients."""

import torch
from lightning import LightningModule
from torch import Tensor

from seisml.models.pooling import pooled


class SumFitted(LightningModule):
    """A batch is (object, channel, inline, crossline, sample). Losses are logged under `tag`."""

    tag = ""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False
        self._sums: Tensor | None = None

    def start(self, objects: Tensor) -> None:
        """Sets the first guess."""
        raise NotImplementedError

    def sums(self, objects: Tensor) -> tuple[Tensor, Tensor]:
        """What `objects` add to the epoch's sums, and their mean loss."""
        raise NotImplementedError

    def refit(self, sums: Tensor) -> None:
        raise NotImplementedError

    def loss(self, objects: Tensor) -> Tensor:
        return self.sums(objects)[1]

    @property
    def training_objects(self) -> Tensor:
        objects: Tensor = self.trainer.datamodule.training_windows  # type: ignore[attr-defined]
        return objects.to(self.device)

    def on_fit_start(self) -> None:
        self.start(self.training_objects)

    @torch.no_grad()
    def training_step(self, batch: Tensor, _index: int) -> None:
        shape: list[int] = []

        def packed(objects: Tensor) -> Tensor:
            sums, loss = self.sums(objects)
            shape[:] = sums.shape
            return torch.cat([sums.flatten(), (loss * (len(objects) / len(batch))).to(sums)[None]])

        totals = pooled(self, batch, packed)
        sums, loss = totals[:-1].view(shape), totals[-1]
        self._sums = sums if self._sums is None else self._sums + sums
        self.log(
            f"{self.tag}/train_loss", loss, on_step=False, on_epoch=True, batch_size=len(batch)
        )
        # Lightning numbers its logs by optimizer steps, so the one that does nothing must step.
        self.optimizers().step()  # type: ignore[union-attr]
        if self.trainer.is_last_batch:
            self.refit(self._sums)
            self._sums = None

    def validation_step(self, batch: Tensor, _index: int) -> None:
        self.log(f"{self.tag}/val_loss", self.loss(batch), batch_size=len(batch))

    def configure_optimizers(self) -> None:
        return None
