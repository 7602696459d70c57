"""Steps 6 and 7: weigh the stacks by their class, blend the classes, and filter what is left."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.kernels.blend import blend
from seisml.models.prototypes import in_chunks
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.ops.denoise import STATISTICS_RADIUS, denoise_stack
from seisml.ops.stacking import noise_power_of_any, normalised, stack_and_noise
from seisml.ops.weights import blended_weights, class_weights
from seisml.tasks.maz.job import Job
from seisml.tasks.maz.preparation import Prepared


def _rows(volumes: Tensor) -> Tensor:
    """(channel, ...) to (place, channel)."""
    return volumes.flatten(1).T


def _volumes(rows: Tensor, like: Tensor) -> Tensor:
    return rows.T.reshape(-1, *like.shape[1:])


def stack(job: Job, prepared: Prepared, uvq: VectorQuantizer, mlp: SegmentMLP) -> None:
    weighted = _weigh(job, prepared, uvq, mlp)
    job.run.engine.release(prepared.attributes)
    if weighted:
        _denoise(job, prepared.stacks, weighted)
        job.run.engine.release(*weighted)
    job.run.engine.release(prepared.stacks)


class _Weighted(NamedTuple):
    weights: Store
    stack: Store


def _weigh(job: Job, prepared: Prepared, uvq: VectorQuantizer, mlp: SegmentMLP) -> _Weighted | None:
    """Emits the UVQ and the blended stack, and keeps the second if it is to be denoised."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    table, kept = class_weights(uvq.codebook, settings.stack.rejection), None
    if settings.denoise.radius:
        kept = _Weighted(
            engine.store(job.azimuths, length=nodes.count), engine.store(length=nodes.samples)
        )
    extra = 2 * len(table) if "probabilities" in settings.save else 0
    for tile in engine.tiles("Weighting", 0, job.floats(4, 10 + extra)):
        stacks, spans, fold = tile.read(prepared.stacks), job.spans(tile), job.fold(tile)
        attributes = tile.read(prepared.attributes)
        _stack_by_segment(
            job, tile, stacks, fold, uvq.segments(_rows(nodes.expand(attributes))), table
        )

        # The blend is smooth, so it is worked out at the nodes.
        blended = in_chunks(
            lambda vectors, live: blended_weights(mlp(vectors), table, live),
            _rows(attributes),
            _rows(nodes.mask(spans)),
        )
        blended = _volumes(blended, attributes).contiguous()
        weighted, noise = stack_and_noise(stacks, blended, spans, nodes)
        if kept:
            tile.hand_over(kept.weights, blended)
            tile.hand_over(kept.stack, weighted)
        shares = normalised(nodes.expand(blended, spans))
        job.emit(tile, "weights", shares)
        job.emit(tile, "weighted" if kept else "stack", weighted)
        job.tally.add("weights", shares)
        job.count_powers(tile, "weighted", fold, whole=weighted.square(), noise=noise)
        if settings.stack.rejection:
            unseen = noise_power_of_any(stacks, shares, fold) - noise
            job.count_powers(tile, "weighted", fold, unseen=unseen)
        if "probabilities" in settings.save:
            probabilities = _volumes(in_chunks(mlp, _rows(attributes)), attributes)
            job.emit(tile, "probabilities", nodes.expand(probabilities).mul_(fold > 0))
    return kept


def _stack_by_segment(
    job: Job, tile: Tile, stacks: Tensor, fold: Tensor, segments: Tensor, table: Tensor
) -> None:
    shares = torch.empty_like(stacks)
    for share, column in zip(shares, table.T.contiguous(), strict=True):
        torch.index_select(column, 0, segments, out=share.view(-1))
    job.emit(tile, "uvq", blend(stacks, shares, 1, job.spans(tile))[0])
    numbers = (segments.view_as(fold) + 1) * (fold > 0)
    job.emit(tile, "segments", numbers.float())
    counts = torch.bincount(numbers.flatten(), minlength=len(table) + 1)[1:]
    job.tally.add("members", counts.view(-1, 1, 1, 1))


def _denoise(job: Job, aligned: Store, weighted: _Weighted) -> None:
    """Steered by the weighted stack's own dips, which are cleaner than the plain stack's."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    cube = job.steering.cube(lambda tile: tile.read(weighted.stack), nodes.samples)
    radius = settings.denoise.radius
    for tile in engine.tiles("Denoising", radius + STATISTICS_RADIUS, job.floats(3.3, 8)):
        stacks, weights, stacked = map(tile.read, (aligned, *weighted))
        dips = nodes.expand(tile.read(cube))
        result, noise, lost = denoise_stack(
            stacks, weights, stacked, job.spans(tile), dips, nodes, radius, settings.dips.steering
        )
        job.emit(tile, "stack", result)
        job.count_powers(
            tile, "denoised", job.fold(tile), whole=result.square(), noise=noise, lost=lost
        )
    engine.release(cube)
