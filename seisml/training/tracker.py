"""Fits LightningModules, with early stopping, and tracks them in TensorBoard."""

import logging
import math
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only

from seisml.engine.engine import Engine
from seisml.engine.folder import RunFolder
from seisml.errors import InputError
from seisml.qc.report import Report
from seisml.qc.training import History
from seisml.schema import flatten
from seisml.training.callbacks import ModelImages
from seisml.training.checkpoint import Checkpoint
from seisml.training.settings import Trainer as TrainerSettings
from seisml.training.strategy import placement

_LEAST_GAIN = 0.002


class _KeepBest(Callback):
    """Stops once the held-out loss has stopped falling, and returns to its best weights."""

    def __init__(self, monitor: str, patience: int, advance: Callable[[], None]) -> None:
        self._monitor, self._patience, self._advance = monitor, patience, advance
        self._best, self._stale = math.inf, 0
        self._state: dict[str, torch.Tensor] = {}
        self.history: History = {}

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for key, value in trainer.callback_metrics.items():
            self.history.setdefault(key, []).append(float(value))
        loss = self.history[self._monitor][-1]
        if not math.isfinite(loss):
            raise InputError(f"Training diverged ({self._monitor}). Lower trainer.learning_rate.")
        epochs = len(self.history[self._monitor])
        self._stale = 0 if loss < self._best - _LEAST_GAIN * abs(loss) else self._stale + 1
        if loss < self._best:
            self._best = loss
            self._state = {key: value.clone() for key, value in pl_module.state_dict().items()}
        trainer.should_stop = self._stale >= self._patience and epochs >= (trainer.min_epochs or 0)
        self._advance()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        pl_module.load_state_dict(self._state)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels, on_interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except SystemExit as error:  # Lightning's answer to Ctrl-C, which it ignores from then on
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from error
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _seeded(seed: int, device: torch.device) -> Iterator[None]:
    """For a network that draws as it trains, as dropout does."""
    gpus = [device.index] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus):
        torch.default_generator.manual_seed(seed)
        if gpus:
            torch.cuda.manual_seed(seed)
        yield


@contextmanager
def lightning_rank(rank: int) -> Iterator[None]:
    """Lightning takes its rank from a launcher's variables, even in a run of one process."""
    decorator: Any = rank_zero_only
    callers, decorator.rank = decorator.rank, rank
    try:
        yield
    finally:
        decorator.rank = callers


class Tracker:
    """One TensorBoard run, in `out/tensorboard`, for all the models of a task."""

    def __init__(
        self,
        settings: TrainerSettings,
        seed: int,
        engine: Engine,
        place: RunFolder,
        checkpoint: Checkpoint,
    ) -> None:
        self._trainer, self._seed, self._engine = settings, seed, engine
        self._place, self._checkpoint = place, checkpoint
        self._folder = folder = place.claim("tensorboard")
        # An attempt that was cut short logged steps which this one will log again.
        kept = engine.journal.recall("events") or ()
        for path in folder.glob("events*"):
            if path.name not in kept:
                path.unlink()
        self._logger = TensorBoardLogger(folder, name="", version="", default_hp_metric=False)
        self._logger.hparams = self._settings  # which the first fit saves as hparams.yaml

    @property
    def _settings(self) -> dict[str, Any]:
        settings = flatten(self._checkpoint.settings).items()
        return {k: v if isinstance(v, int | float) else ascii(v).strip("'") for k, v in settings}

    def close(self) -> None:
        self._logger.experiment.close()

    def fit(
        self, name: str, model: LightningModule, data: LightningDataModule, least_epochs: int = 0
    ) -> History:
        """Trains `model`, which logs `<name>/val_loss`, and adds it to the checkpoint.

        It is left in evaluation mode.
        """
        engine = self._engine
        data.setup("fit")
        if earlier := engine.journal.recall(name):
            model.load_state_dict({k: torch.from_numpy(v) for k, v in earlier["weights"].items()})
            history: History = earlier["history"]
        else:
            history = self._train(name, model, data, least_epochs)
            weights = {key: value.cpu().numpy() for key, value in model.state_dict().items()}
            engine.journal.keep(name, {"weights": weights, "history": history})
            engine.journal.keep("events", [path.name for path in self._folder.glob("events*")])
        self._checkpoint.add(name, model.eval())
        return history

    def _train(
        self, name: str, model: LightningModule, data: LightningDataModule, least_epochs: int
    ) -> History:
        engine, settings = self._engine, self._trainer
        stage = engine.progress.stage(f"Training ({name})", settings.max_epochs)
        with stage as advance, _quiet_lightning(), _seeded(self._seed, engine.device):
            keeper = _KeepBest(f"{name}/val_loss", settings.patience, advance)
            trainer = Trainer(
                **placement(engine.processes, engine.device),
                max_epochs=settings.max_epochs,
                min_epochs=least_epochs,
                callbacks=[keeper, ModelImages(name)],
                logger=self._logger,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                num_sanity_val_steps=0,
                # Under SLURM, Lightning resumes from any hpc_ckpt file that it finds there.
                default_root_dir=self._place.journal,
            )
            # Its handler of SIGTERM starts an exchange that the other processes do not expect.
            trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
            trainer.fit(model, datamodule=data)
        return keeper.history

    def log_report(self, report: Report) -> None:
        """The report's pictures, and the settings beside its measures, to compare a sweep by."""
        for picture in report.pictures:
            if picture.tracked and picture.pixels.size:
                self._logger.experiment.add_image(picture.title, picture.pixels, dataformats="HWC")
        measures = {f"final/{key}": value for key, value in report.measures.items()}
        self._logger.log_hyperparams(self._settings, measures)
