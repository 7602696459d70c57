"""Fits the models of a run, logs them, and adds them to its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import torch
from lightning import LightningDataModule
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities import rank_zero_only

from seisml.engine.engine import Engine
from seisml.engine.folder import RunFolder
from seisml.models.window_model import WindowModel
from seisml.qc.training import History
from seisml.training.callbacks import BestWeights, GivingUp, LossHistory
from seisml.training.checkpoint import Checkpoint
from seisml.training.loggers import Loggers
from seisml.training.settings import Components, Trainer
from seisml.training.strategy import placement
from seisml.training.trainer import (
    build_callbacks,
    build_trainer,
    quiet_lightning,
    trainer_arguments,
)


@dataclass(frozen=True)
class Tracker:
    trainer: Trainer
    callbacks: Components
    loggers: Loggers
    seed: int
    engine: Engine
    folder: RunFolder
    checkpoint: Checkpoint

    def fit(
        self,
        name: str,
        model: WindowModel,
        data: LightningDataModule,
        least_epochs: int = 0,
        most_epochs: int | None = None,
        abandon_above_loss: float | None = None,
    ) -> History:
        """Leaves `model` at its best weights and in evaluation mode. A restart trains it once.

        Args:
            abandon_above_loss: A held-out loss that it must get below early on, or training stops.
        """
        journal, model.label = self.engine.journal, name
        data.setup("fit")
        if not (fitted := journal.recall(name)):
            epochs = min(self.trainer.max_epochs, most_epochs or self.trainer.max_epochs)
            limited = replace(self, trainer=replace(self.trainer, max_epochs=epochs))
            fitted = limited._train(name, model, data, least_epochs, abandon_above_loss)
            journal.keep(name, fitted)
            self.loggers.keep()
        model.load_state_dict({k: torch.from_numpy(v) for k, v in fitted["weights"].items()})
        self.checkpoint.add(name, model.eval())
        history: History = fitted["history"]
        return history

    def _train(
        self,
        name: str,
        model: WindowModel,
        data: LightningDataModule,
        least_epochs: int,
        abandon_above_loss: float | None,
    ) -> dict[str, Any]:
        engine, processes = self.engine, self.engine.processes
        stage = engine.progress.stage(f"Training ({name})", self.trainer.max_epochs)
        with stage as advance, quiet_lightning(), _seeded(self.seed, engine.device):
            losses, best = LossHistory(name, advance), BestWeights(self.folder.journal / name)
            callbacks = build_callbacks(self.callbacks, self.trainer.patience)
            callbacks += [] if abandon_above_loss is None else [GivingUp(abandon_above_loss)]
            for callback in callbacks:
                if isinstance(callback, ModelCheckpoint) and callback.dirpath is None:
                    callback.dirpath = str(self.folder.claim(f"checkpoints/{name}", shared=True))
            arguments = trainer_arguments(self.trainer) | placement(processes, engine.device)
            arguments |= {
                "min_epochs": max(least_epochs, arguments.get("min_epochs") or 0),
                "callbacks": [losses, *callbacks, best],
                "logger": self.loggers.for_model(name) or False,
                # Under SLURM, Lightning resumes from any hpc_ckpt file that it finds there.
                "default_root_dir": self.folder.journal,
            }
            trainer = build_trainer(arguments, model.automatic_optimization)
            trainer.fit(model, datamodule=data)
            if not losses.history:  # stopped before its first validation, as max_steps may
                trainer.validate(model, datamodule=data, verbose=False)
        state = model.state_dict()
        if best.best_model_path and processes.leads:
            state = best.weights()
        weights = processes.agree({key: value.cpu().numpy() for key, value in state.items()})
        return {"weights": weights, "history": losses.history}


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
