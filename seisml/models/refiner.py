"""The base of the networks that learn to improve on a classical estimate of the signal."""

from typing import Any

import torch
from torch import Tensor

from seisml.models.corrector import Corrector
from seisml.models.schedule import warmed_and_decayed
from seisml.models.window_model import WindowModel
from seisml.ops.cells import unpacked
from seisml.ops.trials import Flow, trial_rows

_CELLS_OF_A_TRIAL = 2048
"""The cells that are taken from one trial of a plain batch of windows. It bounds memory."""
_WARM_STEPS = 8
"""The steps over which the learning rate rises, so that Adam's first ones spare the shipped
weights."""


def cell_loss(network: torch.nn.Module, rows: Tensor) -> Tensor:
    """Returns the mean change in the weighted squared error: negative if the network helps.

    Args:
        network: Maps `Cells` to what is added in each.
        rows: From `cells.packed`.
    """
    cells, error, weight = unpacked(rows.float())
    change = network(cells)
    loss: Tensor = (change * (change - 2 * error) * weight).mean()
    return loss


class Refiner(Corrector, WindowModel):
    """Adds a learned correction to the estimate of `flow`, and trains without clean data.

    A batch is (window, stack, inline, crossline, sample), of about unit RMS and zero where dead,
    or the rows that `TrialDataModule` has made of such windows. The loss is the change in the
    misfit to data that the estimate has not seen, as a share of the classical estimate's misfit.
    Most of that misfit is the unseen data's own noise, so a loss of -0.02 is a clear gain.

    For a network of your own, replace `self.network` by a module that takes `Cells` and
    returns the change to each cell, as (cell, 8).

    Args:
        flow: The classical method, and its trials.
        learning_rate: Adam's first step size, which falls to zero by the last epoch.
    """

    def __init__(self, flow: Flow, learning_rate: float) -> None:
        super().__init__(flow)
        self._rate = learning_rate

    def loss(self, batch: Tensor) -> Tensor:
        """Returns the loss of a `batch` of windows or of rows."""
        if batch.ndim > 2:
            with torch.no_grad(), torch.autocast(batch.device.type, enabled=False):
                batch = torch.cat([*map(self._rows, batch.float())])
        return cell_loss(self.network, batch)

    def _rows(self, window: Tensor) -> Tensor:
        trials = self.flow.trials(window.contiguous())
        return trial_rows(trials, self.flow.period, _CELLS_OF_A_TRIAL, 0)

    def training_step(self, batch: Tensor, batch_idx: int = 0) -> Tensor:
        self.log_loss("train", loss := self.loss(batch), len(batch))
        return loss

    def validation_step(self, batch: Tensor, batch_idx: int = 0) -> None:
        self.log_loss("val", self.loss(batch), len(batch))

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), self._rate)
        return warmed_and_decayed(optimizer, self.trainer, _WARM_STEPS)
