"""Matches each monitor to the base, and measures the time shifts and the change that remain."""

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.matching import Labels
from seisml.stages.change.detecting import ChangeFiles, detect_change
from seisml.stages.inputs import short_names
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_all
from seisml.stages.matching.result import MatchResult
from seisml.stages.matching.time_shifts import Outputs
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.tasks.equalize.settings import EqualizeSettings
from seisml.training.tracker import Tracker


def perform(run: Run[EqualizeSettings]) -> Report:
    survey, settings = run.survey, run.settings
    if not settings.base or not settings.monitor:
        raise InputError("task=equalize needs two surveys. Set both base= and monitor=.")
    planes = [survey.plane(volume) for volume in survey.volumes]
    names = dict(enumerate(short_names([volume.path for volume in survey.volumes[1:]]), start=1))
    pairing = Pairing(run)
    detects, several = settings.change.method != "none", len(names) > 1
    places = {
        name: (OutputTraces(survey, [[planes[k]]]), f"{name}/" * several)
        for k, name in names.items()
        if run.infers
    }
    outputs = {name: Outputs(run, *place) for name, place in places.items()}
    changes = {name: ChangeFiles(run, *place) for name, place in places.items() if detects}
    statistics = measure_survey(run, planes)
    require_data([statistics])

    def deliver(result: MatchResult, matched: Store, tracker: Tracker | None) -> None:
        name = result.pair.name
        if run.infers:
            outputs[name].write(result, matched)
        if detects:
            model = f"change_{list(names.values()).index(name) + 1}" if several else "change"
            detect_change(run, tracker, model, result, matched, changes.get(name))

    labels = Labels("Time-lapse equalization", "base", "monitor")
    pairs = pairing.pairs(statistics, 0, names)
    return match_all(run, pairs, labels, deliver, run.infers or settings.learns_change)
