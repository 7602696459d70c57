"""Adapts a refining network to a survey, and cross-validates it beside the classical method."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from seisml.data.cutting import Windows
from seisml.data.samplers import WindowSampler, lateral_sizes
from seisml.engine.engine import Engine
from seisml.engine.stores import Source
from seisml.models.corrector import Corrector
from seisml.ops.prediction_gain import PredictionSums, window_sums
from seisml.ops.stacking import total
from seisml.ops.trials import Flow, StackFlow
from seisml.qc.training import History
from seisml.stages.network_settings import Network
from seisml.stages.run import Run
from seisml.stages.validation import (
    UNTESTED,
    Decision,
    Fallback,
    dip_weights_in_doubt,
    is_noiseless,
    judge_correction,
    judge_dip_weights,
    judge_result,
    supported_share,
)

if TYPE_CHECKING:
    from seisml.data.trials import TrialDataModule
    from seisml.models.refiner import Refiner
    from seisml.training.tracker import Tracker

_TRACES, _LINE_TRACES, _PERIODS = 35, 151, 7
"""The largest window: traces across in 3D and on a line, and dominant periods down. It lies
within three hops of the spectral filter, and is two of its windows long, so most is not edge."""
_TRAINING_SAMPLES, _REPORTING_SAMPLES = 10_000_000, 4_000_000
"""The samples in all windows together, which bound the time. Without training the trials
serve only a decision and the report, whose range allows for fewer windows."""
_WINDOW_COUNTS = 6, 24
"""The fewest and the most windows. Six leave three to hold out."""
_HELD_OUT = 0.34
"""The share of the windows on which the network is judged, and from which it does not learn."""
_COMPARED_WINDOWS, _MOST_COMPARED = 2, 8
"""The windows on which two forms of the filter are compared, and the most if that leaves a doubt.
Both forms see the same noise, so few are enough."""
FEWEST_BY_DIP = 4
"""Weights by dip need three stacks to tell whose the noise is, and their trials one more."""
_FEWEST_TO_ADAPT = 4
"""With fewer training windows the shipped weights are kept. Chosen by hand."""
_BYTES_A_SAMPLE, _NETWORK_BYTES = 100, 150_000_000
"""What a trial holds for each sample of its window, and what the network adds, both measured."""


@dataclass(frozen=True)
class AdaptedNetwork:
    """A refining network.

    Args:
        model: The network.
        is_adapted: Whether it has other weights than the shipped ones.
        history: Its losses while it adapted.
    """

    model: Corrector
    is_adapted: bool = False
    history: History = field(default_factory=dict)


@dataclass(frozen=True)
class Refinement:
    """What cross-validation found of a classical method, and of a network that corrects it.

    Args:
        sums: The trials, or None if none were made.
        network: The network, if there is one.
        decision: How much of its correction is applied, and why.
        supported: The share of the correction that the held-out data support.
        by_dip: The decision on weights by dip and frequency, which the classical method includes.
    """

    sums: PredictionSums | None = None
    network: AdaptedNetwork | None = None
    decision: Decision = UNTESTED
    supported: float = 0.0
    by_dip: Decision = UNTESTED

    @property
    def fallback(self) -> Fallback | None:
        """What the result gives way to, if it loses on held-out data."""
        return judge_result(self.sums, self.decision)

    @property
    def model(self) -> Corrector | None:
        """The network, if any of its correction is applied."""
        if self.fallback:
            return None
        return self.network.model if self.network and self.decision.kept else None

    @property
    def history(self) -> History:
        """The network's losses while it adapted."""
        return self.network.history if self.network else {}

    @property
    def objective(self) -> float | None:
        """The held-out targets' misfit, as a share of their power."""
        if not self.sums:
            return None
        return self.sums.plain_misfit() if self.fallback else self.sums.misfit(self.decision.share)

    @property
    def shows_noise(self) -> bool:
        """Whether trials were made, and found enough noise for a gain to mean something."""
        return self.sums is not None and not is_noiseless(self.sums)


def trial_windows(
    run: Run[Any],
    sources: Sequence[Source],
    spans: np.ndarray,
    flow: Flow,
    stacks: int,
    learned: bool,
    trains: bool = True,
) -> Windows | None:
    """Chooses the windows in which trials are made, and does not cut them yet.

    Args:
        run: Gives the seed and the engine.
        sources: Each gives (stack, inline, crossline, sample). There are none if the caller will
            collect the windows in a pass of its own.
        spans: (source, inline, crossline, 2), the samples where trials can be made.
        flow: The classical method that is tried.
        stacks: How many stacks a window holds.
        learned: Whether a network is tried too.
        trains: Whether it learns from the windows. They are then more, and a `TrialDataModule`.

    Returns:
        The windows, or None if no trial can be made anywhere.
    """
    if not (spans[..., 1] > spans[..., 0]).any():
        return None
    grid, trains = spans.shape[1:3], learned and trains
    sampler = WindowSampler.covering(
        (*grid, run.survey.axis.count),
        (*lateral_sizes(grid, _TRACES, _LINE_TRACES), _PERIODS * flow.period),
        (_TRAINING_SAMPLES if trains else _REPORTING_SAMPLES) // stacks,
        _WINDOW_COUNTS,
        _HELD_OUT,
    )
    # Their size must not follow `memory=`, or the result would.
    needed = (_BYTES_A_SAMPLE + 4 * sampler.count) * stacks * math.prod(sampler.window)
    run.engine.memory_needed = max(run.engine.memory_needed, needed + _NETWORK_BYTES * learned)
    options = vars(sampler) | {"batch_size": run.settings.trainer.batch_size}
    options |= {"seed": run.settings.seed, "engine": run.engine}
    if not trains:
        return Windows(sources, spans, **options)
    from seisml.data.trials import TrialDataModule  # Lightning takes seconds to load

    return TrialDataModule(flow, sources, spans, **options)


def adapt_network(
    run: Run[Any],
    tracker: Tracker | None,
    kind: type[Refiner],
    key: str,
    arguments: dict[str, Any],
    windows: Windows | None,
    flow: Flow,
) -> AdaptedNetwork:
    """Trains a network on the survey, and keeps the new weights if their held-out loss is lower.

    Args:
        run: Its checkpoint takes the network, or gives it if there is no `tracker`.
        tracker: Trains the network, or None in a run that only infers.
        kind: The network's class, and the base of any that the settings name instead.
        key: The name of the group of settings that describes the network.
        arguments: The class's arguments that describe this survey.
        windows: From `trial_windows`.
        flow: The classical method that the network corrects.
    """
    from seisml.data.trials import TrialDataModule
    from seisml.training.building import new_model, stored_model

    settings: Network = getattr(run.settings, key)
    settings = replace(settings, _target_=settings._target_ or f"{kind.__module__}.{kind.__name__}")
    name, checkpoint, device = settings.name, run.checkpoint, run.engine.device
    history: History = {}
    if tracker or name not in checkpoint.models:
        offered = arguments | {"learning_rate": settings.learning_rate}
        model = new_model(settings, kind, run.settings.seed, offered, key).to(device).eval()
        checkpoint.add(name, model)
        checkpoint.fitted[f"{name}_sparse"] = True
        checkpoint.fitted[f"{name}_adapted"] = False
        if (
            tracker
            and settings.epochs
            and isinstance(windows, TrialDataModule)
            and _can_teach(windows, flow)
        ):
            shipped = copy.deepcopy(checkpoint.models[name])
            model.flow = windows.flow = flow
            first_loss = run.engine.journal.once(lambda: _held_out_loss(model, windows))
            # A network that soon beats neither the shipped one nor none at all seldom does later.
            history = tracker.fit(
                name,
                model.train(),
                windows,
                most_epochs=settings.epochs,
                abandon_above_loss=min(first_loss, 0),
            )
            windows.forget_cells()
            if min(history[f"{name}/val_loss"]) < first_loss:
                checkpoint.fitted[f"{name}_adapted"] = True
            else:
                checkpoint.models[name] = shipped
    # Read back from the checkpoint, so that `run` and `infer` apply the very same weights.
    model = stored_model(settings, kind, checkpoint, name, device, key, arguments)
    model.flow = flow
    # An earlier release's network, and a user's own, are asked in every cell, as they always were.
    model.is_sparse = type(model) is kind and checkpoint.fitted.get(f"{name}_sparse", False)
    return AdaptedNetwork(model, checkpoint.fitted[f"{name}_adapted"], history)


def _can_teach(windows: TrialDataModule, flow: Flow) -> bool:
    """It takes three stacks, or the added noise of a single one. The trials of stacks that share
    noise leave out several at once, and what they teach does not suit the whole stack."""
    if isinstance(flow, StackFlow) and flow.shares_noise:
        return False
    windows.setup()
    count, stacks = windows.training_windows.shape[:2]
    return count >= _FEWEST_TO_ADAPT and stacks != 2


@torch.no_grad()
def _held_out_loss(model: Refiner, windows: TrialDataModule) -> float:
    return float(torch.stack([model.loss(batch) for batch in windows.val_dataloader()]).mean())


def cross_validate(
    engine: Engine,
    flow: Flow,
    windows: Windows | None,
    network: AdaptedNetwork | None,
    trust: float | None,
) -> Refinement:
    """Cross-validates the classical method and the network, and decides on the network's share.

    The network is tried on the held-out windows alone, or on the only one of a tiny survey.

    Args:
        engine: Shows the progress, and keeps the result for a restart.
        flow: The classical method.
        windows: From `trial_windows`.
        network: The network that corrects the classical method, if there is one.
        trust: The share of its correction that the user has set, or None to follow the data.
    """
    if not windows:
        return Refinement(None, network, judge_correction(None, trust) if network else UNTESTED)
    windows.setup()
    sums = PredictionSums(
        **engine.journal.once(lambda: vars(_all_trials(engine, flow, windows, network)))
    )
    if not network:
        return Refinement(sums)
    return Refinement(sums, network, judge_correction(sums, trust), supported_share(sums))


@torch.no_grad()
def _all_trials(
    engine: Engine, flow: Flow, windows: Windows, network: AdaptedNetwork | None
) -> PredictionSums:
    held = max(len(windows.validation_windows), 1) if network else 0
    in_order = [*windows.validation_windows, *windows.training_windows]
    known = getattr(windows, "training_sums", []) if len(windows.validation_windows) else []
    in_order, rows = in_order[: len(in_order) - len(known)], []
    with engine.progress.stage("Judging", len(in_order)) as advance:
        for number, window in enumerate(in_order):
            correct = network.model.correction if network and number < held else None
            rows.append(window_sums(window, flow.trials(window.contiguous()), correct))
            advance()
    return PredictionSums.of(rows + known, held)


def try_dip_weights(engine: Engine, flow: StackFlow, windows: Windows | None) -> Decision:
    """Decides on a few windows whether the stacks are weighed by dip and frequency too.

    Args:
        engine: Keeps the result for a restart.
        flow: The classical method without those weights.
        windows: From `trial_windows`.
    """
    if not windows or not flow.hop:
        return UNTESTED
    windows.setup()
    few = [*windows.training_windows, *windows.validation_windows][:_MOST_COMPARED]
    if len(few[0]) < FEWEST_BY_DIP:
        return UNTESTED

    def tried() -> dict[str, Any]:
        rows = []
        for window in few:
            rows.append(window_sums(window, flow.trials(window.contiguous()), flow.change_by_dip))
            # As one window: the scatter of so few would often hide any gain, however clear in each.
            plain, weighted, pairs = map(total, zip(*rows, strict=True))
            decision = judge_dip_weights(PredictionSums.of([(plain, weighted, pairs)], 1))
            if len(rows) >= _COMPARED_WINDOWS and not dip_weights_in_doubt(decision, len(rows)):
                break
        return vars(decision)

    return Decision(**engine.journal.once(tried))
