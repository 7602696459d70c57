"""The flow of Li et al.: prepare each survey, tie them, sum them by semblance, and enhance."""

import numpy as np

from seisml.engine.stores import MemoryStore, Scaled, Sink, Tee
from seisml.io.geometry.grid import ABSENT
from seisml.io.mosaic import Mosaic
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.merge import Results, merge_report
from seisml.qc.views import Views
from seisml.stages.inputs import short_names
from seisml.stages.merging import ties
from seisml.stages.merging.alignment import align_surveys
from seisml.stages.merging.coverage import CoverageWeights, full_fold, tapered
from seisml.stages.merging.outputs import merge_sinks
from seisml.stages.merging.placing import place_surveys
from seisml.stages.merging.summing import Summing
from seisml.stages.merging.tying import Tied, rotate_surveys, tying_links
from seisml.stages.run import Run
from seisml.stages.steps.chain import require_settings, run_steps
from seisml.stages.steps.horizon import HorizonAmplitudes
from seisml.stages.steps.job import Job
from seisml.stages.steps.step_qc import StepLog
from seisml.tasks.merge.settings import MergeSettings, which_part


def perform(run: Run[MergeSettings]) -> Report:
    mosaic, settings, engine, step_log = run.survey, run.settings, run.engine, StepLog()
    assert isinstance(mosaic, Mosaic)
    require_settings(settings, (*settings.prepare, *settings.steps))
    names = short_names([part.volumes[0].path for part in mosaic.parts])
    reference = which_part("reference", settings.reference, mosaic.parts)
    folds = [full_fold(settings.coverage, mosaic.parts, k) for k in range(len(names))]
    gathered = any(volume.is_gathers for volume in mosaic.volumes)
    output_traces, amplitudes = (
        OutputTraces(mosaic, [mosaic.donors()], [0] if gathered else None),
        HorizonAmplitudes(run),
    )
    writer = run.writer("stack.sgy", output_traces)

    volumes, spans, scales, powers = place_surveys(run, mosaic, names, step_log)
    nodes = run.nodes(0)
    lateral = np.zeros((*spans.shape[:3], 1), np.float32)
    for k, (fold, placement) in enumerate(zip(folds, mosaic.placements, strict=True)):
        nearest = placement.nearest()
        share = np.where(nearest != ABSENT, fold.ravel()[nearest], 0)
        lateral[k, ..., 0] = tapered(share, spans[k, ..., 1] > 0, settings.coverage.taper)
    coverage_weights = CoverageWeights(
        MemoryStore(lateral), MemoryStore(spans), nodes.samples, nodes.period
    )

    links = tying_links(run, volumes, coverage_weights, names)
    labels = ties.groups(links, len(names))
    turns = np.zeros((2, len(names)))
    if settings.tie.phase:
        turns = ties.phases_and_shifts(links, labels, reference, nodes.period)
        volumes = rotate_surveys(run, volumes, coverage_weights, turns)
    residuals = np.zeros(len(names))
    if settings.tie.shifts and links:
        volumes, residuals = align_surveys(run, volumes, coverage_weights, nodes)
    scale = scales[reference]
    if settings.tie.gains:
        scale /= settings.tie.gains[reference]
        gains = np.array(settings.tie.gains) * scale / scales
    else:
        tied_by = links, labels, reference, nodes.period, engine.shape
        gains = engine.journal.once(lambda: ties.gains(volumes, *tied_by))
        levels = np.array([np.sqrt(np.mean((gains**2 * powers)[labels == own])) for own in labels])
        gains = gains * levels[reference] / levels

    views = Views(mosaic, spans, browsed=("plain", "final"))
    sinks = merge_sinks(run, views, names, output_traces, amplitudes, scale)
    output: Sink = Tee(writer, views.sink("final"), amplitudes.sink("merged"))
    merged = engine.store(length=nodes.samples) if settings.steps else None
    shown = Scaled(views.sink("merged"), 1 / scale)
    summing = Summing(run, volumes, gains, coverage_weights, nodes, sinks)
    shares, noise = summing.into(Tee(merged or Scaled(output, 1 / scale), shown))
    engine.release(volumes)
    if merged:
        run_steps(
            Job(run, merged, scale, spans, nodes, lambda: output_traces),
            settings.steps,
            output,
            step_log,
        )
    maps = {
        f"weight_{n}": np.where(shares.any(axis=0), own, np.nan)
        for n, own in zip(names, shares, strict=True)
    }
    run.write_maps(maps)
    tied = Tied(gains * scales / scale, turns[0], turns[1], residuals, links, labels)
    return merge_report(
        Results(run, names, tied, maps, noise, views, step_log), amplitudes.finish()
    )
