"""Applies a chain of steps to one image, and reports what each did."""

from seisml.engine.stores import Scaled, Sink, Split, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.stages.inputs import short_names
from seisml.stages.run import Run
from seisml.stages.steps.chain import require_settings, run_steps
from seisml.stages.steps.horizon import HorizonAmplitudes
from seisml.stages.steps.job import Job, open_job
from seisml.stages.steps.settings import PARTITION_STEPS
from seisml.stages.steps.step_qc import StepLog
from seisml.tasks.enhance.settings import EnhanceSettings


def perform(run: Run[EnhanceSettings]) -> Report:
    steps, step_log, amplitudes = run.settings.steps, StepLog(), HorizonAmplitudes(run)
    require_settings(run.settings, steps)
    job = open_job(run, steps[0] in PARTITION_STEPS)
    run_steps(
        job, steps, Tee(*[_output(job)] if run.infers else [], amplitudes.sink("after")), step_log
    )
    floats = 8 * max(job.partitions, 1) * job.nodes.samples
    for tile in run.engine.tiles("Horizon", 0, floats) if run.settings.horizon else ():
        tile.write(Scaled(amplitudes.sink("before"), 1 / job.scale), tile.read(job.source))
    metrics = {"period": job.nodes.period * run.survey.axis.interval, "steps": step_log.metrics}
    verdict = f"{'; '.join(step_log.sentences) or 'Done: ' + ', '.join(steps)}."
    pictures = step_log.pictures + amplitudes.finish()
    return Report(
        "Enhanced image",
        verdict,
        step_log.numbers,
        pictures,
        metrics,
        browsers=step_log.browsers,
        objective=next((refinement.objective for refinement in job.refinements.values()), None),
    )


def _output(job: Job) -> Sink:
    run, survey = job.run, job.run.survey
    if not job.partitions or "stack" in run.settings.steps:
        return run.writer("enhanced.sgy", job.output_traces())
    if job.gathers:
        return run.writer(
            "enhanced.sgy", OutputTraces(survey, [[plane] for plane in job.gathers.planes])
        )
    names = short_names([volume.path for volume in survey.volumes])
    output_traces = (OutputTraces(survey, [[survey.plane(volume)]]) for volume in survey.volumes)
    return Split(
        [run.writer(f"enhanced/{n}.sgy", r) for n, r in zip(names, output_traces, strict=True)]
    )
