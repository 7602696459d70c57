"""The callbacks of every training."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from seisml.errors import InputError
from seisml.qc.training import History


class RelativeEarlyStopping(EarlyStopping):
    """Lightning's `EarlyStopping`, for losses of any size: a gain counts if it is at least
    `min_share` of the best loss so far."""

    def __init__(
        self, monitor: str = "val_loss", min_share: float = 0.002, patience: int = 3
    ) -> None:
        super().__init__(monitor, patience=patience, check_on_train_epoch_end=False)
        self._min_share = min_share

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        best = abs(float(self.best_score))
        self.min_delta = -self._min_share * best if math.isfinite(best) else 0.0
        # A loss may rise by design at first, as the SOM's does while it is being ordered.
        if trainer.current_epoch + 1 < (trainer.min_epochs or 0):
            self.wait_count, self.best_score = 0, torch.tensor(torch.inf)
        super().on_validation_end(trainer, pl_module)


class GivingUp(Callback):
    """Stops a training whose held-out loss is not below `loss` after a fifth of its epochs."""

    def __init__(self, loss: float) -> None:
        self._loss, self._best = loss, math.inf

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._best = min(self._best, float(trainer.callback_metrics.get("val_loss", math.inf)))
        is_due = 5 * (trainer.current_epoch + 1) >= max(trainer.max_epochs or 0, 10)
        trainer.should_stop |= trainer.strategy.broadcast(is_due and self._best > self._loss)


class BestWeights(ModelCheckpoint):
    """Saves the weights with the least held-out loss, for the run to go on with."""

    def __init__(self, folder: Path) -> None:
        super().__init__(
            folder,
            "best",
            "val_loss",
            save_weights_only=True,
            enable_version_counter=False,
            save_on_train_epoch_end=False,
        )

    def weights(self) -> dict[str, Any]:
        """Only the first process has the file, which it has itself just written."""
        content = torch.load(self.best_model_path, map_location="cpu", weights_only=False)
        state: dict[str, Any] = content["state_dict"]
        return state


class LossHistory(Callback):
    """Keeps what the model `name` logs, at each validation, for the report."""

    def __init__(self, name: str, advance: Callable[[], None]) -> None:
        self._name, self._advance = name, advance
        self.history: History = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        if "val_loss" not in trainer.callback_metrics:
            raise InputError(
                f"{type(pl_module).__name__} logs no held-out loss. Have its validation_step call "
                "self.log_loss('val', loss, len(batch))."
            )
        loss = float(trainer.callback_metrics["val_loss"])
        if not math.isfinite(loss):
            raise InputError(f"Training diverged ({self._name}). Lower trainer.learning_rate.")
        self.history.setdefault(f"{self._name}/val_loss", []).append(loss)
        self._record(trainer, "val_")

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._record(trainer, "train_")
        self._advance()

    def _record(self, trainer: Trainer, kind: str) -> None:
        """Every series gets one value for each validation so far."""
        count = len(self.history.get(f"{self._name}/val_loss", ()))
        for key, value in trainer.callback_metrics.items():
            if count and key.startswith(f"{self._name}/{kind}"):
                series = self.history.setdefault(key, [])
                series += [float(value)] * (count - len(series))
