"""The flow of Li et al.: prepare each survey, tie them, sum them by their quality, and enhance."""

from dataclasses import replace

import numpy as np

from seisml.engine.stores import Scaled, Sink, Tee
from seisml.io.mosaic import Mosaic
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.overlap_spectra import TimeWindows
from seisml.qc.report import Report
from seisml.qc.reports.merge import Results, merge_report
from seisml.qc.views import Views
from seisml.stages.inputs import short_names
from seisml.stages.merging.coverage import CoverageWeights, full_fold
from seisml.stages.merging.edges import edge_views
from seisml.stages.merging.outputs import merge_sinks
from seisml.stages.merging.placing import place_surveys
from seisml.stages.merging.stacking import Stacking
from seisml.stages.merging.summing import Summing
from seisml.stages.merging.tying import tie_surveys, tying_links
from seisml.stages.merging.wavelets import Overlaps
from seisml.stages.refinement import Refinement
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
    output_traces = OutputTraces(mosaic, [mosaic.donors()], [0] if gathered else None)
    amplitudes, writer = HorizonAmplitudes(run), run.writer("stack.sgy", output_traces)

    volumes, spans, scales, powers = place_surveys(run, mosaic, names, step_log)
    nodes = run.nodes(0)
    coverage = CoverageWeights.of(mosaic, folds, spans, settings.coverage.taper, nodes)
    links = tying_links(run, volumes, coverage, names)
    edges = edge_views(run, volumes, spans, powers, links)
    volumes, tied = tie_surveys(
        Overlaps(run, coverage, links, reference, TimeWindows(nodes)), volumes
    )
    scale = scales[reference]
    if settings.tie.gains:
        scale /= settings.tie.gains[reference]
        gains = np.array(settings.tie.gains) * scale / scales
    else:
        loudness = tied.gains**2 * powers
        levels = np.sqrt([loudness[tied.groups == own].mean() for own in tied.groups])
        gains = tied.gains * levels[reference] / levels

    views = Views(mosaic, spans, browsed=("plain", "final"))
    sinks = merge_sinks(run, views, names, output_traces, amplitudes, scale)
    output: Sink = Tee(writer, views.sink("final"), amplitudes.sink("merged"))
    merged = engine.store(length=nodes.samples) if settings.steps else None
    shown = Scaled(Tee(views.sink("merged"), edges.sink("after")), 1 / scale)
    sink = Tee(merged or Scaled(output, 1 / scale), shown)
    summing, refinement, bands = (
        Summing(run, volumes, gains, coverage, nodes, sinks),
        Refinement(),
        None,
    )
    if settings.method == "semblance":
        shares, noise = summing.into(sink)
    else:
        stacking = Stacking(summing, tied.overlaps, tied.after)
        refinement, bands, noise = (
            stacking.cross_validate(),
            stacking.bands,
            float(tied.after.floors.mean()),
        )
        shares = stacking.into(sink, refinement)
        if "semblance" in settings.save:
            summing.save_semblance()
    engine.release(volumes)
    if merged:
        job = Job(run, merged, scale, spans, nodes, lambda: output_traces)
        run_steps(job, settings.steps, output, step_log)

    maps = {
        f"weight_{n}": np.where(shares.any(axis=0), own, np.nan)
        for n, own in zip(names, shares, strict=True)
    }
    run.write_maps(maps)
    tied = replace(tied, gains=gains * scales / scale)
    results = Results(run, names, tied, maps, noise, views, edges, step_log, refinement, bands)
    return merge_report(results, amplitudes.finish())
