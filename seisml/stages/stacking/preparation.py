"""Steps 2 to 4: steer, filter, align, measure each stack's quality, and weigh it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.kernels.average import average
from seisml.kernels.warp import warp
from seisml.ops.nodes import TINY
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.shift_estimation.joint import SIDE
from seisml.ops.stacking import normalised, references, stack_and_noise
from seisml.stages.joint_shifts import Shifts
from seisml.stages.refinement import FEWEST_BY_DIP
from seisml.stages.stacking.aligning import picked_shifts
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.medians import median_needs, steered_medians, stored_medians
from seisml.stages.stacking.probe import Probe
from seisml.stages.weighted_stack import WeightedStack


@dataclass(frozen=True)
class Prepared:
    """What the later stages need of one layer.

    The aligned stacks are not kept, but warped again from their source.

    Args:
        job: The layer.
        stacks: Reads the aligned (stack, inline, crossline, sample) of a tile.
        attributes: Each stack's quality at the nodes, if segments are wanted.
        stack: The weighted stack, if a filter is still to come.
        stores: What is freed when the layer is done, beside the weighted stack's own.
    """

    job: Job
    stacks: Callable[[Tile], Tensor]
    attributes: Store | None
    stack: WeightedStack | None
    stores: Sequence[Store]

    def release(self) -> None:
        """Frees the layer's stores."""
        self.job.run.engine.release(*self.stores)
        if self.stack:
            self.stack.release_weights()


def prepare(job: Job, windows: Windows | None = None) -> Prepared:
    """Aligns the stacks of one layer, and measures their quality.

    Unless they are to be weighed by class, this pass also sums them by their noise.

    Args:
        job: The layer.
        windows: They collect the aligned stacks for cross-validation.
    """
    shifts, medians = _shifts_and_medians(job)
    weighed = medians if job.run.settings.stack.source == "prepared" else None
    prepared = _with_stores(job, shifts, weighed)
    _align_and_weigh(prepared, shifts, medians, windows)
    job.run.engine.release(*[medians] if medians and not weighed else [])
    return prepared


def _shifts_and_medians(job: Job) -> tuple[Shifts, Store | None]:
    """The medians are stored only if a stage other than their own needs them."""
    engine, settings, nodes = job.run.engine, job.run.settings, job.nodes
    if not settings.align.passes:
        none = engine.store(job.azimuths, length=nodes.count, side=SIDE)
        shifts = Shifts(none, SIDE, job.statistics.spans, nodes)
    elif job.tie:
        shifts = job.tie.shifts
    else:
        medians = stored_medians(job, dips := engine.store(2, length=nodes.count))
        shifts = picked_shifts(job, medians, dips)
        engine.release(dips)
        return shifts, medians
    return shifts, stored_medians(job) if settings.keeps_medians else None


def _with_stores(job: Job, shifts: Shifts, medians: Store | None) -> Prepared:
    """The stacks that are weighed are the `medians`, or the inputs if there are none."""
    engine, settings, methods = job.run.engine, job.run.settings, job.methods

    def stacks(tile: Tile) -> Tensor:
        return job.banded(
            tile, shifts.remove(tile, tile.read(medians) if medians else job.stacks(tile))
        )

    stack = attributes = None
    stores = [shifts.store, *([medians] if medians else [])]
    stores += [job.tie.moves.store] if job.tie and job.tie.moves else []
    if job.run.infers and methods.denoise:
        keeps_weights = methods.stack == "learned" or methods.denoise == "steered"
        keeps_weights |= job.weighs_by_noise and job.azimuths >= FEWEST_BY_DIP
        stack = WeightedStack(
            engine, job.nodes, job.statistics.spans, stacks, job.order, job.flow.hop, keeps_weights
        )
    if settings.segments:
        if stack and job.weighs_by_noise and settings.attribute.kind == "weight":
            attributes = stack.weights
        if not attributes:
            stores.append(attributes := engine.store(job.azimuths, length=job.nodes.count))
    return Prepared(job, stacks, attributes, stack, stores)


def _emit_prepared(job: Job, tile: Tile, stacks: Tensor, spans: Tensor) -> None:
    job.emit(tile, "prepared", stacks)
    job.emit(tile, "prepared_mean", average(stacks, spans))


def _align_and_weigh(
    prepared: Prepared, shifts: Shifts, medians: Store | None, windows: Windows | None
) -> None:
    """Warps the stacks that `stack.source` names, measures their quality, and sums them."""
    job, stack = prepared.job, prepared.stack
    by_weight = job.run.settings.attribute.kind == "weight"
    weighs = by_weight or job.weighs_by_noise
    halo = max(job.weigher.halo * weighs, job.attribute_radius * (not by_weight))
    floats = job.floats(3, 3) if medians else job.floats(1.3, 3)
    floats += job.weigher.floats(job.azimuths)
    if job.filters and not medians:
        reach, held = median_needs(job)
        halo, floats = max(halo, reach), max(floats, held)
    for tile in job.run.engine.tiles("Warping and weights", halo, floats, 2 if weighs else 1):
        spans = job.spans(tile)
        stacks, guides = _aligned(job, shifts, medians, tile)
        stacks = job.banded(tile, stacks)
        if windows:
            windows.collect(tile, job.layer, stacks.detach)
        if weighs:
            shares = job.weigher(stacks, spans)
        if job.weighs_by_noise and job.run.infers:
            sum_stacks(prepared, tile, stacks, shares)
        if not by_weight:
            shares = _quality(job, stacks, guides, spans)
        if prepared.attributes and not (stack and prepared.attributes is stack.weights):
            tile.hand_over(prepared.attributes, shares)
        job.emit_field(tile, "attributes", shares)
        del stacks, guides, shares


def _aligned(job: Job, shifts: Shifts, medians: Store | None, tile: Tile) -> tuple[Tensor, Tensor]:
    """The stacks to weigh, and those that show their quality."""
    step, probe = job.nodes.step, job.probe(tile)
    shift, spans, stacks = shifts.read(tile), job.spans(tile), job.inputs(tile)
    job.emit_field(tile, "shifts", shift)
    job.emit(tile, "inputs", stacks)
    job.emit(tile, "plain", average(stacks, spans))
    raw = probe(stacks)
    if job.tie and job.tie.moves:
        distance = torch.hypot(*job.tie.moves.read(tile))
        job.emit_field(tile, "moves", distance)
        job.totals.add("move_squares", probe(distance).square() * job.nodes.mask(probe.spans))
    if job.is_untied:
        del stacks
        stacks = job.stacks(tile)
    if job.filters and not medians:
        inner = tile.crop(spans)
        filtered = warp(steered_medians(job, tile, stacks), tile.crop(shift), step, inner)
        _emit_prepared(job, tile.without_halo(), filtered, inner)
        del filtered
    if medians:
        guides = warp(tile.read(medians), shift, step, spans)
        weighs_medians = job.run.settings.stack.source == "prepared"
        stacks = guides if weighs_medians else warp(stacks, shift, step, spans)
    else:
        stacks = guides = warp(stacks, shift, step, spans)
    if medians or not job.filters:
        _emit_prepared(job, tile, guides, spans)
    job.emit(tile, "aligned_mean", average(stacks, spans))
    _count_alignment(job, probe, raw, probe(stacks), probe(shift))
    return stacks, guides


def sum_stacks(prepared: Prepared, tile: Tile, stacks: Tensor, weights: Tensor) -> None:
    """Sums one tile. The sum is the result, unless a filter is still to come.

    Args:
        prepared: The layer.
        tile: The tile that the tensors cover.
        stacks: (stack, inline, crossline, sample), aligned.
        weights: (stack, inline, crossline, node).
    """
    job, probe = prepared.job, prepared.job.probe(tile)
    job.emit_field(tile, "weights", weights, shares=True)
    job.totals.add("weights", normalised(job.nodes.expand(probe(weights), probe.spans)))
    if prepared.stack:
        job.emit(tile, "weighted", prepared.stack.add(tile, stacks, weights))
    else:
        job.emit(tile, "stack", stack_and_noise(stacks, weights, job.spans(tile), job.nodes)[0])


def _count_alignment(job: Job, probe: Probe, raw: Tensor, aligned: Tensor, shift: Tensor) -> None:
    live, whole = job.nodes.mask(probe.spans), average(aligned, probe.spans).square_()
    probe.count("aligned", whole=whole, noise=whole - probe.pairs.power(aligned, aligned))
    shared = probe.pairs.power(raw, aligned)
    probe.count("plain", whole=average(raw, probe.spans).square_(), shared=shared)
    if job.is_untied:
        spectra = probe.pairs.spectra(raw, aligned).sum(dim=(1, 2), dtype=torch.float64)
        job.totals.add_to("spectra", spectra.cpu().numpy())
    job.totals.add_each({"shift_squares": shift.square() * live, "nodes": live})


def _quality(job: Job, stacks: Tensor, guides: Tensor, spans: Tensor) -> Tensor:
    """A dead stack is given the mean quality of the live ones, so that it picks no class."""
    settings, nodes = job.run.settings, job.nodes
    measure = similarity if settings.attribute.kind == "similarity" else signal_over_noise
    sizes = nodes, job.lengths.attribute_window, job.attribute_radius
    compared = zip(stacks, references(guides, spans, settings.reference == "others"), strict=True)
    quality = torch.stack(
        [measure(stack, other, both, *sizes) for stack, (other, both) in compared]
    )
    mean = average(quality, nodes.spans(spans))
    quality = torch.lerp(mean, quality, nodes.mask(spans))
    if measure is similarity:
        return quality
    evenly = (mean <= 0) / job.azimuths
    return torch.addcdiv(evenly, quality, mean.clamp_(min=TINY).mul_(job.azimuths), out=quality)
