"""Step 8: the final filter of the weighted stack, and the network's correction."""

from seisml.kernels.average import average
from seisml.ops.denoise import STATISTICS_RADIUS, Denoised, denoise_stack
from seisml.stages.refinement import Refinement
from seisml.stages.stacking.preparation import Prepared
from seisml.stages.weighted_stack import StackByDip, WeightedStack, stacked_tiles


def finish_stack(prepared: Prepared, refinement: Refinement) -> None:
    """Filters one layer's weighted stack, and writes the result.

    Args:
        prepared: The layer, after all its tiles have been summed.
        refinement: The network, and the share of its correction to apply.
    """
    job, stack = prepared.job, prepared.stack
    if refinement.fallback == "plain":
        _plain_mean(prepared)
        return
    if not stack:  # it needs no filter, and was written as it was summed
        return
    if refinement.fallback == "weighted":
        for tile in job.run.engine.tiles("Stacking", 0, 4 * job.nodes.samples):
            job.emit(tile, "stack", tile.read(stack.sums)[0])
        stack.release_sums()
        return
    if job.methods.denoise == "steered":
        _steered_filter(prepared, stack)
        return
    uncorrected = job.outputs.sink("classical", job.layer) if refinement.model else None
    source = StackByDip(stack, job.floats(1.3, 3)) if refinement.by_dip.kept else stack
    for tile, filtered, result in stacked_tiles(
        job.run.engine, source, refinement, uncorrected=uncorrected
    ):
        job.emit(tile.without_halo(), "stack", result)
        del filtered, result


def _plain_mean(prepared: Prepared) -> None:
    job = prepared.job
    if prepared.stack:
        prepared.stack.release_sums()
    for tile in job.run.engine.tiles("Plain mean", 0, job.floats(1.3, 3)):
        job.emit(tile, "stack", average(prepared.stacks(tile), job.spans(tile)))


def _steered_filter(prepared: Prepared, stack: WeightedStack) -> None:
    """Follows the weighted stack's own dips, which are cleaner than the plain stack's."""
    assert stack.weights
    job = prepared.job
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    cube = job.steering.cube(lambda tile: tile.read(stack.sums)[0], nodes.samples)
    radius = settings.denoise.radius
    for tile in engine.tiles("Denoising", radius + STATISTICS_RADIUS, job.floats(3.3, 8)):
        stacks, weights, (summed,) = (
            prepared.stacks(tile),
            tile.read(stack.weights),
            tile.read(stack.sums),
        )
        dips = nodes.expand(tile.read(cube))
        result = denoise_stack(
            stacks, weights, summed, job.spans(tile), dips, nodes, radius, settings.dips.steering
        )
        job.emit(tile, "stack", result.stack)
        probe = job.probe(tile)
        result = Denoised(*map(probe, result))
        noise, lost = result.powers()
        probe.count("denoised", whole=result.stack.square(), noise=noise, lost=lost)
    engine.release(cube)
    stack.release_sums()
