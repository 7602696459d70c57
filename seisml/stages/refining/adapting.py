"""Adapts a network on some of the windows that trials use."""

import copy
from dataclasses import replace
from typing import Any

import torch

from seisml.data.cutting import Windows
from seisml.data.trials import TrialDataModule
from seisml.models.refiner import Refiner
from seisml.ops.trials import Flow
from seisml.qc.training import History
from seisml.stages.refining.judging import Adapted
from seisml.stages.refining.settings import Network
from seisml.stages.run import Run
from seisml.training.building import new_model, stored_model
from seisml.training.tracker import Tracker

_FEWEST_TO_ADAPT = 4


def adapted(
    run: Run[Any],
    tracker: Tracker | None,
    base: type[Refiner],
    settings: tuple[str, Network],
    offered: dict[str, Any],
    data: Windows | None,
    flow: Flow,
) -> Adapted:
    """The model from the checkpoint, after `tracker`, if there is one, has put it there.

    Args:
        settings: The key of the network's settings, and those settings.
        offered: The arguments that describe this survey.
    """
    (key, own), checkpoint, device = settings, run.checkpoint, run.engine.device
    own = replace(own, _target_=own._target_ or f"{base.__module__}.{base.__name__}")
    history: History = {}
    if tracker or own.name not in checkpoint.models:
        arguments = offered | {"learning_rate": own.learning_rate}
        model = new_model(own, base, run.settings.seed, arguments, key).to(device).eval()
        checkpoint.add(own.name, model)
        checkpoint.fitted[f"{own.name}_adapted"] = False
        if tracker and own.epochs and isinstance(data, TrialDataModule) and _can_teach(data):
            first, model.flow = copy.deepcopy(checkpoint.models[own.name]), flow
            start = run.engine.journal.once(lambda: _held_out_loss(model, data))
            history = tracker.fit(own.name, model.train(), data, most_epochs=own.epochs)
            data.forget_cells()
            if min(history[f"{own.name}/val_loss"]) < start:
                checkpoint.fitted[f"{own.name}_adapted"] = True
            else:
                checkpoint.models[own.name] = first
    # Read back from the checkpoint, so that `run` and `infer` apply the very same weights.
    model = stored_model(own, base, checkpoint, own.name, device, key, offered)
    model.flow = flow
    return Adapted(model, checkpoint.fitted[f"{own.name}_adapted"], history)


def _can_teach(data: TrialDataModule) -> bool:
    """A trial of two stacks has one alone, and what helps that does not help the pair."""
    data.setup()
    return len(data.training_windows) >= _FEWEST_TO_ADAPT and data.training_windows.shape[1] != 2


@torch.no_grad()
def _held_out_loss(model: Refiner, data: TrialDataModule) -> float:
    return float(torch.stack([model.loss(batch) for batch in data.val_dataloader()]).mean())
