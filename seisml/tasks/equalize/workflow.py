"""Matches each monitor to the base, then measures the time shifts that remain."""

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Findings
from seisml.qc.reports.matching import Words
from seisml.stages.inputs import short_names
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_all
from seisml.stages.matching.result import Outcome
from seisml.stages.matching.time_shifts import Products
from seisml.stages.run import Run
from seisml.stages.statistics import require_data, take_census
from seisml.tasks.equalize.settings import EqualizeSettings


def perform(run: Run[EqualizeSettings]) -> Findings:
    survey, settings = run.survey, run.settings
    if not settings.base or not settings.monitor:
        raise InputError("task=equalize needs two surveys. Set both base= and monitor=.")
    planes = [survey.plane(volume) for volume in survey.volumes]
    names = dict(enumerate(short_names([volume.path for volume in survey.volumes[1:]]), start=1))
    pairing = Pairing(run)
    products = {
        name: Products(
            run, OutputTraces(survey, [[planes[k]]]), f"{name}/" if len(names) > 1 else ""
        )
        for k, name in names.items()
        if run.infers
    }
    census = take_census(run.engine, planes, survey.axis.count)
    require_data([census])

    def deliver(outcome: Outcome, matched: Store) -> None:
        products[outcome.pair.name].write(outcome, matched)

    words = Words("Time-lapse equalization", "base", "monitor")
    return match_all(run, pairing.pairs(census, 0, names), words, deliver)
