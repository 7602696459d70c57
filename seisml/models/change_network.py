"""The network that tells a 4D change from a survey's own noise."""

from typing import Any

import torch
import torch.nn.functional as functional
from torch import Tensor, nn

from seisml.data.changes import Examples, example_rows
from seisml.models.change_estimator import ChangeEstimator
from seisml.models.pooling import pooled
from seisml.models.schedule import warmed_and_decayed
from seisml.ops.change import SmoothingFilterBank

_DECAY = 0.3
"""AdamW's weight decay. It is strong, since the little noise in a design window could be learned by
heart. Chosen by hand."""


def change_losses(outputs: Tensor, examples: Examples) -> Tensor:
    """Returns each example's cross-entropy, plus the weighted square of its change's error.

    Args:
        outputs: (example, 1 + part), from an estimator's `forward`.
        examples: Their true changes.
    """
    error = (outputs[:, 1:] * examples.parts).sum(dim=1) - examples.change
    entropy = functional.binary_cross_entropy_with_logits(
        outputs[:, 0], examples.changed, reduction="none"
    )
    return entropy + examples.error_weights * error.square()


class ChangeNetwork(ChangeEstimator):
    """Maps the powers of smoothed copies of a difference to the odds of a change, and to factors.

    The sum of the copies by those factors is the estimate of the change.

    A batch is (window, 2, inline, crossline, sample): the difference and the base where nothing has
    changed, zero where dead. Generated changes are added to it, and must be found again. A batch
    may also be the rows that `ChangeDataModule` has made in that way.

    Args:
        period: The dominant period, in samples.
        is_line: Whether the survey is a 2D line.
        width: That of the hidden layers.
        learning_rate: Adam's largest step size.
    """

    label = "change"

    def __init__(
        self, period: float, is_line: bool = False, width: int = 64, learning_rate: float = 5e-3
    ) -> None:
        super().__init__(SmoothingFilterBank(period, is_line))
        self.save_hyperparameters(logger=False)
        self._rate = learning_rate
        last = nn.Linear(width, 1 + self.bank.parts)
        for parameter in last.parameters():
            nn.init.zeros_(parameter)
        layers = [nn.Linear(size, width) for size in (self.bank.features, width, width)]
        self.layers = nn.Sequential(
            *(module for layer in layers for module in (layer, nn.SiLU())), last
        )

    def forward(self, features: Tensor) -> Tensor:
        """Maps (..., feature) `features` to the logarithm of the odds, and then the factors."""
        outputs = self.layers(features).float()
        # Where nothing has changed the factors vanish, so that quiet stays quiet.
        opening = torch.sigmoid(outputs[..., :1] + 1)
        return torch.cat([outputs[..., :1], opening * outputs[..., 1:]], dim=-1)

    def _loss(self, batch: Tensor) -> Tensor:
        if batch.ndim > 2:
            with torch.autocast(batch.device.type, enabled=False):
                batch = example_rows(self.bank, batch.float(), 1, self.global_step * self.training)

        def summed(rows: Tensor) -> Tensor:
            examples = Examples.unpacked(rows, self.bank)
            return change_losses(self(examples.features), examples).sum()

        return (pooled(self, batch, summed) if self.training else summed(batch)) / len(batch)

    def training_step(self, batch: Tensor, batch_idx: int = 0) -> Tensor:
        self.log_loss("train", loss := self._loss(batch), len(batch))
        return loss

    def validation_step(self, batch: Tensor, batch_idx: int = 0) -> None:
        self.log_loss("val", self._loss(batch), len(batch))

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(
            self.parameters(), self._rate, weight_decay=_DECAY, foreach=True
        )
        return warmed_and_decayed(optimizer, self.trainer, warm_steps=20)
