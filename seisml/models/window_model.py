"""The base of every model: what lets it fit, resume and predict under any Trainer."""

import copy
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from seisml.engine.tiles import TileNeeds
from seisml.ops.stacking import total

_MOST_SAMPLE_VALUES = 12_000_000
"""The most values that are read from a plain loader to start a model from: 48 MB."""
_RESULT_VOLUMES = 4
"""Class numbers take two floats each, and are held twice while their chunks are joined."""
_STEPS_A_LOG = 50
"""The training losses that are averaged before Lightning is given them. Logging one takes longer
than a step of a small model."""
_UNFINISHED = "state_dict_before_finish"


class WindowModel(LightningModule):
    """The base of every model. A batch is (window, channel, inline, crossline, sample).

    It may also be a list that starts with one.

    A subclass may `start` from a sample of the training windows, and `finish` on it, as by sorting
    its classes. A checkpoint holds the finished model, and resumes from the unfinished one.
    """

    label = "model"
    """The name under which the losses are logged."""

    def __init__(self) -> None:
        super().__init__()
        self._sample: Tensor | None = None
        self._is_fitting = False
        self._unlogged: list[tuple[Tensor, int]] = []

    def log_loss(self, kind: str, loss: Tensor, windows: int) -> None:
        """Logs the epoch's mean loss as `<label>/<kind>_loss`, and for callbacks as `<kind>_loss`.

        Args:
            kind: "train" or "val".
            loss: That of one batch.
            windows: The size of the batch.
        """
        if kind == "train":
            self._unlogged.append((loss.detach(), windows))
            if len(self._unlogged) < _STEPS_A_LOG and not self._logs_now():
                return
            windows = sum(size for _, size in self._unlogged)
            loss = total(part * (size / windows) for part, size in self._unlogged)
            self._unlogged = []
        options: Any = {"on_step": False, "on_epoch": True, "batch_size": windows}
        self.log(f"{self.label}/{kind}_loss", loss, **options)
        self.log(f"{kind}_loss", loss, logger=False, **options)

    def _logs_now(self) -> bool:
        """Whether the training batch in hand may be the first or the last of its epoch."""
        if (trainer := self._trainer) is None:
            return True
        done = trainer.fit_loop.epoch_loop.batch_idx + 1
        is_last_step = 0 < trainer.max_steps <= self.global_step + 1
        return trainer.is_last_batch or is_last_step or done in (1, trainer.num_training_batches)

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the halo and the memory with which the model is applied to a survey.

        The default suits a model that looks at one trace at a time, in chunks.

        Args:
            channels: The number of input volumes.
            samples: The length of a trace.
        """
        return TileNeeds(floats=(channels + _RESULT_VOLUMES) * samples)

    def start(self, windows: Tensor) -> None:
        """Sets the first guess from a sample of the training `windows`."""

    def finish(self, windows: Tensor) -> None:
        """Puts the fitted model in its final form, from a sample of the training `windows`."""

    def _overrides(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(WindowModel, hook)

    @property
    def training_windows(self) -> Tensor:
        """All the windows of a windowed DataModule, or the first batches of any other loader."""
        if self._sample is None:
            given = getattr(self.trainer.datamodule, "training_windows", None)  # type: ignore[attr-defined]
            self._sample = self._first_batches() if given is None else given
        return self._sample.to(self.device).to(self.dtype)

    def _first_batches(self) -> Tensor:
        batches, values = [], 0
        for batch in self.trainer.train_dataloader or ():
            batches.append(_windows(batch))
            values += batches[-1].numel()
            if values >= _MOST_SAMPLE_VALUES:
                break
        return self.trainer.strategy.broadcast(torch.cat(batches).cpu())

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Tensor:
        return _windows(batch).to(self.dtype)

    def on_train_start(self) -> None:
        self._sample, self._is_fitting, self._unlogged = None, True, []
        if self._overrides("start") or self._overrides("finish"):
            windows = self.training_windows  # now, since a loader cannot be read twice at once
            if self.trainer.ckpt_path is None:
                with torch.no_grad():
                    self.start(windows)

    @torch.no_grad()
    def on_fit_end(self) -> None:
        if self._is_fitting and self._overrides("finish"):
            self.finish(self.training_windows)
        self._sample, self._is_fitting = None, False

    @torch.no_grad()
    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._is_fitting and self._overrides("finish"):
            checkpoint[_UNFINISHED] = copy.deepcopy(self.state_dict())
            self.finish(self.training_windows)
            checkpoint["state_dict"] = copy.deepcopy(self.state_dict())
            self.load_state_dict(checkpoint[_UNFINISHED])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        resumes = self._trainer is not None and self.trainer.state.fn == "fit"
        if resumes and _UNFINISHED in checkpoint:
            checkpoint["state_dict"] = checkpoint[_UNFINISHED]


def _windows(batch: Any) -> Tensor:
    windows: Tensor = batch[0] if isinstance(batch, list | tuple) else batch
    return windows
