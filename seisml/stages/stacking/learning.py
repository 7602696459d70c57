"""Trains the models of a multi-azimuth run, or takes them from its checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisml.data.cutting import Windows
from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError
from seisml.models.learned_stack import LearnedStack
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.qc.training import History
from seisml.stages.refining.adapting import adapted
from seisml.stages.refining.judging import Adapted
from seisml.stages.run import Run
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared
from seisml.stages.stacking.settings import StackingSettings
from seisml.training.building import new_model, stored_model
from seisml.training.tracker import Tracker


@dataclass(frozen=True)
class Classes:
    uvq: VectorQuantizer
    mlp: SegmentMLP
    history: History


def learn_classes(
    run: Run[StackingSettings],
    tracker: Tracker | None,
    jobs: Sequence[Job],
    prepared: Sequence[Prepared],
    window: np.ndarray,
) -> Classes:
    history = _fit_classes(run, tracker, jobs, prepared, window) if tracker else {}
    # Read back from the checkpoint, so that `run` and `infer` apply the very same models.
    model, device = run.settings.model, run.engine.device
    uvq = stored_model(model, VectorQuantizer, run.checkpoint, model.name, device)
    return Classes(uvq, run.checkpoint.model("mlp", SegmentMLP, device), history)


def adapt_network(job: Job, tracker: Tracker | None, windows: Windows | None) -> Adapted:
    offered = {"period": job.nodes.period, "radius": job.weigher.radius}
    settings = "network", job.run.settings.network
    return adapted(job.run, tracker, LearnedStack, settings, offered, windows, job.flow)


def _fit_classes(
    run: Run[StackingSettings],
    tracker: Tracker,
    jobs: Sequence[Job],
    prepared: Sequence[Prepared],
    window: np.ndarray,
) -> History:
    """Steps 5 and 7. One pair of models serves all offsets, so a class means the same in each."""
    settings, model, count = run.settings, run.settings.model, jobs[0].azimuths
    data = WindowedVolumeDataModule(
        [layer.attributes for layer in prepared],
        np.stack([job.shared_spans(window) for job in jobs]),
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
    model, rate = settings.model, settings.trainer.learning_rate
    offered = {"features": azimuths, "classes": model.classes, "learning_rate": rate}
    return new_model(model, VectorQuantizer, settings.seed, offered)
