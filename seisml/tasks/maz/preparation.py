"""Steps 2 to 4: steer, filter, align, and measure each stack's quality."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.kernels.warp import warp
from seisml.ops.alignment import Picker, shifts_between_pairs, shifts_to_reference
from seisml.ops.bins import at_traces, bin_means
from seisml.ops.nodes import ratio
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.shifts import smooth_shifts, smoothing_side
from seisml.ops.stacking import mean_stack, references, shared_power, stack_and_noise, total
from seisml.ops.steered import steered_median
from seisml.tasks.maz.job import Job

_REFINING_SEARCH = 0.5
"""Later passes search this share of the first one's range."""


@dataclass(frozen=True)
class Prepared:
    """The stacks to be weighed, and their attributes at the nodes."""

    stacks: Store
    attributes: Store


def prepare(job: Job) -> Prepared:
    engine, settings = job.run.engine, job.run.settings
    dips = job.steering.cube(lambda t: ratio(total(job.stacks(t)), job.fold(t)), job.floats(1, 3))
    filtered = _filter(job, dips)
    shifts = engine.store(job.azimuths, length=job.nodes.count)
    for number in range(settings.align.passes):
        picked = _measure_shifts(job, filtered, shifts, number)
        _smooth_shifts(job, picked, dips, shifts)
        engine.release(picked)
    prepared = _align_and_judge(job, filtered, shifts)
    engine.release(dips, shifts, filtered)
    return prepared


def _filter(job: Job, cube: Store) -> Store:
    settings, engine = job.run.settings, job.run.engine
    radius, steering = settings.median.radius, settings.dips.steering
    filtered = engine.store(job.azimuths, length=job.nodes.samples)
    for tile in engine.tiles("Steered median", radius, job.floats(3, 8)):
        stacks, fold, dips = job.stacks(tile), job.fold(tile), job.nodes.expand(tile.read(cube))
        job.emit(tile, "inputs", stacks)
        job.emit(tile, "plain", ratio(total(stacks), fold))
        job.emit(tile, "dips", dips)
        medians = steered_median(stacks, dips, radius, steering, job.spans(tile))
        job.emit(tile, "filtered_mean", ratio(total(medians), fold))
        if settings.stack.source == "prepared":
            removed = stacks - medians
            job.count_powers(tile, "median", fold, lost=shared_power(removed, removed, fold))
        tile.hand_over(filtered, medians)
    return filtered


def _measure_shifts(job: Job, filtered: Store, shifts: Store, number: int) -> Store:
    """In bins: the shifts so far plus what remains of them, picked at strong events."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    align, leave_out = settings.align, settings.reference == "others"
    search, side = (
        job.lengths.search * (_REFINING_SEARCH if number else 1),
        smoothing_side(align.stepout),
    )
    limits = align.radius, align.strength, align.min_confidence
    picker = Picker(nodes, search, job.lengths.align_window, *limits, side)
    picked = engine.store(job.azimuths, length=nodes.count, side=side)
    floats = job.floats(2 if number else 1, 4) + 3 * job.azimuths * nodes.count
    floats += (6 * search + 8 * job.azimuths + 40) * nodes.count / side**2
    for tile in engine.tiles("Measuring shifts", align.radius, floats, side):
        stacks, spans, bins = tile.read(filtered), job.spans(tile), tile.binned(side)
        if number:
            earlier = tile.read(shifts)
            stacks = warp(stacks, earlier, nodes.step, spans)
        if leave_out and number == 0:
            shift, confidence, at_limit = shifts_between_pairs(stacks, spans, picker)
        else:
            shift, confidence, at_limit = shifts_to_reference(stacks, spans, picker, leave_out)
        live = picker.live(spans)
        if number:
            shift += bin_means(earlier, (spans[..., 1:] > 0).float(), side)
        else:
            job.tally.add("picks", bins.crop(live))
            job.tally.add("at_limit", bins.crop(at_limit * live))
        bins.hand_over(picked, shift * live)
        if number == align.passes - 1:
            job.tally.add("confidence", bins.crop(confidence * live))
            job.emit_field(tile, "confidence", at_traces(confidence, side, spans.shape[1:3]))
    return picked


def _smooth_shifts(job: Job, picked: Store, cube: Store, shifts: Store) -> None:
    settings, nodes = job.run.settings, job.nodes
    stepout, steering = settings.align.stepout, settings.dips.steering
    side, floats = smoothing_side(stepout), (4 * job.azimuths + 5) * nodes.count
    for tile in job.run.engine.tiles("Smoothing shifts", stepout + 1, floats, side):
        fields, dips = tile.binned(side).read(picked), tile.read(cube)
        tile.hand_over(
            shifts, smooth_shifts(fields, dips, job.spans(tile), nodes, stepout, steering)
        )


def _align_and_judge(job: Job, filtered: Store, shifts: Store) -> Prepared:
    """Warps the stacks that `stack.source` names, and compares them with the filtered ones."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    aligned, attributes = (
        engine.store(job.azimuths, length=n) for n in (nodes.samples, nodes.count)
    )
    floats = job.floats(3, 8) + (5 * job.azimuths + 12) * nodes.count
    for tile in engine.tiles("Warping and attributes", settings.attribute.radius, floats):
        shift, spans, fold = tile.read(shifts), job.spans(tile), job.fold(tile)
        live = nodes.mask(spans)
        job.emit_field(tile, "shifts", shift)
        job.tally.add("shift_squares", tile.crop(shift).square().mul_(tile.crop(live)))
        job.tally.add("nodes", tile.crop(live))
        stacks = guides = warp(tile.read(filtered), shift, nodes.step, spans)
        job.emit(tile, "prepared", guides)
        job.emit(tile, "prepared_mean", ratio(total(guides), fold))
        raw = job.stacks(tile)
        if settings.stack.source == "aligned":
            stacks = warp(raw, shift, nodes.step, spans)
        mean, noise = stack_and_noise(stacks, live, spans, nodes)
        job.emit(tile, "aligned_mean", mean)
        job.count_powers(tile, "aligned", fold, whole=mean.square(), noise=noise)
        whole, shared = ratio(total(raw), fold).square_(), shared_power(raw, stacks, fold)
        job.count_powers(tile, "plain", fold, whole=whole, shared=shared)
        del raw
        tile.hand_over(aligned, stacks)
        quality = _quality(job, stacks, guides, spans, live)
        tile.hand_over(attributes, quality)
        job.emit_field(tile, "attributes", quality)
    return Prepared(aligned, attributes)


def _quality(job: Job, stacks: Tensor, guides: Tensor, spans: Tensor, live: Tensor) -> Tensor:
    """A dead stack is given the mean quality of the live ones, so that it picks no class."""
    settings, window = job.run.settings, job.lengths.attribute_window
    measure = similarity if settings.attribute.kind == "similarity" else signal_over_noise
    quality = torch.empty_like(live)
    for k, (reference, shared) in enumerate(
        references(guides, spans, settings.reference == "others")
    ):
        quality[k] = measure(
            stacks[k], reference, shared, job.nodes, window, settings.attribute.radius
        )
    mean = mean_stack(quality.mul_(live), live)
    quality += (1 - live).mul_(mean)
    if measure is similarity:
        return quality
    return ratio(quality, mean).add_(mean <= 0).div_(job.azimuths)
