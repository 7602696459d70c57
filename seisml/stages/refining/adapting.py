"""Draws the windows that trials use, and adapts a network on some of them."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch

from seisml.data.trials import TrialDataModule
from seisml.engine.stores import Array, Source
from seisml.models.refiner import Refiner
from seisml.ops.trials import Flow
from seisml.qc.training import History
from seisml.stages.refining.settings import Network
from seisml.stages.run import Run
from seisml.training.building import new_model, stored_model
from seisml.training.tracker import Tracker

_TRACES, _LINE_TRACES, _PERIODS = 37, 151, 7
_MOST_VALUES, _MOST_WINDOWS, _FEWEST_WINDOWS = 10_000_000, 24, 6
_BYTES_A_VALUE, _SLAB_BYTES = 100, 150_000_000
_FEWEST_TO_ADAPT, _HELD_OUT = 4, 0.34


def trial_windows(
    run: Run[Any], sources: Sequence[Source], spans: Array, flow: Flow, channels: int
) -> TrialDataModule | None:
    """Windows that do not overlap, if any trial can be made. They cover a small survey, and sample
    a large one.

    Args:
        spans: (source, inline, crossline, 2), where trials can be made.
    """
    if not (spans[..., 1] > spans[..., 0]).any():
        return None
    grid = spans.shape[1:3]
    largest = [_TRACES if min(grid) > 1 else _LINE_TRACES] * 2 + [_PERIODS * flow.period]
    pairs = zip((*grid, run.survey.axis.count), largest, strict=True)
    i, j, t = (math.ceil(size / math.ceil(size / most)) | 1 for size, most in pairs)
    count = min(max(_MOST_VALUES // (channels * i * j * t), _FEWEST_WINDOWS), _MOST_WINDOWS)
    sizes = (i, j, t), count, run.settings.trainer.batch_size, _HELD_OUT
    data = TrialDataModule(
        flow, sources, spans, *sizes, run.settings.seed, run.engine, disjoint=True
    )
    data.setup()
    # Their size must not follow `memory=`, or the result would.
    needed = _BYTES_A_VALUE * channels * i * j * t + 4 * count * channels * i * j * t + _SLAB_BYTES
    run.engine.memory_needed = max(run.engine.memory_needed, needed)
    return data


@dataclass(frozen=True)
class Adapted:
    """`changed` is false while `model` has the shipped weights."""

    model: Refiner
    changed: bool
    history: History = field(default_factory=dict)


def adapted(
    run: Run[Any],
    tracker: Tracker | None,
    base: type[Refiner],
    settings: tuple[str, Network],
    offered: dict[str, Any],
    data: TrialDataModule | None,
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
        if tracker and own.epochs and data and _can_teach(data):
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
    return len(data.training_windows) >= _FEWEST_TO_ADAPT and data.training_windows.shape[1] != 2


@torch.no_grad()
def _held_out_loss(model: Refiner, data: TrialDataModule) -> float:
    return float(torch.stack([model.loss(batch) for batch in data.val_dataloader()]).mean())
