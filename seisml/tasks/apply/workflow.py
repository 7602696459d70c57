"""Tries the user's network on one block, and then runs it over the survey."""

from seisml.engine.stores import Split, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.apply import apply_report
from seisml.qc.views import Views
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.stages.user_network import UserNetwork
from seisml.tasks.apply.settings import ApplySettings


def perform(run: Run[ApplySettings]) -> Report:
    survey = run.survey
    planes = [survey.plane(volume) for volume in survey.volumes]
    statistics = measure_survey(run, planes, fewest=1)
    require_data([statistics])
    network = UserNetwork(run, statistics)
    probed = network.probe()

    traces, count = OutputTraces(survey, [planes]), probed.channels
    names = ["output"] if count == 1 else [f"output_{k + 1}" for k in range(count)]
    files = Split([run.writer(f"{name}.sgy", traces) for name in names])
    views = Views(survey, statistics.spans.values)
    views.capture("input", statistics.planes[0])
    network.apply(Tee(files, views.sink("outputs")))
    return apply_report(network.name, names, probed.seam, network.halo, views, run.warnings)
