"""Step 8: the classical stack, its final filter, and the network's correction."""

from typing import NamedTuple

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.models.refiner import Refiner
from seisml.ops.cells import HALO, SIDE
from seisml.ops.classical_stack import Classical, filter_stack, weigh
from seisml.ops.denoise import STATISTICS_RADIUS, Denoised, denoise_stack
from seisml.ops.local_spectra import LocalSpectra
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared


class Weighted(NamedTuple):
    weights: Store
    stack: Store


def stack_by_noise(job: Job, prepared: Prepared, model: Refiner | None, trust: float) -> None:
    """Emits the weighted stack and the result, with `trust` of the `model`'s correction."""
    engine, nodes, hop, method = job.run.engine, job.nodes, job.flow.hop, job.methods.denoise
    corrects = bool(model and trust)
    kept = engine.store(length=nodes.samples) if corrects or method == "steered" else None
    spectra = LocalSpectra(engine.shape, nodes.period, engine.device, hop)
    for tile in engine.tiles("Stacking", hop, job.floats(3, 10), max(hop, 1)):
        spans, weights = job.spans(tile), tile.read(prepared.weights)
        classical = weigh(tile.read(prepared.stacks), weights, spans, nodes)
        job.emit_field(tile, "weights", weights, shares=True)
        job.totals.add("weights", job.probe(tile)(classical.shares))
        job.emit(tile, "weighted", classical.weighted)
        if method == "spectral":
            classical = filter_stack(classical, spans, spectra)
        if kept:
            tile.hand_over(kept, classical.filtered)
        if method != "steered":
            job.emit(tile, "classical" if corrects else "stack", classical.filtered)
        del classical
    if kept and model and corrects:
        floats = job.floats(2, 4) + model.floats(job.azimuths, nodes.samples)
        for tile in engine.tiles("Learned stack", HALO, floats, SIDE):
            classical = _classical(job, tile, prepared, kept)
            change = model.correction(classical, tile.within).mul_(trust)
            job.emit(tile.without_halo(), "stack", change.add_(tile.crop(classical.filtered)))
            del classical
    elif kept:
        steered_filter(job, prepared.stacks, Weighted(prepared.weights, kept))
    engine.release(*[kept] if kept else [])


def _classical(job: Job, tile: Tile, prepared: Prepared, filtered: Store) -> Classical:
    weighed = weigh(
        tile.read(prepared.stacks), tile.read(prepared.weights), job.spans(tile), job.nodes
    )
    return weighed._replace(filtered=tile.read(filtered))


def steered_filter(job: Job, aligned: Store, weighted: Weighted) -> None:
    """Steered by the weighted stack's own dips, which are cleaner than the plain stack's."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    cube = job.steering.cube(lambda tile: tile.read(weighted.stack), nodes.samples)
    radius = settings.denoise.radius
    for tile in engine.tiles("Denoising", radius + STATISTICS_RADIUS, job.floats(3.3, 8)):
        stacks, weights, stacked = map(tile.read, (aligned, *weighted))
        dips = nodes.expand(tile.read(cube))
        result = denoise_stack(
            stacks, weights, stacked, job.spans(tile), dips, nodes, radius, settings.dips.steering
        )
        job.emit(tile, "stack", result.stack)
        probe = job.probe(tile)
        result = Denoised(*map(probe, result))
        noise, lost = result.powers()
        probe.count("denoised", whole=result.stack.square(), noise=noise, lost=lost)
    engine.release(cube)
