"""Steps 2 to 4: steer, filter, align, and measure each stack's quality."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.kernels.average import average
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.kernels.warp import warp
from seisml.ops.alignment import Picker, shifts_between_pairs, shifts_to_reference
from seisml.ops.bins import at_traces, between_bins
from seisml.ops.nodes import TINY
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.shifts import smooth_shifts, smoothing_side
from seisml.ops.stacking import references, shared_power, stack_and_noise
from seisml.stages.stacking.job import Job
from seisml.stages.stacking.probe import Probe

_REFINING_SEARCH = 0.5
"""Later passes search this share of the first one's range."""


@dataclass(frozen=True)
class Prepared:
    """The stacks to be weighed, and their attributes at the nodes."""

    stacks: Store
    attributes: Store


def prepare(job: Job) -> Prepared:
    engine = job.run.engine
    filtered, dips = _filter(job)
    shifts = None
    for number in range(job.run.settings.align.passes):
        last = number == job.run.settings.align.passes - 1
        picked = _measure_shifts(job, filtered, shifts, last)
        engine.release(*([shifts] if shifts else []))
        shifts = _smooth_shifts(job, picked, dips, last)
        engine.release(picked)
    engine.release(dips)
    shifts = shifts or engine.store(job.azimuths, length=job.nodes.count)
    prepared = _align_and_judge(job, filtered, shifts)
    engine.release(shifts, filtered)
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
        for kind, volume in (("inputs", stacks), ("plain", plain), ("dips", dips)):
            job.emit(tile, kind, volume)
        medians = steer(stacks, dips, spans, stencil(radius), full=full, within=tile.within)
        core.hand_over(filtered, medians)
        job.emit(core, "filtered_mean", average(medians, tile.crop(spans)))
        if settings.stack.source == "prepared":
            probe = job.probe(tile)
            removed = probe(stacks) - job.probe(core)(medians)
            probe.count("median", lost=shared_power(removed, removed, probe.fold))
        del stacks, plain, dips, volume, medians
    return filtered, cube


def _measure_shifts(job: Job, filtered: Store, earlier: Store | None, last: bool) -> Store:
    """In bins: the `earlier` shifts plus what remains of them, picked at strong events."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    align, leave_out = settings.align, settings.reference == "others"
    search = job.lengths.search * (_REFINING_SEARCH if earlier else 1)
    side, limits = (
        smoothing_side(align.stepout),
        (align.radius, align.strength, align.min_confidence),
    )
    picker = Picker(nodes, search, job.lengths.align_window, *limits, side)
    picked = engine.store(job.azimuths, length=nodes.count, side=side)
    floats = job.floats(2.3 if earlier else 1, 1)
    floats += (4 * search + 8 * job.azimuths + 30) * nodes.count / side**2
    for tile in engine.tiles("Measuring shifts", align.radius, floats, side):
        stacks, spans, bins = tile.read(filtered), job.spans(tile), tile.binned(side)
        grid, live = spans.shape[1:3], picker.live(spans)
        if earlier:
            so_far = bins.read(earlier)
            stacks = warp(stacks, at_traces(so_far, side, grid), nodes.step, spans)
        if leave_out and not earlier:
            shift, confidence, at_limit = shifts_between_pairs(stacks, spans, picker)
        else:
            shift, confidence, at_limit = shifts_to_reference(stacks, spans, picker, leave_out)
        del stacks
        if earlier:
            shift += so_far
        else:
            job.totals.add("picks", bins.crop(live))
            job.totals.add("at_limit", bins.crop(at_limit * live))
        bins.hand_over(picked, shift * live)
        if last:
            job.totals.add("confidence", bins.crop(confidence * live))
            job.emit_field(tile, "confidence", at_traces(confidence, side, grid))
    return picked


def _smooth_shifts(job: Job, picked: Store, cube: Store, last: bool) -> Store:
    """The `last` shifts are interpolated to the traces; those before stay in their bins."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    stepout, steering = settings.align.stepout, settings.dips.steering
    side, floats = smoothing_side(stepout), (3 * job.azimuths + 4) * nodes.count
    shifts = engine.store(job.azimuths, length=nodes.count, side=1 if last else side)
    for tile in engine.tiles("Smoothing shifts", stepout + last, floats, side):
        spans, bins = job.spans(tile), tile.binned(side)
        smooth = smooth_shifts(bins.read(picked), tile.read(cube), spans, nodes, stepout, steering)
        if last:
            tile.hand_over(shifts, between_bins(smooth, side, spans))
        else:
            bins.hand_over(shifts, smooth)
    return shifts


def _align_and_judge(job: Job, filtered: Store, shifts: Store) -> Prepared:
    """Warps the stacks that `stack.source` names, and compares them with the filtered ones."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    aligned = engine.store(job.azimuths, length=nodes.samples)
    attributes = engine.store(job.azimuths, length=nodes.count)
    floats = job.floats(3, 3) + (4 * job.azimuths + 12) * nodes.count
    for tile in engine.tiles("Warping and attributes", settings.attribute.radius, floats):
        shift, spans, probe = tile.read(shifts), job.spans(tile), job.probe(tile)
        job.emit_field(tile, "shifts", shift)
        stacks = guides = warp(tile.read(filtered), shift, nodes.step, spans)
        job.emit(tile, "prepared", guides)
        job.emit(tile, "prepared_mean", average(guides, spans))
        raw = job.stacks(tile)
        if settings.stack.source == "aligned":
            stacks = warp(raw, shift, nodes.step, spans)
        tile.hand_over(aligned, stacks)
        job.emit(tile, "aligned_mean", average(stacks, spans))
        raw = probe(raw)
        _count_alignment(job, probe, raw, probe(stacks), probe(shift))
        quality = _quality(job, stacks, guides, spans)
        tile.hand_over(attributes, quality)
        job.emit_field(tile, "attributes", quality)
        del stacks, guides, raw, shift, quality
    return Prepared(aligned, attributes)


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
    sizes = nodes, job.lengths.attribute_window, settings.attribute.radius
    compared = zip(stacks, references(guides, spans, settings.reference == "others"), strict=True)
    quality = torch.stack([measure(own, other, both, *sizes) for own, (other, both) in compared])
    mean = average(quality, nodes.spans(spans))
    quality = torch.lerp(mean, quality, nodes.mask(spans))
    if measure is similarity:
        return quality
    evenly = (mean <= 0) / job.azimuths
    return torch.addcdiv(evenly, quality, mean.clamp_(min=TINY).mul_(job.azimuths), out=quality)
