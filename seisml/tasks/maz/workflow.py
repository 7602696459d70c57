"""The flow of Huck et al., from azimuth stacks to one weighted stack."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.qc.browser import before_and_after
from seisml.qc.measures import Tally
from seisml.qc.report import Findings
from seisml.qc.views import Views
from seisml.tasks.census import require_data, take_census
from seisml.tasks.maz.findings import Evidence, findings
from seisml.tasks.maz.job import Job, Lengths
from seisml.tasks.maz.layers import Layers, find_layers
from seisml.tasks.maz.preparation import Prepared, prepare
from seisml.tasks.maz.probe import probed_traces
from seisml.tasks.maz.products import Products
from seisml.tasks.maz.scaling import find_scaling
from seisml.tasks.maz.settings import MazSettings
from seisml.tasks.maz.stacking import stack
from seisml.tasks.run import Run
from seisml.tasks.steering import Steering
from seisml.tasks.training import History, Tracker, tracking


def perform(run: Run[MazSettings]) -> Findings:
    engine, samples = run.engine, run.survey.axis.count
    layers = find_layers(run.survey, run.settings)
    _require_same_azimuths(run, layers.names)
    uses_window = run.trains or "maps" in run.settings.save
    window = run.window(run.settings.window if uses_window else WindowSettings()).spans
    censuses = [take_census(engine, layers.classes[k].planes, samples) for k in _each(run, layers)]
    require_data(censuses)

    scaling = find_scaling(run, censuses)
    nodes = run.nodes(scaling.period)
    lengths, steering = Lengths.of(run, nodes.period), Steering(run, nodes, run.settings.dips)
    compared = [
        kind if layers.form == "stacks" else f"offset_{kind}" for kind in ("plain", "stack")
    ]
    views = Views(run.survey, censuses[layers.shown].spans.values, browsed=compared)
    products, tally = Products(run, layers, views, scaling.scale, window), Tally()
    jobs = [
        Job(run, k, censuses[k], scaling.gains, nodes, lengths, steering, products, tally, probed)
        for k, probed in enumerate(probed_traces(censuses))
    ]

    with tracking(run) as tracker:
        prepared: dict[int, Prepared] = {}
        history: History = {}
        if tracker:
            prepared = {k: prepare(jobs[k]) for k in _each(run, layers)}
            history = _train(run, tracker, jobs, list(prepared.values()), window)
        # Read back from the checkpoint, so that `run` and `infer` apply the very same models.
        uvq = run.checkpoint.model("uvq", VectorQuantizer, engine.device)
        mlp = run.checkpoint.model("mlp", SegmentMLP, engine.device)
        if run.infers:
            for k in _each(run, layers):
                stack(jobs[k], prepared.pop(k) if tracker else prepare(jobs[k]), uvq, mlp)
            products.finish()
        found = findings(Evidence(jobs[0], layers, scaling, views, uvq.codebook.cpu(), history))
        if tracker:
            tracker.findings(found)
    return replace(found, browsers=before_and_after(views, *compared)) if run.infers else found


def _each(run: Run[MazSettings], layers: Layers) -> Iterator[int]:
    """The layers' numbers, with progress labelled by offset."""
    for number, layer in enumerate(layers.classes):
        if layers.form != "stacks":
            run.engine.progress.announce(
                f"offset {layer.offset:g}, {number + 1} of {len(layers.classes)}"
            )
        yield number
    run.engine.progress.announce("")


def _require_same_azimuths(run: Run[MazSettings], names: list[str]) -> None:
    if trained := run.checkpoint.other_inputs("azimuths", names):
        raise InputError(
            f"{run.checkpoint.path} was trained on {len(trained)} azimuths ({', '.join(trained)}), "
            f"and the inputs are {', '.join(names)}. Give as many, in that order, or train again."
        )


def _train(
    run: Run[MazSettings],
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
    uvq = VectorQuantizer(count, model.classes, rate, settings.seed)
    history = tracker.fit("uvq", uvq, data)
    mlp = SegmentMLP(count, model.classes, model.hidden, model.smoothing, rate, settings.seed)
    mlp.follow(uvq)
    return history | tracker.fit("mlp", mlp, data)
