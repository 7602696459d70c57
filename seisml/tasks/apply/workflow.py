"""Tries the user's network on one block, and then runs it over the survey."""

from seisml.engine.stores import Split, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.apply import apply_report
from seisml.qc.views import Views
from seisml.stages.own_network import OwnNetwork
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.tasks.apply.settings import ApplySettings


def perform(run: Run[ApplySettings]) -> Report:
    survey, settings = run.survey, run.settings
    planes = [survey.plane(volume) for volume in survey.volumes]
    statistics = measure_survey(run.engine, planes, survey.axis.count, fewest=1)
    require_data([statistics])
    network = OwnNetwork(run, statistics, settings.halo, settings.multiple)
    trial = network.try_out()

    traces, count = OutputTraces(survey, [planes]), trial.channels
    names = ["output"] if count == 1 else [f"output_{k + 1}" for k in range(count)]
    files = Split([run.writer(f"{name}.sgy", traces) for name in names])
    views = Views(survey, statistics.spans.values)
    views.capture("input", planes[0])
    network.apply(settings.floats or trial.floats, Tee(files, views.sink("outputs")))
    return apply_report(network.name, names, trial.seam, settings.halo, views, run.warnings)
