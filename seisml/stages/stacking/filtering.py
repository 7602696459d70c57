"""Step 8: the final filter of the weighted stack, and the network's correction."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from torch import Tensor

from seisml.engine.stores import Store, Tee
from seisml.engine.tiles import Tile
from seisml.ops.classical_stack import Classical, weigh
from seisml.ops.denoise import STATISTICS_RADIUS, Denoised, denoise_stack
from seisml.stages.refining.correcting import Corrector
from seisml.stages.refining.filtering import filter_survey
from seisml.stages.stacking.preparation import Prepared

if TYPE_CHECKING:
    from seisml.models.refiner import Refiner


Beside = Callable[[Tile, Tensor, Tensor], object]
"""Takes a tile without a halo, its aligned stacks, and their attributes."""


class Weighted(NamedTuple):
    weights: Store
    stack: Store


def finish_stack(
    prepared: Prepared, model: "Refiner | None", trust: float, beside: Beside | None = None
) -> None:
    """Emits the result, with `trust` of the `model`'s correction, unless it needs no filter.

    Args:
        beside: More work for the network's pass, which spares that work a pass of its own.
    """
    job, summed, weights = prepared.job, prepared.summed, prepared.weights
    engine, nodes, hop = job.run.engine, job.nodes, job.flow.hop
    if not summed:
        return
    if weights and job.methods.denoise == "steered":
        steered_filter(prepared, Weighted(weights, summed))
        engine.release(summed)
        return
    kept = engine.store(length=nodes.samples) if model and trust else None
    shown = job.outputs.sink("classical" if kept else "stack", job.layer)
    filter_survey(
        engine, summed, job.statistics.spans, nodes, hop, Tee(shown, *[kept] if kept else [])
    )
    engine.release(summed)
    if not (kept and model and weights):
        return

    def estimate(tile: Tile, also: Beside | None = None) -> Classical:
        stacks, shares = prepared.stacks(tile), tile.read(weights)
        if also and prepared.attributes:
            own = shares if prepared.attributes is weights else tile.read(prepared.attributes)
            also(tile.without_halo(), *(tile.crop(v).contiguous() for v in (stacks, own)))
        return weigh(stacks, shares, job.spans(tile), nodes)._replace(filtered=tile.read(kept))

    corrector = Corrector(engine, "Learned stack", model, job.azimuths, nodes.samples)
    for tile in corrector.tiles(estimate):
        classical = estimate(tile, beside)
        change = corrector(tile, classical).mul_(trust)
        job.emit(tile.without_halo(), "stack", change.add_(tile.crop(classical.filtered)))
        del classical, change
    engine.release(kept)


def steered_filter(prepared: Prepared, weighted: Weighted) -> None:
    """Steered by the weighted stack's own dips, which are cleaner than the plain stack's."""
    job = prepared.job
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    cube = job.steering.cube(lambda tile: tile.read(weighted.stack), nodes.samples)
    radius = settings.denoise.radius
    for tile in engine.tiles("Denoising", radius + STATISTICS_RADIUS, job.floats(3.3, 8)):
        stacks, (weights, stacked) = prepared.stacks(tile), map(tile.read, weighted)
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
