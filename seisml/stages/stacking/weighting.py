"""Steps 6 and 7: weigh the stacks by their class, and blend the classes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from seisml.engine.tiles import Tile
from seisml.kernels.segment import segment
from seisml.models.chunks import in_chunks
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer
from seisml.ops.stacking import noise_power_of_any, normalised, stack_and_noise
from seisml.ops.weights import blended_weights, class_weights
from seisml.stages.stacking.filtering import Weighted, steered_filter
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared


def _at_each_node(function: Callable[..., Tensor], *fields: Tensor) -> Tensor:
    """`function` takes and gives (channel, place)."""
    rows = in_chunks(
        lambda *x: function(*(v.T for v in x)).T, *(field.flatten(1).T for field in fields)
    )
    return rows.T.reshape(-1, *fields[0].shape[1:])


@dataclass(frozen=True)
class Segmenter:
    job: Job
    uvq: VectorQuantizer
    mlp: SegmentMLP

    @cached_property
    def table(self) -> Tensor:
        return class_weights(self.uvq.codebook, self.job.run.settings.stack.rejection)

    def __call__(self, tile: Tile, stacks: Tensor, attributes: Tensor) -> None:
        """Emits the segments, and the stack by their weights."""
        job, nodes, table = self.job, self.job.nodes, self.table
        spans = job.spans(tile)
        numbers, by_class = segment(stacks, attributes, nodes.step, spans, self.uvq.codebook, table)
        job.emit(tile, "uvq", by_class)
        job.emit(tile, "segments", numbers)
        members = torch.bincount(job.probe(tile)(numbers).flatten().int(), minlength=len(table) + 1)
        job.totals.add("members", members[1:].view(-1, 1, 1, 1))
        if "probabilities" in job.run.settings.save:
            probabilities = nodes.expand(_at_each_node(self.mlp.of_columns, attributes))
            job.emit(tile, "probabilities", probabilities.mul_(numbers > 0))


def stack_by_class(prepared: Prepared, segmenter: Segmenter) -> None:
    """Emits the segments and their stack. The blend is the result if `stack.method` says so."""
    job, kept = prepared.job, None
    engine, nodes, blends = job.run.engine, job.nodes, job.methods.stack == "segments"
    if blends and job.methods.denoise:
        kept = Weighted(
            engine.store(job.azimuths, length=nodes.count), engine.store(length=nodes.samples)
        )
    assert prepared.attributes
    extra = 2 * len(segmenter.table) if "probabilities" in job.run.settings.save else 0
    for tile in engine.tiles("Weighting", 0, job.floats(2.5, 8 + extra)):
        stacks, attributes = prepared.stacks(tile), tile.read(prepared.attributes)
        segmenter(tile, stacks, attributes)
        if blends:
            _blend(segmenter, tile, stacks, attributes, kept)
    if kept:
        steered_filter(prepared, kept)
        engine.release(*kept)


def _blend(
    segmenter: Segmenter, tile: Tile, stacks: Tensor, attributes: Tensor, kept: Weighted | None
) -> None:
    """Emits the blended stack, which is `kept` if it is to be denoised."""
    job, nodes, mlp = segmenter.job, segmenter.job.nodes, segmenter.mlp
    spans, probe = job.spans(tile), job.probe(tile)
    # The blend is smooth, so it is worked out at the nodes.
    blended = _at_each_node(
        lambda vectors, live: blended_weights(mlp.of_columns(vectors), segmenter.table, live),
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
    if job.run.settings.stack.rejection:
        cautious = noise_power_of_any(probe(stacks), shares, probe.fold)
        probe.count("weighted", unseen=cautious - probe(noise))
