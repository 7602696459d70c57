"""Runs steps one after another."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from seisml.engine.stores import MemoryStore, Scaled, Sink, Source, Store
from seisml.errors import InputError
from seisml.io.paths import open_input
from seisml.io.stores.mdio import is_mdio
from seisml.ops.spans import span_mask
from seisml.plugins import load_plugin
from seisml.qc.browser import before_and_after
from seisml.qc.views import Views
from seisml.stages.steps import partitions, spectral, structural
from seisml.stages.steps.denoising import denoise
from seisml.stages.steps.footprint import footprint
from seisml.stages.steps.job import Blocks, Job, Step
from seisml.stages.steps.step_qc import Kind, StepLog, StepQC

_KINDS = {
    "demultiple": Kind(
        partitions.demultiple, "a higher radon.cut or radon.sparsity", keeps_partitions=True
    ),
    "align": Kind(partitions.align, keeps_partitions=True),
    "stack": Kind(partitions.stack, shown=False),
    "footprint": Kind(footprint),
    "denoise": Kind(denoise, "steps=[smooth]"),
    "dip_median": Kind(structural.dip_median, "a smaller median.radius"),
    "smooth": Kind(structural.smooth, "a smaller smooth.radius"),
    "selective_stack": Kind(structural.selective_stack, "a wider selective.tolerance"),
    "dip_parts": Kind(structural.dip_parts, shown=False),
    "q": Kind(spectral.q, spectra=True),
    "bandwidth": Kind(spectral.bandwidth, spectra=True),
}


def require_settings(settings: Any, steps: Sequence[str]) -> None:
    """Checks the `settings` that `steps` need, so that a late one does not fail after hours."""
    if "q" in steps:
        spectral.require_q(settings)
    if "demultiple" in steps:
        settings.radon.require()
    for step in steps:
        _kind(step)
    for name in (
        settings.guide,
        settings.q.start,
        settings.q.velocity,
        *settings.selective.horizons,
    ):
        if isinstance(name, str) and not is_mdio(Path(name)):
            with open_input(Path(name)):
                pass


def run_steps(
    job: Job,
    steps: Sequence[str],
    sink: Sink,
    step_log: StepLog,
    label: str = "",
    removed: Sink | None = None,
) -> None:
    """Runs steps in turn over the whole survey.

    Args:
        job: The run's settings, grid and scale.
        steps: Their names.
        sink: Takes the result, on the input's scale.
        step_log: Takes what each step did.
        label: The start of each step's title in the report.
        removed: Takes what the last step removed, if it is given.
    """
    run, engine, samples = job.run, job.run.engine, job.nodes.samples
    window, source = MemoryStore(run.window(run.settings.window).spans), job.source
    stores: list[Store] = []
    ends = Views(run.survey, job.spans, browsed=("Before", "After"))
    for number, name in enumerate(steps, start=1):
        kind, last = _kind(name), number == len(steps)
        if not last:
            stores.append(engine.store(*[job.partitions] * kind.keeps_partitions, length=samples))
        step_qc = StepQC(job, name, kind, ends if number == 1 else None, ends if last else None)
        for tile, before, after in kind.function(job, source):
            after = before.where(span_mask(tile.read(window), samples) == 0, after)
            tile.write(Scaled(sink, 1 / job.scale) if last else stores[-1], after)
            if removed and last:
                tile.write(Scaled(removed, 1 / job.scale), before - after)
            step_qc.measure(tile, before, after)
        if len(stores) > 1 or (last and stores):
            engine.release(stores.pop(0))
        source = stores[-1] if stores else source
        step_qc.add_to_log(step_log, f"{label}Step {number}")
    step_log.browsers = before_and_after(
        ends, "Before", "After", "stack" if job.partitions else "result"
    )


def _kind(name: str) -> Kind:
    return _KINDS.get(name) or Kind(_user_step(name, load_plugin(name)))


def _user_step(name: str, function: Callable[[Tensor], Tensor]) -> Step:
    """A user's function of (inline, crossline, sample), whose `halo` is 0 unless it says more."""

    def step(job: Job, source: Source) -> Blocks:
        halo = getattr(function, "halo", 0)
        for tile in job.run.engine.tiles(name, halo, 12 * job.nodes.samples):
            volume = tile.read(source)
            result = function(volume / job.scale)
            if not isinstance(result, Tensor) or result.shape != volume.shape:
                raise InputError(f"The step {name} must return a tensor shaped like its input.")
            yield tile, volume, result.to(volume) * job.scale

    return step
