"""Steps 6 and 7: apply the quantizer and the perceptron to a survey's attributes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from seisml.engine.tiles import Tile
from seisml.models.chunks import in_chunks
from seisml.ops.spans import live_count, span_mask
from seisml.ops.stacking import noise_power_of_any, normalised, stack_and_noise
from seisml.ops.weights import blended_weights, class_weights, stack_by_class
from seisml.stages.inference import predict_tiles
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.preparation import Prepared, sum_stacks
from seisml.stages.stacking.probe import Probe

if TYPE_CHECKING:
    from seisml.models.segment_mlp import SegmentMLP
    from seisml.models.uvq import VectorQuantizer
    from seisml.stages.stacking.learning import Classes

_CHUNK_VECTORS = 1 << 13
"""The vectors that go through a model at once. Their activations fit a CPU's cache."""


def _predictions(
    prepared: Prepared,
    stage: str,
    model: VectorQuantizer | SegmentMLP,
    more_floats: float,
    scores: bool = False,
) -> Iterator[tuple[Tile, Tensor]]:
    """Yields each tile's class numbers at its samples, or its (class, ...) scores at its nodes."""
    job, attributes = prepared.job, prepared.attributes
    assert attributes

    def vectors(tile: Tile) -> Tensor:
        fields = tile.read(attributes)
        return (fields if scores else job.nodes.expand(fields)).flatten(1).T

    shape = job.azimuths, job.nodes.samples
    for tile, batch, rows in predict_tiles(
        job.run.engine, stage, model, vectors, shape, _CHUNK_VECTORS, scores, more_floats
    ):
        del batch
        grid = [lines.stop - lines.start for lines in tile.padded]
        yield tile, rows.T.reshape(rows.shape[1], *grid, -1) if scores else rows.view(*grid, -1)


def _emit_segments(job: Job, tile: Tile, classes: Tensor) -> None:
    numbers = (classes + 1) * live_count(job.spans(tile), job.nodes.samples).sign_()
    job.emit(tile, "segments", numbers)
    count = job.run.settings.model.classes
    members = torch.bincount(job.probe(tile)(numbers).flatten().int(), minlength=count + 1)
    job.totals.add("members", members[1:].view(-1, 1, 1, 1))


def _emit_probabilities(job: Job, tile: Tile, probabilities: Tensor) -> None:
    live = live_count(job.spans(tile), job.nodes.samples).sign_()
    job.emit(tile, "probabilities", job.nodes.expand(probabilities).mul_(live))


def _probability_floats(job: Job) -> float:
    """The values for each trace of the probabilities at the nodes, and at the samples if saved."""
    settings, nodes = job.run.settings, job.nodes
    saved = 2 * nodes.samples if "probabilities" in settings.save else 0
    return settings.model.classes * (3 * nodes.count + saved)


def write_class_stack(
    prepared: Prepared, uvq: VectorQuantizer, with_segments: bool = False
) -> None:
    """Writes the stack in which each sample has the weights of its nearest class.

    Args:
        prepared: The aligned stacks of one layer, and their attributes.
        uvq: The trained quantizer.
        with_segments: Write those nearest classes as the segments, as the paper does.
    """
    job = prepared.job
    weights = class_weights(uvq.codebook.detach(), job.run.settings.stack.rejection)
    for tile, classes in _predictions(prepared, "Weighting", uvq, job.floats(1.5, 4)):
        live = span_mask(job.spans(tile), job.nodes.samples)
        job.emit(tile, "uvq", stack_by_class(prepared.stacks(tile), live, classes, weights))
        if with_segments:
            _emit_segments(job, tile, classes)
        del live


def write_segments(prepared: Prepared, mlp: SegmentMLP) -> None:
    """Writes the perceptron's likeliest class at each sample, and on request its probabilities.

    Args:
        prepared: The attributes of one layer.
        mlp: The trained perceptron.
    """
    job = prepared.job
    for tile, classes in _predictions(prepared, "Segments", mlp, job.floats(1, 4)):
        _emit_segments(job, tile, classes)
    if "probabilities" in job.run.settings.save:
        floats = _probability_floats(job)
        for tile, probabilities in _predictions(
            prepared, "Probabilities", mlp, floats, scores=True
        ):
            _emit_probabilities(job, tile, probabilities)


def blend_classes(prepared: Prepared, classes: Classes) -> None:
    """Sums the stacks by the classes' weights, blended by the perceptron's probabilities.

    The blend is smooth, so it is worked out at the nodes.

    Args:
        prepared: The aligned stacks of one layer, and their attributes.
        classes: The trained quantizer and perceptron.
    """
    job, nodes, settings = prepared.job, prepared.job.nodes, prepared.job.run.settings
    by_class = class_weights(classes.uvq.codebook.detach(), settings.stack.rejection)
    floats = job.floats(1.5, 4) + _probability_floats(job)
    for tile, probabilities in _predictions(prepared, "Blending", classes.mlp, floats, scores=True):
        if "probabilities" in settings.save:
            _emit_probabilities(job, tile, probabilities)
        stacks, probe, live = prepared.stacks(tile), job.probe(tile), nodes.mask(job.spans(tile))
        rows = in_chunks(
            lambda chances, present: blended_weights(chances, by_class, present),
            probabilities.flatten(1).T,
            live.flatten(1).T,
            size=_CHUNK_VECTORS,
        )
        weights = rows.T.reshape(live.shape).contiguous()
        sum_stacks(prepared, tile, stacks, weights)
        _count_noise(job, probe, probe(stacks), probe(weights))
        del stacks


def _count_noise(job: Job, probe: Probe, stacks: Tensor, weights: Tensor) -> None:
    """Adds the probed traces to the sums behind the report's SNR of the weighted stack."""
    weighted, noise = stack_and_noise(stacks, weights, probe.spans, job.nodes)
    probe.count("weighted", whole=weighted.square(), noise=noise)
    if job.run.settings.stack.rejection:
        shares = normalised(job.nodes.expand(weights, probe.spans))
        probe.count("weighted", unseen=noise_power_of_any(stacks, shares, probe.fold) - noise)
