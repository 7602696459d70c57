"""The flow of Priezzhev and Manral: learn typical sub-cubes, then classify every one."""

from seisml.engine.stores import Tee
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.facies import Results, facies_report
from seisml.qc.views import Views
from seisml.stages.classification import outputs
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.learning import learn, learned
from seisml.stages.classification.mapping import classify, describe, usual_distances
from seisml.stages.classification.mispicks import find_mispicks
from seisml.stages.classification.neighbours import Patches, class_probabilities, judge_neighbours
from seisml.stages.classification.wells import wells_in_layer
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.stages.tracking import tracking
from seisml.tasks.facies.settings import FaciesSettings


def perform(run: Run[FaciesSettings]) -> Report:
    settings, survey = run.settings, run.survey
    if [settings.window.top, settings.window.base, settings.window.length].count(None) > 1:
        raise InputError(
            "task=facies needs a layer. Set window.top, and window.base or window.length."
        )
    planes = [survey.plane(volume) for volume in survey.volumes]
    window = run.window(settings.window)
    strips = Tee(run.writer("facies.sgy", OutputTraces(survey, [planes]))) if run.infers else Tee()
    statistics = measure_survey(run, planes, fewest=1)
    require_data([statistics])
    layer = Layer(run, window, statistics)
    mispicks = find_mispicks(run, window, statistics)
    wells = wells_in_layer(run, layer)
    patches = Patches(run, layer)

    with tracking(run) as tracker:
        history = learn(run, tracker, layer, wells, patches) if tracker else {}
        model = learned(run)
        if run.trains:
            run.checkpoint.fitted["distances"] = usual_distances(model, layer, settings.measure)
        classes = describe(model, run.checkpoint.fitted["names"], layer, settings.measure)
        maps, views = (
            None,
            Views(survey, window.spans[None] * layer.live[..., None], sections_only=True),
        )
        votes = judge_neighbours(run, patches)
        if run.infers:
            probabilities = class_probabilities(run, layer, votes) if votes else None
            usual = run.checkpoint.fitted.get("distances", ())
            maps = classify(model, layer, settings.measure, probabilities, usual)
            outputs.write_strips(run, layer, maps, Tee(strips, views.sink("strips")))
            outputs.write_maps(run, layer, maps, mispicks)
            views.capture("input", statistics.planes[0])
            if wells:
                outputs.write_wells(run, wells, classes, maps)
        rows = outputs.class_rows(run, classes, maps)
        outputs.write_classes(run, layer, classes, rows)
        found = classes, rows, maps, wells, views, history, patches.continuity(), mispicks, votes
        report = facies_report(Results(run, layer, *found))
        if tracker:
            tracker.loggers.log_report(report)
    return report
