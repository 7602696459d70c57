"""Splits gathers into primaries and multiples."""

from seisml.io.segy.gathers import Gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.demultiple import FEWEST_OFFSETS
from seisml.qc.report import Findings
from seisml.stages.run import Run
from seisml.stages.steps.chain import run_steps
from seisml.stages.steps.job import open_job
from seisml.stages.steps.step_qc import Trail
from seisml.tasks.demultiple.settings import DemultipleSettings


def perform(run: Run[DemultipleSettings]) -> Findings:
    (_, cut), gathers = run.settings.radon.require(), Gathers(run.survey.volumes[0])
    offset = run.settings.radon.reference or gathers.largest_offset(FEWEST_OFFSETS)
    output_traces = OutputTraces(run.survey, [[plane] for plane in gathers.planes])
    primaries, multiples = (
        run.writer(f"{name}.sgy", output_traces) for name in ("primaries", "multiples")
    )
    job, trail, axis = open_job(run, has_members=True), Trail(), run.survey.axis
    run_steps(job, ["demultiple"], primaries, trail, removed=multiples)
    verdict = (
        f"Events with over {cut:g} {axis.unit} of moveout at offset {offset:g} were removed as "
        f"multiples. They held {trail.metrics[0]['energy_share']:.0%} of the energy."
    )
    metrics = {"period": job.nodes.period * axis.interval, "steps": trail.metrics}
    return Findings(
        "Demultiple", verdict, trail.numbers, trail.pictures, metrics, browsers=trail.browsers
    )
