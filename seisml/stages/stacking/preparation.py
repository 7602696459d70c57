"""Steps 2 to 4: steer, filter, align, and measure each stack's quality."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.kernels.average import average
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.kernels.warp import warp
from seisml.ops.nodes import TINY
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.stacking import references, shared_power, stack_and_noise
from seisml.stages.stacking.aligning import joint_shifts, picked_shifts
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.probe import Probe


@dataclass(frozen=True)
class Prepared:
    """The stacks to be weighed, and at the nodes their attributes and classical weights.

    The last two are one store if the attribute is the weight.
    """

    stacks: Store
    attributes: Store
    weights: Store

    @property
    def stores(self) -> list[Store]:
        return [
            self.stacks,
            self.attributes,
            *[self.weights] * (self.weights is not self.attributes),
        ]


def prepare(job: Job) -> Prepared:
    engine, settings = job.run.engine, job.run.settings
    picks = job.methods.align == "picks" and settings.align.passes
    guides = _filter(job) if settings.median.radius or picks or "dips" in settings.save else None
    if guides and picks:
        shifts = picked_shifts(job, *guides)
    elif settings.align.passes:
        shifts = joint_shifts(job)
    else:
        shifts = engine.store(job.azimuths, length=job.nodes.count)
    engine.release(*guides[1:] if guides else ())
    prepared = _align_and_judge(job, guides and guides[0], shifts)
    engine.release(shifts, *guides[:1] if guides else ())
    return prepared


def _filter(job: Job) -> tuple[Store, Store]:
    """Each stack's steered median, and the dips of their mean, which steer it."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    radius, full = settings.median.radius, settings.dips.steering == "full"
    filtered = engine.store(job.azimuths, length=nodes.samples)
    cube = engine.store(2, length=nodes.count)
    floats = job.floats(1, 1) + max(job.steering.floats, job.floats(1.5, 4))
    for tile in engine.tiles("Dips and steered median", job.steering.halo + radius, floats):
        stacks, spans, core = job.stacks(tile), job.spans(tile), tile.without_halo()
        plain = average(stacks, spans)
        dips = job.steering.measure(plain)
        tile.hand_over(cube, dips)
        dips = nodes.expand(dips)
        job.emit(tile, "dips", dips)
        medians = steer(stacks, dips, spans, stencil(radius), full=full, within=tile.within)
        core.hand_over(filtered, medians)
        job.emit(core, "filtered_mean", average(medians, tile.crop(spans)))
        if settings.stack.source == "prepared":
            probe = job.probe(tile)
            removed = probe(stacks) - job.probe(core)(medians)
            probe.count("median", lost=shared_power(removed, removed, probe.fold))
        del stacks, plain, dips, medians
    return filtered, cube


def _align_and_judge(job: Job, filtered: Store | None, shifts: Store) -> Prepared:
    """Warps the stacks that `stack.source` names, and compares them with the filtered ones."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    aligned = engine.store(job.azimuths, length=nodes.samples)
    weights = attributes = engine.store(job.azimuths, length=nodes.count)
    by_weight = settings.attribute.kind == "weight"
    weighs = by_weight or job.methods.stack != "segments"
    if weighs and not by_weight:
        attributes = engine.store(job.azimuths, length=nodes.count)
    halo = max(job.weigher.halo * weighs, job.attribute_radius * (not by_weight))
    floats = job.floats(3, 3) + (job.azimuths**2 / 8 + 5 * job.azimuths + 12) * nodes.count
    for tile in engine.tiles("Warping and weights", halo, floats, 2 if weighs else 1):
        shift, spans, probe, raw = (
            tile.read(shifts),
            job.spans(tile),
            job.probe(tile),
            job.stacks(tile),
        )
        job.emit_field(tile, "shifts", shift)
        job.emit(tile, "inputs", raw)
        job.emit(tile, "plain", average(raw, spans))
        stacks = guides = warp(tile.read(filtered) if filtered else raw, shift, nodes.step, spans)
        job.emit(tile, "prepared", guides)
        job.emit(tile, "prepared_mean", average(guides, spans))
        if filtered and settings.stack.source == "aligned":
            stacks = warp(raw, shift, nodes.step, spans)
        tile.hand_over(aligned, stacks)
        job.emit(tile, "aligned_mean", average(stacks, spans))
        raw = probe(raw)
        _count_alignment(job, probe, raw, probe(stacks), probe(shift))
        if weighs:
            tile.hand_over(weights, shares := job.weigher(stacks, spans))
        if not by_weight:
            tile.hand_over(attributes, shares := _quality(job, stacks, guides, spans))
        job.emit_field(tile, "attributes", shares)
        del stacks, guides, raw, shift, shares
    return Prepared(aligned, attributes, weights)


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
