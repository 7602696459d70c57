"""Steps 2 to 4: steer, filter, align, measure each stack's quality, and weigh it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.kernels.average import average
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.kernels.warp import warp
from seisml.ops.joint_shifts import SIDE
from seisml.ops.nodes import TINY
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.stacking import (
    normalised,
    references,
    shared_power,
    stack_and_noise,
    stack_and_sample,
)
from seisml.stages.joint_shifts import Shifts
from seisml.stages.stacking.aligning import joint_shifts, picked_shifts
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.probe import Probe


@dataclass(frozen=True)
class Prepared:
    """What later stages need. Aligned stacks are not kept, but warped again from their source.

    Attributes:
        medians: The source, if it is not the inputs.
        attributes: At the nodes, as are the classical `weights`. They may be one store.
        summed: The weighted stack, and for the spectral filter a sample of its noise.
    """

    job: Job
    shifts: Shifts
    medians: Store | None
    attributes: Store | None
    weights: Store | None
    summed: Store | None

    def stacks(self, tile: Tile) -> Tensor:
        """Those that are weighed."""
        source = tile.read(self.medians) if self.medians else self.job.stacks(tile)
        return self.shifts.remove(tile, source)

    def release(self) -> None:
        """All but `summed`, which goes as soon as it is filtered."""
        stores = self.shifts.store, self.medians, self.attributes, self.weights
        self.job.run.engine.release(*{id(own): own for own in stores if own}.values())


def prepare(job: Job, windows: Windows | None) -> Prepared:
    """Also collects the aligned stacks in `windows`."""
    engine, settings, nodes = job.run.engine, job.run.settings, job.nodes
    medians = engine.store(job.azimuths, length=nodes.samples) if settings.keeps_medians else None
    if medians and job.methods.align == "picks" and settings.align.passes:
        _filter(job, medians, dips := engine.store(2, length=nodes.count))
        shifts = picked_shifts(job, medians, dips)
        engine.release(dips)
    else:
        if settings.align.passes:
            shifts = joint_shifts(job)
        else:
            none = engine.store(job.azimuths, length=nodes.count, side=SIDE)
            shifts = Shifts(none, SIDE, job.statistics.spans, nodes)
        if job.filters:
            _filter(job, medians or shifts)
    prepared = _stores(job, shifts, medians if settings.stack.source == "prepared" else None)
    _align_and_judge(prepared, medians, windows)
    engine.release(*[medians] if medians and not prepared.medians else [])
    return prepared


def _stores(job: Job, shifts: Shifts, medians: Store | None) -> Prepared:
    engine, settings, methods = job.run.engine, job.run.settings, job.methods
    sums = job.run.infers and methods.stack != "segments"
    weights = attributes = summed = None
    if sums and (methods.stack == "learned" or methods.denoise == "steered"):
        weights = engine.store(job.azimuths, length=job.nodes.count)
    if settings.segments:
        same = weights if settings.attribute.kind == "weight" else None
        attributes = same or engine.store(job.azimuths, length=job.nodes.count)
    if sums and methods.denoise:
        summed = engine.store(*[2] * (methods.denoise == "spectral"), length=job.nodes.samples)
    return Prepared(job, shifts, medians, attributes, weights, summed)


def _filter(job: Job, then: Store | Shifts, cube: Store | None = None) -> None:
    """Each stack's steered median. It is `then` stored, or aligned and written out.

    Args:
        cube: Takes the dips of the stacks' mean, which steer it.
    """
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    radius, full = settings.median.radius, settings.dips.steering == "full"
    floats = job.floats(1, 1) + max(job.steering.floats, job.floats(1.5, 4))
    for tile in engine.tiles("Dips and steered median", job.steering.halo + radius, floats):
        stacks, spans, core = job.stacks(tile), job.spans(tile), tile.without_halo()
        dips = job.steering.measure(average(stacks, spans))
        if cube:
            tile.hand_over(cube, dips)
        dips = nodes.expand(dips)
        job.emit(tile, "dips", dips)
        medians = steer(stacks, dips, spans, stencil(radius), full=full, within=tile.within)
        job.emit(core, "filtered_mean", average(medians, tile.crop(spans)))
        if settings.stack.source == "prepared":
            probe = job.probe(tile)
            removed = probe(stacks) - job.probe(core)(medians)
            probe.count("median", lost=shared_power(removed, removed, probe.fold))
        del stacks, dips
        if isinstance(then, Shifts):
            _emit_prepared(job, core, then.remove(core, medians), tile.crop(spans))
        else:
            core.hand_over(then, medians)
        del medians


def _emit_prepared(job: Job, tile: Tile, stacks: Tensor, spans: Tensor) -> None:
    job.emit(tile, "prepared", stacks)
    job.emit(tile, "prepared_mean", average(stacks, spans))


def _align_and_judge(prepared: Prepared, medians: Store | None, windows: Windows | None) -> None:
    """Warps the stacks that `stack.source` names, measures their quality, and sums them."""
    job = prepared.job
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    by_weight, sums = settings.attribute.kind == "weight", job.methods.stack != "segments"
    weighs = by_weight or sums
    halo = max(job.weigher.halo * weighs, job.attribute_radius * (not by_weight))
    floats = job.floats(3, 3) if medians else job.floats(1.3, 3)
    floats += job.weigher.floats(job.azimuths)
    for tile in engine.tiles("Warping and weights", halo, floats, 2 if weighs else 1):
        shift, spans, probe = prepared.shifts.read(tile), job.spans(tile), job.probe(tile)
        stacks = guides = job.stacks(tile)
        job.emit_field(tile, "shifts", shift)
        job.emit(tile, "inputs", stacks)
        job.emit(tile, "plain", average(stacks, spans))
        raw = probe(stacks)
        if medians:
            guides = warp(tile.read(medians), shift, nodes.step, spans)
        stacks = guides if prepared.medians else warp(stacks, shift, nodes.step, spans)
        guides = guides if medians else stacks
        if medians or not job.filters:
            _emit_prepared(job, tile, guides, spans)
        job.emit(tile, "aligned_mean", average(stacks, spans))
        _count_alignment(job, probe, raw, probe(stacks), probe(shift))
        del raw, shift
        if windows:
            windows.collect(tile, job.layer, stacks.detach)
        if weighs:
            shares = job.weigher(stacks, spans)
        if sums and job.run.infers:
            _sum(prepared, tile, probe, stacks, shares, spans)
        if not by_weight:
            shares = _quality(job, stacks, guides, spans)
        if prepared.attributes and prepared.attributes is not prepared.weights:
            tile.hand_over(prepared.attributes, shares)
        job.emit_field(tile, "attributes", shares)
        del stacks, guides, shares


def _sum(
    prepared: Prepared, tile: Tile, probe: Probe, stacks: Tensor, weights: Tensor, spans: Tensor
) -> None:
    job = prepared.job
    summed = stack_and_sample(stacks, weights, spans, job.nodes)
    job.emit_field(tile, "weights", weights, shares=True)
    job.totals.add("weights", normalised(job.nodes.expand(probe(weights), probe.spans)))
    job.emit(tile, "weighted", summed[0])
    if prepared.weights:
        tile.hand_over(prepared.weights, weights)
    if prepared.summed:
        tile.hand_over(prepared.summed, summed if job.methods.denoise == "spectral" else summed[0])
    else:
        job.emit(tile, "stack", summed[0])


def _count_alignment(job: Job, probe: Probe, raw: Tensor, aligned: Tensor, shift: Tensor) -> None:
    live = job.nodes.mask(probe.spans)
    mean, noise = stack_and_noise(aligned, live, probe.spans, job.nodes)
    probe.count("aligned", whole=mean.square(), noise=noise)
    shared = shared_power(raw, aligned, probe.fold)
    probe.count("plain", whole=average(raw, probe.spans).square_(), shared=shared)
    job.totals.add("shift_squares", shift.square() * live)
    job.totals.add("nodes", live)


def _quality(job: Job, stacks: Tensor, guides: Tensor, spans: Tensor) -> Tensor:
    """A dead stack is given the mean quality of the live ones, so that it picks no class."""
    settings, nodes = job.run.settings, job.nodes
    measure = similarity if settings.attribute.kind == "similarity" else signal_over_noise
    sizes = nodes, job.lengths.attribute_window, job.attribute_radius
    compared = zip(stacks, references(guides, spans, settings.reference == "others"), strict=True)
    quality = torch.stack([measure(own, other, both, *sizes) for own, (other, both) in compared])
    mean = average(quality, nodes.spans(spans))
    quality = torch.lerp(mean, quality, nodes.mask(spans))
    if measure is similarity:
        return quality
    evenly = (mean <= 0) / job.azimuths
    return torch.addcdiv(evenly, quality, mean.clamp_(min=TINY).mul_(job.azimuths), out=quality)
