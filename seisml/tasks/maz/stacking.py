"""Steps 6 and 7: weigh the stacks by their class, blend the classes, and filter what is left."""

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.models.prototypes import in_chunks
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.ops.denoise import STATISTICS_RADIUS, denoise_stack
from seisml.ops.stacking import noise_power, noise_power_of_any, normalised, total, weighted_stack
from seisml.ops.weights import blended_weights, class_weights
from seisml.tasks.maz.job import Job
from seisml.tasks.maz.preparation import Prepared


def _rows(volumes: Tensor) -> Tensor:
    """(channel, ...) to (place, channel)."""
    return volumes.flatten(1).T


def _volumes(rows: Tensor, like: Tensor) -> Tensor:
    return rows.T.reshape(-1, *like.shape[1:])


def stack(job: Job, prepared: Prepared, uvq: VectorQuantizer, mlp: SegmentMLP) -> None:
    weights = _weigh(job, prepared, uvq, mlp)
    if job.run.settings.denoise.radius:
        _denoise(job, prepared.stacks, weights)
    job.run.engine.release(weights, prepared.stacks, prepared.attributes)


def _weigh(job: Job, prepared: Prepared, uvq: VectorQuantizer, mlp: SegmentMLP) -> Store:
    """Emits the UVQ and the blended stack, and returns the blended weights at the nodes."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    table = class_weights(uvq.codebook, settings.stack.rejection)
    weights = engine.store(job.azimuths, length=nodes.count)
    extra = 4 * len(table) if "probabilities" in settings.save else 0
    for tile in engine.tiles("Weighting", 0, job.floats(7, 12 + extra)):
        stacks, masks = tile.read(prepared.stacks), job.masks(tile)
        attributes = tile.read(prepared.attributes)
        _stack_by_segment(
            job, tile, stacks, masks, uvq.segments(_rows(nodes.expand(attributes))), table
        )

        # The blend is smooth, so it is worked out at the nodes.
        blended = in_chunks(
            lambda vectors, live: blended_weights(mlp(vectors), table, live),
            _rows(attributes),
            _rows(job.node_masks(tile)),
        )
        blended = _volumes(blended, attributes)
        tile.write(weights, blended)
        shares = normalised(nodes.expand(blended).mul_(masks))
        weighted = weighted_stack(stacks, shares)
        job.emit(tile, "weights", shares)
        job.emit(tile, "weighted" if settings.denoise.radius else "stack", weighted)
        job.tally.add("weights", shares)
        noise = noise_power(stacks, shares, weighted)
        job.count_powers(tile, "weighted", masks, whole=weighted.square(), noise=noise)
        if settings.stack.rejection:
            unseen = noise_power_of_any(stacks, shares, masks) - noise
            job.count_powers(tile, "weighted", masks, unseen=unseen)
        if "probabilities" in settings.save:
            probabilities = _volumes(in_chunks(mlp, _rows(attributes)), attributes)
            job.emit(tile, "probabilities", nodes.expand(probabilities) * (total(masks) > 0))
    return weights


def _stack_by_segment(
    job: Job, tile: Tile, stacks: Tensor, masks: Tensor, segments: Tensor, table: Tensor
) -> None:
    shares = torch.stack([column.index_select(0, segments) for column in table.T.contiguous()])
    job.emit(tile, "uvq", weighted_stack(stacks, normalised(shares.view_as(masks).mul_(masks))))
    numbers = (segments.view_as(masks[0]) + 1) * (total(masks) > 0)
    job.emit(tile, "segments", numbers.float())
    counts = torch.bincount(numbers.flatten(), minlength=len(table) + 1)[1:]
    job.tally.add("members", counts.view(-1, 1, 1, 1))


def _denoise(job: Job, aligned: Store, weights: Store) -> None:
    """Steered by the weighted stack's own dips, which are cleaner than the plain stack's."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes

    def shares(tile: Tile) -> Tensor:
        return normalised(nodes.expand(tile.read(weights)).mul_(job.masks(tile)))

    cube = job.steering.cube(lambda t: weighted_stack(t.read(aligned), shares(t)), job.floats(4, 2))
    radius = settings.denoise.radius
    for tile in engine.tiles("Denoising", radius + STATISTICS_RADIUS, job.floats(4, 18)):
        share, stacks, dips = shares(tile), tile.read(aligned), nodes.expand(tile.read(cube))
        result, noise, lost = denoise_stack(
            stacks, share, job.spans(tile), dips, nodes, radius, settings.dips.steering
        )
        job.emit(tile, "stack", result)
        job.count_powers(
            tile, "denoised", job.masks(tile), whole=result.square(), noise=noise, lost=lost
        )
    engine.release(cube)
