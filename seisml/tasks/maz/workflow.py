"""The flow of Huck et al., from azimuth stacks to one weighted stack."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seisml.data.cutting import Windows
from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.qc.browser import before_and_after
from seisml.qc.measures import Totals
from seisml.qc.report import Report
from seisml.qc.reports.maz import Results, maz_report
from seisml.qc.views import Views
from seisml.stages.dips import Steering
from seisml.stages.refining.judging import Trials, judged
from seisml.stages.refining.windows import trial_windows
from seisml.stages.run import Run
from seisml.stages.stacking.filtering import finish_stack
from seisml.stages.stacking.job import Job, Lengths
from seisml.stages.stacking.layers import Layers, find_layers
from seisml.stages.stacking.outputs import Outputs
from seisml.stages.stacking.preparation import prepare
from seisml.stages.stacking.probe import probed_traces
from seisml.stages.stacking.scaling import find_scaling
from seisml.stages.statistics import measure_noise_length, measure_survey, require_data
from seisml.stages.tracking import tracking
from seisml.tasks.maz.settings import MazSettings


def perform(run: Run[MazSettings]) -> Report:
    engine, samples = run.engine, run.survey.axis.count
    layers = find_layers(run.survey, run.settings.inputs, run.settings.offsets)
    _require_same_azimuths(run, layers.names)
    if run.settings.needs_lightning:
        from seisml.stages.stacking import learning, weighting
    if run.trains and run.settings.segments:  # a wrong argument stops the run before its work
        learning.new_quantizer(run.settings, len(layers.names))
    uses_window = run.trains or "maps" in run.settings.save
    window = run.window(run.settings.window if uses_window else WindowSettings()).spans
    layer_statistics = [
        measure_survey(engine, layers.classes[k].planes, samples) for k in _each(run, layers)
    ]
    require_data(layer_statistics)

    scaling = find_scaling(run, layer_statistics)
    nodes = run.nodes(scaling.period)
    lengths, steering = Lengths.of(run, nodes.period), Steering(run, nodes, run.settings.dips)
    compared = [
        kind if layers.form == "stacks" else f"offset_{kind}" for kind in ("plain", "stack")
    ]
    views = Views(run.survey, layer_statistics[layers.shown].spans.values, browsed=compared)
    outputs, totals = Outputs(run, layers, views, scaling.scale, window), Totals()
    methods = run.settings.methods(is_prestack=layers.form != "stacks")
    noise_length = run.settings.noise_length or measure_noise_length(
        layer_statistics[layers.shown], scaling.gains, nodes
    )
    shared = scaling.gains, nodes, lengths, steering, outputs, totals
    jobs = [
        Job(run, k, layer_statistics[k], *shared, probed, methods, noise_length, scaling.related)
        for k, probed in enumerate(probed_traces(layer_statistics))
    ]

    with tracking(run) as tracker:
        windows = _trial_windows(jobs, window)
        prepared = [prepare(jobs[k], windows) for k in _each(run, layers)]
        classes, network, trials = None, None, Trials()
        if run.settings.segments:
            classes = learning.learn_classes(run, tracker, jobs, prepared, window)
        if methods.stack == "learned":
            network = learning.adapt_network(jobs[0], tracker, windows)
        if methods.stack != "segments":
            trials = judged(run, jobs[0].flow, windows, network, run.settings.network.trust)
        del windows
        for k in _each(run, layers) if run.infers else ():
            segmenter = weighting.Segmenter(jobs[k], classes.uvq, classes.mlp) if classes else None
            # The probabilities are many volumes, for which the network's tiles have no room.
            if segmenter and (not trials.trust or "probabilities" in run.settings.save):
                weighting.stack_by_class(prepared[k], segmenter)
                segmenter = None
            finish_stack(prepared[k], trials.model, trials.trust, segmenter)
            prepared[k].release()
        if run.infers:
            outputs.finish()
        report = maz_report(Results(jobs[0], layers, scaling, views, classes, trials))
        if tracker:
            tracker.loggers.log_report(report)
    return replace(report, browsers=before_and_after(views, *compared)) if run.infers else report


def _trial_windows(jobs: list[Job], window: np.ndarray) -> Windows | None:
    """Where each azimuth will be predicted from the others."""
    job = jobs[0]
    if job.methods.stack == "segments":
        return None
    spans = np.stack([own.shared_spans(window, at_nodes=False) for own in jobs])
    windows = trial_windows(
        job.run, [], spans, job.flow, job.azimuths, job.methods.stack == "learned"
    )
    if windows:
        windows.expect(job.azimuths)
    return windows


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
