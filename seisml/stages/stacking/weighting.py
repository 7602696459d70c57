"""Steps 6 and 7: weigh the stacks by their class, blend the classes, and filter what is left."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.kernels.segment import segment
from seisml.models.prototypes import in_chunks
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.ops.denoise import STATISTICS_RADIUS, Denoised, denoise_stack
from seisml.ops.stacking import noise_power_of_any, normalised, stack_and_noise
from seisml.ops.weights import blended_weights, class_weights
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared


def _at_each_node(function: Callable[..., Tensor], *fields: Tensor) -> Tensor:
    """`function` takes and gives (channel, place)."""
    columns = in_chunks(function, *(field.flatten(1) for field in fields), axis=1)
    return columns.view(-1, *fields[0].shape[1:])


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
    for tile in engine.tiles("Weighting", 0, job.floats(2.5, 8 + extra)):
        stacks, attributes = tile.read(prepared.stacks), tile.read(prepared.attributes)
        spans, probe = job.spans(tile), job.probe(tile)
        numbers, by_class = segment(stacks, attributes, nodes.step, spans, uvq.codebook, table)
        job.emit(tile, "uvq", by_class)
        job.emit(tile, "segments", numbers)
        members = torch.bincount(probe(numbers).flatten().int(), minlength=len(table) + 1)
        job.totals.add("members", members[1:].view(-1, 1, 1, 1))

        # The blend is smooth, so it is worked out at the nodes.
        blended = _at_each_node(
            lambda vectors, live: blended_weights(mlp.of_columns(vectors), table, live),
            *(attributes, nodes.mask(spans)),
        )
        weighted, noise = stack_and_noise(stacks, blended, spans, nodes)
        if kept:
            tile.hand_over(kept.weights, blended)
            tile.hand_over(kept.stack, weighted)
        job.emit_field(tile, "weights", blended, shares=True)
        job.emit(tile, "weighted" if kept else "stack", weighted)
        shares = normalised(nodes.expand(probe(blended), probe.spans))
        job.totals.add("weights", shares)
        probe.count("weighted", whole=probe(weighted).square(), noise=probe(noise))
        if settings.stack.rejection:
            cautious = noise_power_of_any(probe(stacks), shares, probe.fold)
            probe.count("weighted", unseen=cautious - probe(noise))
        if "probabilities" in settings.save:
            probabilities = nodes.expand(_at_each_node(mlp.of_columns, attributes))
            job.emit(tile, "probabilities", probabilities.mul_(numbers > 0))
    return kept


def _denoise(job: Job, aligned: Store, weighted: _Weighted) -> None:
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
