"""Trains the quantizer and the perceptron of Huck et al. on the stacks' attributes."""

from collections.abc import Sequence

import numpy as np

from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.qc.training import History
from seisml.stages.run import Run
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared
from seisml.stages.stacking.settings import StackingSettings
from seisml.training.building import new_model
from seisml.training.tracker import Tracker


def learn_classes(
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
