"""Steps 2 to 4: steer, filter, align, measure each stack's quality, and weigh it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.kernels.average import average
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
from seisml.stages.stacking.medians import median_needs, steered_medians, stored_medians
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
    shifts, medians = _shifts_and_medians(job)
    weighed = medians if job.run.settings.stack.source == "prepared" else None
    prepared = _stores(job, shifts, weighed)
    _align_and_judge(prepared, medians, windows)
    job.run.engine.release(*[medians] if medians and not weighed else [])
    return prepared


def _shifts_and_medians(job: Job) -> tuple[Shifts, Store | None]:
    """The medians are stored only if a stage other than their own needs them."""
    engine, settings, nodes = job.run.engine, job.run.settings, job.nodes
    if not settings.align.passes:
        none = engine.store(job.azimuths, length=nodes.count, side=SIDE)
        shifts = Shifts(none, SIDE, job.statistics.spans, nodes)
    elif job.methods.align == "joint":
        shifts = joint_shifts(job)
    else:
        medians = stored_medians(job, dips := engine.store(2, length=nodes.count))
        shifts = picked_shifts(job, medians, dips)
        engine.release(dips)
        return shifts, medians
    return shifts, stored_medians(job) if settings.keeps_medians else None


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


def _emit_prepared(job: Job, tile: Tile, stacks: Tensor, spans: Tensor) -> None:
    job.emit(tile, "prepared", stacks)
    job.emit(tile, "prepared_mean", average(stacks, spans))


def _align_and_judge(prepared: Prepared, medians: Store | None, windows: Windows | None) -> None:
    """Warps the stacks that `stack.source` names, measures their quality, and sums them."""
    job = prepared.job
    by_weight, sums = job.run.settings.attribute.kind == "weight", job.methods.stack != "segments"
    weighs = by_weight or sums
    halo = max(job.weigher.halo * weighs, job.attribute_radius * (not by_weight))
    floats = job.floats(3, 3) if medians else job.floats(1.3, 3)
    floats += job.weigher.floats(job.azimuths)
    if job.filters and not medians:
        reach, held = median_needs(job)
        halo, floats = max(halo, reach), max(floats, held)
    for tile in job.run.engine.tiles("Warping and weights", halo, floats, 2 if weighs else 1):
        spans, probe = job.spans(tile), job.probe(tile)
        stacks, guides = _aligned(prepared, medians, tile, probe)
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


def _aligned(
    prepared: Prepared, medians: Store | None, tile: Tile, probe: Probe
) -> tuple[Tensor, Tensor]:
    """The stacks to weigh, and those that show their quality."""
    job, step = prepared.job, prepared.job.nodes.step
    shift, spans, stacks = prepared.shifts.read(tile), job.spans(tile), job.stacks(tile)
    job.emit_field(tile, "shifts", shift)
    job.emit(tile, "inputs", stacks)
    job.emit(tile, "plain", average(stacks, spans))
    if job.filters and not medians:
        inner = tile.crop(spans)
        own = warp(steered_medians(job, tile, stacks), tile.crop(shift), step, inner)
        _emit_prepared(job, tile.without_halo(), own, inner)
        del own
    raw = probe(stacks)
    if medians:
        guides = warp(tile.read(medians), shift, step, spans)
        stacks = guides if prepared.medians else warp(stacks, shift, step, spans)
    else:
        stacks = guides = warp(stacks, shift, step, spans)
    if medians or not job.filters:
        _emit_prepared(job, tile, guides, spans)
    job.emit(tile, "aligned_mean", average(stacks, spans))
    _count_alignment(job, probe, raw, probe(stacks), probe(shift))
    return stacks, guides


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
