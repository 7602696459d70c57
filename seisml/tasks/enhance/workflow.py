"""Applies a chain of steps to one image, and reports what each did."""

from seisml.engine.stores import Scaled, Sink, Split, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.stages.inputs import short_names
from seisml.stages.run import Run
from seisml.stages.steps.chain import require_settings, run_steps
from seisml.stages.steps.footprint import require_area
from seisml.stages.steps.horizon import HorizonAmplitudes
from seisml.stages.steps.job import Job, open_job
from seisml.stages.steps.step_qc import StepLog
from seisml.tasks.enhance.settings import EnhanceSettings


def perform(run: Run[EnhanceSettings]) -> Report:
    steps, step_log, amplitudes = run.settings.steps, StepLog(), HorizonAmplitudes(run)
    require_settings(run.settings, steps)
    if not steps:
        return _map_alone(run, amplitudes)
    if "footprint" in steps:
        require_area(run)
    job = open_job(run, run.settings.takes_partitions)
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


def _map_alone(run: Run[EnhanceSettings], amplitudes: HorizonAmplitudes) -> Report:
    """Maps any volume as it is, such as a change of velocity, so nothing is screened out."""
    plane = run.survey.plane(run.survey.volumes[0])
    sink = Tee(amplitudes.sink("amplitude"), amplitudes.sink("amplitude", signed=True))
    for tile in run.engine.tiles("Horizon", 0, 8 * run.survey.axis.count):
        tile.write(sink, tile.read(plane))
    verdict = "The input is mapped along the horizon, in the folder horizon. No volume is written."
    return Report("Map along a horizon", verdict, [], amplitudes.finish(), {})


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
