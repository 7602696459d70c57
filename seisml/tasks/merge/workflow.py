"""The flow of Li et al.: prepare each survey, tie them, sum them by their quality, and enhance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seisml.engine.stores import Scaled, Sink, Tee
from seisml.io.mosaic import Mosaic, continuing_pairs
from seisml.ops.survey_weights import BandWeights
from seisml.ops.tie.overlaps import TimeWindows
from seisml.qc.report import Report
from seisml.qc.reports.merge import Results, merge_report
from seisml.qc.views import Views
from seisml.stages.inputs import short_names
from seisml.stages.merging.coverage import CoverageWeights, full_fold
from seisml.stages.merging.edges import edge_views
from seisml.stages.merging.outputs import MergeOutputs
from seisml.stages.merging.placing import place_surveys
from seisml.stages.merging.stacking import Stacking
from seisml.stages.merging.summing import Summing
from seisml.stages.merging.tying import Tied, survey_gains, tie_surveys, tying_links
from seisml.stages.merging.wavelets import Overlaps
from seisml.stages.refinement import Refinement
from seisml.stages.run import Run
from seisml.stages.steps.chain import require_settings, run_steps
from seisml.stages.steps.job import Job
from seisml.stages.steps.step_qc import StepLog
from seisml.tasks.merge.settings import MergeSettings, which_part


def perform(run: Run[MergeSettings]) -> Report:
    """Places the surveys on one grid, ties them, sums them, enhances the sum, and reports."""
    mosaic, settings, step_log = run.survey, run.settings, StepLog()
    assert isinstance(mosaic, Mosaic)
    require_settings(settings, (*settings.prepare, *settings.steps))
    names = short_names([part.volumes[0].path for part in mosaic.parts])
    reference = which_part("reference", settings.reference, mosaic.parts)
    folds = [full_fold(settings.coverage, mosaic.parts, k) for k in range(len(names))]
    outputs = MergeOutputs(run, mosaic, names)

    placed, nodes = place_surveys(run, mosaic, names, step_log), run.nodes(0)
    coverage = CoverageWeights.of(mosaic, folds, placed.spans, settings.coverage.taper, nodes)

    links = tying_links(run, placed.volumes, coverage, names)
    edges = edge_views(run, placed, links)
    overlaps = Overlaps(run, coverage, links, reference, TimeWindows(nodes))
    volumes, tied = tie_surveys(overlaps, placed.volumes)
    parts = [] if settings.tie.gains else continuing_pairs(mosaic)
    run.warnings += [
        f"{names[a]} and {names[b]} continue each other as parts of one survey, so they keep their "
        "levels. Set tie.gains if they should not."
        for a, b in parts
    ]
    gains, scale = survey_gains(settings.tie.gains, placed, tied, parts)

    views = Views(mosaic, placed.spans, browsed=("plain", "final"))
    surveys = Summing(run, volumes, gains, coverage, nodes, outputs.intermediate(views, scale))
    final = outputs.final(views)
    merged = run.engine.store(length=nodes.samples) if settings.steps else None
    shown = Scaled(Tee(views.sink("merged"), edges.sink("after")), 1 / scale)
    recipe = _sum_as_published if settings.method == "semblance" else _stack_by_noise
    summed = recipe(surveys, tied, Tee(merged or Scaled(final, 1 / scale), shown))
    run.engine.release(volumes)

    if merged:
        job = Job(run, merged, scale, placed.spans, nodes, lambda: outputs.traces)
        run_steps(job, settings.steps, final, step_log)

    results = Results(
        run,
        names,
        tied=replace(tied, gains=gains * placed.scales / scale),
        weights=outputs.write_weights(summed.shares),
        noise=summed.noise,
        views=views,
        edges=edges,
        step_log=step_log,
        refinement=summed.refinement,
        bands=summed.bands,
    )
    return merge_report(results, outputs.amplitudes.finish())


class _Summed(NamedTuple):
    """Each survey's share at each trace, the share of noise in their detail, and the method."""

    shares: np.ndarray
    noise: float
    refinement: Refinement = Refinement()
    bands: BandWeights | None = None


def _sum_as_published(surveys: Summing, _: Tied, sink: Sink) -> _Summed:
    """Sums the surveys by their semblance, and smooths the sum along the dips."""
    return _Summed(*surveys.into(sink))


def _stack_by_noise(surveys: Summing, tied: Tied, sink: Sink) -> _Summed:
    """Validates the weighted stack in the overlaps, and then weighs, filters and corrects."""
    stacking = Stacking(surveys, tied.overlaps, tied.after, tied.shared)
    refinement = stacking.cross_validate()
    shares = stacking.into(sink, refinement)
    if "semblance" in surveys.run.settings.save:
        surveys.save_semblance()
    return _Summed(shares, float(tied.after.floors.mean()), refinement, stacking.bands)
