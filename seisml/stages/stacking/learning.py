"""Trains the models of a multi-azimuth run, or takes them from its checkpoint.

Lightning takes seconds to load, so it is imported only where a model is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from seisml.data.cutting import Windows
from seisml.errors import InputError
from seisml.qc.training import History
from seisml.stages.refinement import (
    Refinement,
    adapt_network,
    cross_validate,
    trial_windows,
    try_dip_weights,
)
from seisml.stages.stacking.plan import Plan
from seisml.stages.stacking.preparation import Prepared
from seisml.stages.stacking.settings import StackingSettings

if TYPE_CHECKING:
    from seisml.models.segment_mlp import SegmentMLP
    from seisml.models.uvq import VectorQuantizer
    from seisml.training.tracker import Tracker


@dataclass(frozen=True)
class Classes:
    """The quantizer and the perceptron of Huck et al., with their losses if they were trained."""

    uvq: VectorQuantizer
    mlp: SegmentMLP
    history: History


def learn_classes(plan: Plan, tracker: Tracker | None, prepared: Sequence[Prepared]) -> Classes:
    """Steps 5 and 7: trains the quantizer, and then the perceptron on its segments.

    One pair of models serves all offsets, so a class means the same in each.

    Args:
        plan: The run.
        tracker: Trains the models, or None to take them from the checkpoint.
        prepared: Each layer's attributes.
    """
    from seisml.models.segment_mlp import SegmentMLP
    from seisml.models.uvq import VectorQuantizer
    from seisml.training.building import stored_model

    history = _fit_classes(plan, tracker, prepared) if tracker else {}
    # Read back from the checkpoint, so that `run` and `infer` apply the very same models.
    checkpoint, model, device = plan.run.checkpoint, plan.run.settings.model, plan.run.engine.device
    uvq = stored_model(model, VectorQuantizer, checkpoint, model.name, device)
    return Classes(uvq, checkpoint.model("mlp", SegmentMLP, device), history)


def _fit_classes(plan: Plan, tracker: Tracker, prepared: Sequence[Prepared]) -> History:
    from seisml.data.windows import WindowedVolumeDataModule
    from seisml.models.segment_mlp import SegmentMLP

    run = plan.run
    settings, model, count = run.settings, run.settings.model, plan.jobs[0].azimuths
    data = WindowedVolumeDataModule(
        [layer.attributes for layer in prepared],
        np.stack([job.shared_spans(plan.window) for job in plan.jobs]),
        count=model.samples,
        batch_size=settings.trainer.batch_size,
        seed=settings.seed,
        engine=run.engine,
    )
    data.setup()
    if len(data.training_windows) < model.classes:
        raise InputError(
            f"model.classes={model.classes} is more than the {len(data.training_windows)} places "
            "to learn from. Ask for fewer classes, or give a larger survey or model.samples."
        )
    rate = settings.trainer.learning_rate
    uvq = new_quantizer(settings, count)
    history = tracker.fit(model.name, uvq, data)
    mlp = SegmentMLP(count, model.classes, model.hidden, model.smoothing, rate, settings.seed)
    mlp.follow(uvq)
    return history | tracker.fit("mlp", mlp, data)


def new_quantizer(settings: StackingSettings, azimuths: int) -> VectorQuantizer:
    """Returns the untrained quantizer that `settings` describe, for so many `azimuths`."""
    from seisml.models.uvq import VectorQuantizer
    from seisml.training.building import new_model

    model, rate = settings.model, settings.trainer.learning_rate
    offered = {"features": azimuths, "classes": model.classes, "learning_rate": rate}
    return new_model(model, VectorQuantizer, settings.seed, offered)


def validation_windows(plan: Plan) -> Windows | None:
    """Returns the windows of `plan` in which each azimuth will be predicted from the others.

    They are still empty: `prepare` fills them as it aligns the stacks.
    """
    job = plan.jobs[0]
    spans = np.stack([layer.shared_spans(plan.window, at_nodes=False) for layer in plan.jobs])
    learned = job.methods.stack == "learned"
    windows = trial_windows(plan.run, [], spans, job.flow, job.azimuths, learned)
    if windows:
        windows.expect(job.azimuths, job.order)
    return windows


def refine_stack(plan: Plan, tracker: Tracker | None, windows: Windows | None) -> Refinement:
    """Chooses the classical stack's filter, adapts any learned stack, and cross-validates both.

    Args:
        plan: The run.
        tracker: Trains the network, or None to take it from the checkpoint.
        windows: From `validation_windows`, once they are filled.
    """
    run, job, network = plan.run, plan.jobs[0], None
    by_dip = try_dip_weights(run.engine, job.flow, windows)
    flow = replace(job.flow, by_dip=by_dip.kept)
    if job.methods.stack == "learned":
        from seisml.models.learned_stack import LearnedStack

        arguments = {"period": job.nodes.period, "radius": job.weigher.radius}
        network = adapt_network(run, tracker, LearnedStack, "network", arguments, windows, flow)
    refinement = cross_validate(run.engine, flow, windows, network, run.settings.network.trust)
    return replace(refinement, by_dip=by_dip)
