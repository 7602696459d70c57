"""The flow of Li et al.: prepare each survey, tie them, sum them by semblance, and enhance."""

import numpy as np

from seisml.engine.stores import MemoryStore, Scaled, Sink, Split, Store, Tee
from seisml.errors import InputError
from seisml.io.geometry.grid import ABSENT
from seisml.io.mosaic import Mosaic
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.analytic import unrotate
from seisml.ops.spans import span_mask
from seisml.qc.report import Findings
from seisml.qc.views import Views
from seisml.tasks.inputs import short_names
from seisml.tasks.merge import ties
from seisml.tasks.merge.aligning import align_surveys
from seisml.tasks.merge.coverage import Trust, full_fold, tapered
from seisml.tasks.merge.findings import Evidence, Tied, findings
from seisml.tasks.merge.placing import place_surveys
from seisml.tasks.merge.settings import MergeSettings, which_part
from seisml.tasks.merge.summing import Summing
from seisml.tasks.run import Run
from seisml.tasks.steps.chain import require_settings, run_steps
from seisml.tasks.steps.horizon import HorizonAmplitudes
from seisml.tasks.steps.job import Job
from seisml.tasks.steps.witness import Trail


def perform(run: Run[MergeSettings]) -> Findings:
    mosaic, settings, engine, trail = run.survey, run.settings, run.engine, Trail()
    assert isinstance(mosaic, Mosaic)
    require_settings(settings, (*settings.prepare, *settings.steps))
    names = short_names([part.volumes[0].path for part in mosaic.parts])
    reference = which_part("reference", settings.reference, mosaic.parts)
    folds = [full_fold(settings.coverage, mosaic.parts, k) for k in range(len(names))]
    gathered = any(volume.is_gathers for volume in mosaic.volumes)
    output_traces, amplitudes = (
        OutputTraces(mosaic, [mosaic.donors()], [0] if gathered else None),
        HorizonAmplitudes(run),
    )
    writer = run.writer("stack.sgy", output_traces)

    volumes, spans, scales, powers = place_surveys(run, mosaic, names, trail)
    nodes = run.nodes(0)
    lateral = np.zeros((*spans.shape[:3], 1), np.float32)
    for k, (fold, placement) in enumerate(zip(folds, mosaic.placements, strict=True)):
        nearest = placement.nearest()
        share = np.where(nearest != ABSENT, fold.ravel()[nearest], 0)
        lateral[k, ..., 0] = tapered(share, spans[k, ..., 1] > 0, settings.coverage.taper)
    trust = Trust(MemoryStore(lateral), MemoryStore(spans), nodes.samples, nodes.period)

    links = _links(run, volumes, trust, names)
    labels = ties.groups(links, len(names))
    turns = np.zeros((2, len(names)))
    if settings.tie.phase:
        turns = ties.phases_and_shifts(links, labels, reference, nodes.period)
        volumes = _rotated(run, volumes, trust, turns)
    residuals = np.zeros(len(names))
    if settings.tie.shifts and links:
        volumes, residuals = align_surveys(run, volumes, trust, nodes)
    scale = scales[reference]
    if settings.tie.gains:
        scale /= settings.tie.gains[reference]
        gains = np.array(settings.tie.gains) * scale / scales
    else:
        tied_by = links, labels, reference, nodes.period, engine.shape
        gains = engine.journal.once(lambda: ties.gains(volumes, *tied_by))
        levels = np.array([np.sqrt(np.mean((gains**2 * powers)[labels == own])) for own in labels])
        gains = gains * levels[reference] / levels

    views = Views(mosaic, spans, browsed=("plain", "final"))
    sinks = _sinks(run, views, names, output_traces, amplitudes, scale)
    output: Sink = Tee(writer, views.sink("final"), amplitudes.sink("merged"))
    merged = engine.store(length=nodes.samples) if settings.steps else None
    shown = Scaled(views.sink("merged"), 1 / scale)
    summing = Summing(run, volumes, gains, trust, nodes, sinks)
    shares, noise = summing.into(Tee(merged or Scaled(output, 1 / scale), shown))
    engine.release(volumes)
    if merged:
        run_steps(
            Job(run, merged, scale, spans, nodes, lambda: output_traces),
            settings.steps,
            output,
            trail,
        )
    maps = {
        f"weight_{n}": np.where(shares.any(axis=0), own, np.nan)
        for n, own in zip(names, shares, strict=True)
    }
    run.write_maps(maps)
    tied = Tied(gains * scales / scale, turns[0], turns[1], residuals, links, labels)
    return findings(Evidence(run, names, tied, maps, noise, views, trail), amplitudes.finish())


def _links(
    run: Run[MergeSettings], volumes: Store, trust: Trust, names: list[str]
) -> list[ties.Link]:
    tie = run.settings.tie
    search = run.in_samples("tie.search", tie.search, 4 * trust.period)
    where = trust.spans.values, trust.lateral.values[..., 0], trust.period, search
    stored = run.engine.journal.once(lambda: list(map(vars, ties.find_links(volumes, *where))))
    found = [ties.Link(**values) for values in stored]
    links = [link for link in found if link.correlation >= tie.min_correlation]
    labels = ties.groups(links, len(names))
    for link in found:
        if labels[link.a] != labels[link.b]:
            raise InputError(
                f"{names[link.a]} and {names[link.b]} overlap, but do not resemble each other "
                f"(correlation {link.correlation:.2f}). One may be in time and the other in depth, "
                "or misplaced. Check them, raise tie.search, or lower tie.min_correlation."
            )
    return links


def _rotated(run: Run[MergeSettings], volumes: Store, trust: Trust, turns: np.ndarray) -> Store:
    """In place of `volumes`. A survey stays live only where it is so before and after."""
    if not turns.any():
        return volumes
    spans = trust.spans.values
    for own, shift in zip(spans, np.round(turns[1]).astype(int), strict=True):
        own[..., 0] -= min(shift, 0)
        own[..., 1] -= max(shift, 0)
        own *= own[..., 1:] > own[..., :1]
    rotated = run.engine.store(len(spans), length=trust.samples)
    for tile in run.engine.tiles("Matching phase", 0, 5 * len(spans) * trust.samples):
        block = tile.read(volumes)
        for volume, (phase, shift) in zip(block, turns.T, strict=True):
            volume.copy_(unrotate(volume, phase, trust.period, shift))
        tile.write(rotated, block * span_mask(tile.read(trust.spans), trust.samples))
    run.engine.release(volumes)
    return rotated


def _sinks(
    run: Run[MergeSettings],
    views: Views,
    names: list[str],
    output_traces: OutputTraces,
    amplitudes: HorizonAmplitudes,
    scale: float,
) -> dict[str, Sink]:
    sinks: dict[str, Sink] = {}
    for kind in ("matched", "semblance", "weights", "plain", "summed"):
        own: list[Sink] = [views.sink(kind)]
        if kind in run.settings.save:
            own.append(Split([run.writer(f"{kind}/{name}.sgy", output_traces) for name in names]))
        if kind == "matched":
            own.append(Split([amplitudes.sink(name) for name in names]))
        sinks[kind] = Scaled(Tee(*own), 1 if kind in ("semblance", "weights") else 1 / scale)
    return sinks
