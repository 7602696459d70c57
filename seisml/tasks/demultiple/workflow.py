"""Splits gathers into primaries and multiples."""

from seisml.io.segy.gathers import Gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.demultiple import FEWEST_OFFSETS
from seisml.qc.report import Report
from seisml.stages.run import Run
from seisml.stages.steps.chain import run_steps
from seisml.stages.steps.job import open_job
from seisml.stages.steps.step_qc import StepLog
from seisml.tasks.demultiple.settings import DemultipleSettings


def perform(run: Run[DemultipleSettings]) -> Report:
    (_, cut), gathers = run.settings.radon.require(), Gathers(run.survey.volumes[0])
    offset = run.settings.radon.reference or gathers.largest_offset(FEWEST_OFFSETS)
    output_traces = OutputTraces(run.survey, [[plane] for plane in gathers.planes])
    primaries, multiples = (
        run.writer(f"{name}.sgy", output_traces) for name in ("primaries", "multiples")
    )
    job, step_log, axis = open_job(run, has_partitions=True), StepLog(), run.survey.axis
    run_steps(job, ["demultiple"], primaries, step_log, removed=multiples)
    verdict = (
        f"Events with over {cut:g} {axis.unit} of moveout at offset {offset:g} were removed as "
        f"multiples. They held {step_log.metrics[0]['energy_share']:.0%} of the energy."
    )
    if job.left_out:
        verdict = (
            "Nothing was removed: the multiples that were found are not in held-out offsets, so "
            "they are noise or lie outside radon.moveout. radon.judge=false removes them anyway."
        )
    metrics = {"period": job.nodes.period * axis.interval, "steps": step_log.metrics}
    return Report(
        "Demultiple",
        verdict,
        step_log.numbers,
        step_log.pictures,
        metrics,
        browsers=step_log.browsers,
    )
