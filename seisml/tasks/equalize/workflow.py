"""Matches each monitor to the base, then measures the time shifts that remain."""

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.matching import Labels
from seisml.stages.inputs import short_names
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_all
from seisml.stages.matching.result import MatchResult
from seisml.stages.matching.time_shifts import Outputs
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.tasks.equalize.settings import EqualizeSettings


def perform(run: Run[EqualizeSettings]) -> Report:
    survey, settings = run.survey, run.settings
    if not settings.base or not settings.monitor:
        raise InputError("task=equalize needs two surveys. Set both base= and monitor=.")
    planes = [survey.plane(volume) for volume in survey.volumes]
    names = dict(enumerate(short_names([volume.path for volume in survey.volumes[1:]]), start=1))
    pairing = Pairing(run)
    outputs = {
        name: Outputs(
            run, OutputTraces(survey, [[planes[k]]]), f"{name}/" if len(names) > 1 else ""
        )
        for k, name in names.items()
        if run.infers
    }
    statistics = measure_survey(run.engine, planes, survey.axis.count)
    require_data([statistics])

    def deliver(result: MatchResult, matched: Store) -> None:
        outputs[result.pair.name].write(result, matched)

    labels = Labels("Time-lapse equalization", "base", "monitor")
    return match_all(run, pairing.pairs(statistics, 0, names), labels, deliver)
