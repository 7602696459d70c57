"""Applies a chain of steps to one stack, and reports what each removed."""

from collections.abc import Callable
from dataclasses import dataclass

from seisml.engine.stores import MemoryStore, Scaled, Sink, Source, Tee
from seisml.io.roster import Roster
from seisml.ops.nodes import Nodes
from seisml.ops.spans import span_mask
from seisml.ops.spectrum import dominant_period
from seisml.ops.steered import steered_median
from seisml.qc import figures
from seisml.qc.measures import Removal, Tally
from seisml.qc.report import Findings, Picture
from seisml.qc.views import Views
from seisml.tasks.census import Census, require_data, take_census, working_scale
from seisml.tasks.enhance.settings import EnhanceSettings
from seisml.tasks.run import Run
from seisml.tasks.steering import Steering

_HIGH_LEAKAGE = 0.15


@dataclass(frozen=True)
class _Job:
    run: Run[EnhanceSettings]
    census: Census
    nodes: Nodes
    window: Source


def _dip_median(job: _Job, source: Source, sink: Sink, tally: Tally) -> None:
    settings, nodes, engine = job.run.settings, job.nodes, job.run.engine
    cube = Steering(job.run, nodes, settings.dips).cube(lambda tile: tile.read(source), 0)
    for tile in engine.tiles("Steered median", settings.median.radius, 11 * nodes.samples):
        volume, spans = tile.read(source), tile.read(job.census.spans)[0]
        dips = nodes.expand(tile.read(cube))
        filtered = steered_median(
            volume, dips, settings.median.radius, settings.dips.steering, spans
        )
        filtered = volume.where(span_mask(tile.read(job.window), nodes.samples) == 0, filtered)
        tile.write(sink, filtered)
        Removal.count(tally, tile.crop(volume), tile.crop(filtered))
    engine.release(cube)


_STEPS: dict[str, Callable[[_Job, Source, Sink, Tally], None]] = {"dip_median": _dip_median}


def perform(run: Run[EnhanceSettings]) -> Findings:
    survey, engine, steps = run.survey, run.engine, run.settings.steps
    plane = survey.plane(survey.volumes[0])
    window = MemoryStore(run.window(run.settings.window).spans)
    writer = run.writer("enhanced.sgy", Roster(survey, [[plane]]))
    census = take_census(engine, [plane], survey.axis.count)
    require_data([census])
    job = _Job(run, census, run.nodes(float(dominant_period(census.sample()[0]))), window)
    scale = working_scale(census.energy.sum(), census.live_samples.sum())
    views = Views(survey, census.spans.values)
    views.capture("0", plane)

    source: Source = Scaled(plane, scale)
    removals, stores = [], []
    for number, step in enumerate(steps, start=1):
        sink: Sink = Scaled(Tee(writer, views.sink(str(number))), 1 / scale)
        if number < len(steps):
            stores.append(engine.store(length=survey.axis.count))
            sink = Tee(stores[-1], Scaled(views.sink(str(number)), 1 / scale))
        _STEPS[step](job, source, sink, tally := Tally())
        removals.append(Removal.of(tally))
        if len(stores) > 1:
            engine.release(stores.pop(0))
        source = stores[-1] if stores else source
    return _findings(job, views, removals)


def _findings(job: _Job, views: Views, removals: list[Removal]) -> Findings:
    steps, axis = job.run.settings.steps, job.run.survey.axis
    numbers, pictures = [], []
    for number, (step, removal) in enumerate(zip(steps, removals, strict=True), start=1):
        numbers += removal.rows(f"Step {number}, {step}")
        panels = {"Before": views[str(number - 1)], "After": views[str(number)]}
        panels["Removed"] = panels["Before"] - panels["After"]
        caption = "One colour scale. What was removed should show no reflectors."
        pictures.append(
            Picture(f"Step {number}: {step}", caption, figures.amplitudes(views, panels))
        )
        if removal.leakage > _HIGH_LEAKAGE:
            job.run.warnings.append(
                f"What {step} removed resembles what it kept (correlation {removal.leakage:.2f}), "
                "so it took signal too. See the report; a smaller median.radius is milder."
            )
    done = "; ".join(
        f"{step} removed {removal.energy_share:.0%} of the energy"
        for step, removal in zip(steps, removals, strict=True)
    )
    metrics = {
        "period": job.nodes.period * axis.interval,
        "steps": [{"step": s, **vars(r)} for s, r in zip(steps, removals, strict=True)],
    }
    return Findings("Enhanced stack", f"{done}.", numbers, pictures, metrics)
