"""Runs steps one after another, and keeps what each did for the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from seisml.engine.stores import MemoryStore, Scaled, Sink, Source, Store, Tee
from seisml.errors import InputError
from seisml.ops.spans import span_mask
from seisml.qc import charts, figures, gathers
from seisml.qc.browser import Browser, before_and_after
from seisml.qc.measures import Removal, Tally
from seisml.qc.report import Picture
from seisml.qc.views import Views
from seisml.tasks.plugins import load_plugin
from seisml.tasks.steps import members, spectral, structural
from seisml.tasks.steps.job import Blocks, Job, Step

_HIGH_LEAKAGE = 0.15


@dataclass(frozen=True)
class _Kind:
    """`milder` is the advice for a step that should only remove noise, if it takes signal too."""

    function: Step
    milder: str = ""
    shown: bool = True
    spectra: bool = False


_KINDS = {
    "demultiple": _Kind(members.demultiple, "a higher radon.cut or radon.sparsity"),
    "align": _Kind(members.align),
    "stack": _Kind(members.stack, shown=False),
    "dip_median": _Kind(structural.dip_median, "a smaller median.radius"),
    "smooth": _Kind(structural.smooth, "a smaller smooth.radius"),
    "selective_stack": _Kind(structural.selective_stack, "a wider selective.tolerance"),
    "dip_parts": _Kind(structural.dip_parts, shown=False),
    "q": _Kind(spectral.q, spectra=True),
    "bandwidth": _Kind(spectral.bandwidth, spectra=True),
}


@dataclass
class Trail:
    """What the steps did."""

    sentences: list[str] = field(default_factory=list)
    numbers: list[tuple[str, str]] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    metrics: list[dict[str, Any]] = field(default_factory=list)
    browsers: list[Browser] = field(default_factory=list)


def require_settings(settings: Any, steps: Sequence[str]) -> None:
    """What a late step lacks must not turn up after hours of the early ones."""
    if "q" in steps:
        spectral.require_q(settings)
    if "demultiple" in steps:
        settings.radon.require()
    for step in steps:
        _kind(step)


def run_steps(
    job: Job,
    steps: Sequence[str],
    sink: Sink,
    trail: Trail,
    label: str = "",
    removed: Sink | None = None,
) -> None:
    """The result goes to `sink`, and what the last step took to `removed`, on the input's scale."""
    run, engine, samples = job.run, job.run.engine, job.nodes.samples
    window = MemoryStore(run.window(run.settings.window).spans)
    source: Source = job.source
    stores: list[Store] = []
    ends = Views(run.survey, job.spans, browsed=("0", "1"))
    for number, name in enumerate(steps, start=1):
        kind, tally, last = _kind(name), Tally(), number == len(steps)
        if not last:
            channels = [job.members] if name in ("demultiple", "align") else []
            stores.append(engine.store(*channels, length=samples))
        views = Views(run.survey, job.spans)
        seen = [gathers.GatherViews(job.gathers) for _ in range(2)] if job.gathers else []
        for tile, before, after in kind.function(job, source):
            after = before.where(span_mask(tile.read(window), samples) == 0, after)
            tile.write(Scaled(sink, 1 / job.scale) if last else stores[-1], after)
            if removed and last:
                tile.write(Scaled(removed, 1 / job.scale), before - after)
            Removal.count(tally, *(tile.crop(v).flatten(0, -3) for v in (before, after)))
            for k, block in enumerate((before, after)):
                if seen and block.ndim == 4:
                    tile.write(Scaled(seen[k], 1 / job.scale), block)
                stack = members.stacked(block) if block.ndim == 4 else block
                at_an_end = [ends.sink(str(k))] if (number == 1, last)[k] else []
                tile.write(Scaled(Tee(views.sink(str(k)), *at_an_end), 1 / job.scale), stack)
        if len(stores) > 1 or (last and stores):
            engine.release(stores.pop(0))
        source = stores[-1] if stores else source
        title = f"{label}Step {number}"
        trail.metrics.append({"step": name, **vars(Removal.of(tally))})
        if kind.shown:
            _record(job, trail, title, name, Removal.of(tally), views)
        if kind.shown and seen and name in ("demultiple", "align"):
            values = {"Before": seen[0].values, "After": seen[1].values}
            values["Removed"] = values["Before"] - values["After"]
            caption = "One colour scale. Primaries are flat, and should stay."
            picture = Picture(f"{title}: {name}, gathers", caption, gathers.panels(seen[0], values))
            trail.pictures.insert(-1, picture)
    trail.browsers = before_and_after(ends, "0", "1")


def _record(job: Job, trail: Trail, title: str, name: str, removal: Removal, views: Views) -> None:
    kind, panels = _kind(name), {"Before": views["0"], "After": views["1"]}
    panels["Removed"] = panels["Before"] - panels["After"]
    caption = "One colour scale."
    if kind.milder:
        caption += " What was removed should show no primary reflectors."
        trail.numbers += removal.rows(f"{title}, {name}")
        trail.sentences.append(f"{name} removed {removal.energy_share:.0%} of the energy")
    else:
        share = f"{removal.energy_share:.0%}"
        trail.numbers.append((f"{title}, {name}: energy of the change", share))
        trail.sentences.append(f"{name} made a change of {share} of the energy")
    trail.pictures.append(Picture(f"{title}: {name}", caption, figures.amplitudes(views, panels)))
    if kind.spectra:
        sections = {when: panels[when].planes[0] for when in ("Before", "After")}
        pixels = charts.spectra(sections, views.survey.axis, views.cuts[0].indices[2])
        trail.pictures.append(Picture(f"{title}: {name}, spectra", "Of the first section.", pixels))
    if kind.milder and removal.leakage > _HIGH_LEAKAGE:
        job.run.warnings.append(
            f"What {name} removed resembles what it kept (correlation {removal.leakage:.2f}), so "
            f"it took signal too. See the report; {kind.milder} is milder."
        )


def _kind(name: str) -> _Kind:
    return _KINDS.get(name) or _Kind(_own_step(name, load_plugin(name)))


def _own_step(name: str, function: Callable[[Tensor], Tensor]) -> Step:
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
