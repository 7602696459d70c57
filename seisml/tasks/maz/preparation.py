"""Steps 2 to 4: steer, filter, align, and measure each stack's quality."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.ops.alignment import Picker, shifts_between_pairs, shifts_to_reference
from seisml.ops.nodes import ratio
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.shifts import apply_shifts, smooth_shifts
from seisml.ops.stacking import mean_stack, noise_power, normalised, references, shared_power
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
    dips = job.steering.cube(lambda t: mean_stack(job.stacks(t), job.masks(t)), job.floats(3, 2))
    filtered = _filter(job, dips)
    shifts = engine.store(job.azimuths, length=job.nodes.count)
    for number in range(settings.align.passes):
        picked = _measure_shifts(job, filtered, shifts, number)
        _smooth_shifts(job, picked, dips, shifts)
        engine.release(picked)
    stacks, warped = _align(job, filtered, shifts)
    engine.release(dips, shifts, filtered)
    attributes = _measure_quality(job, stacks, warped)
    engine.release(*([] if stacks is warped else [warped]))
    return Prepared(stacks, attributes)


def _filter(job: Job, cube: Store) -> Store:
    settings, engine = job.run.settings, job.run.engine
    radius, steering = settings.median.radius, settings.dips.steering
    filtered = engine.store(job.azimuths, length=job.nodes.samples)
    for tile in engine.tiles("Steered median", radius, job.floats(6, 10)):
        stacks, masks, dips = job.stacks(tile), job.masks(tile), job.nodes.expand(tile.read(cube))
        job.emit(tile, "inputs", stacks)
        job.emit(tile, "plain", mean_stack(stacks, masks))
        job.emit(tile, "dips", dips)
        medians = torch.empty_like(stacks)
        for stack, median, spans in zip(stacks, medians, job.spans(tile), strict=True):
            median.copy_(steered_median(stack, dips, radius, steering, spans))
        tile.write(filtered, medians)
        job.emit(tile, "filtered_mean", mean_stack(medians, masks))
        if settings.stack.source == "prepared":
            removed = stacks.sub_(medians)
            job.count_powers(tile, "median", masks, lost=shared_power(removed, removed, masks))
    return filtered


def _warp(job: Job, tile: Tile, stacks: Tensor, shifts: Tensor) -> Tensor:
    for stack, shift, spans in zip(stacks, shifts, job.spans(tile), strict=True):
        stack.copy_(apply_shifts(stack, job.nodes.expand(shift), spans))
    return stacks


def _measure_shifts(job: Job, filtered: Store, shifts: Store, number: int) -> Store:
    """The shifts so far plus what remains of them, picked at strong events."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    align, leave_out = settings.align, settings.reference == "others"
    search = job.lengths.search * (_REFINING_SEARCH if number else 1)
    picker = Picker(
        nodes, search, job.lengths.align_window, align.radius, align.strength, align.min_confidence
    )
    picked = engine.store(job.azimuths, length=nodes.count)
    floats = job.floats(4, 12) + (6 * search + 6 * job.azimuths + 30) * nodes.count
    for tile in engine.tiles("Measuring shifts", align.radius, floats):
        stacks, masks, earlier = tile.read(filtered), job.masks(tile), tile.read(shifts)
        live = job.node_masks(tile)
        if number:
            _warp(job, tile, stacks, earlier)
        if leave_out and number == 0:
            picks = shifts_between_pairs(stacks, masks, live, picker)
        else:
            picks = shifts_to_reference(stacks, masks, live, picker, leave_out)
        tile.write(picked, (earlier + picks.shift) * live)
        if number == 0:
            job.tally.add("at_limit", tile.crop(picks.at_limit * live))
        if number == align.passes - 1:
            job.tally.add("confidence", tile.crop(picks.confidence * live))
            job.emit(tile, "confidence", nodes.expand(picks.confidence).mul_(masks))
    return picked


def _smooth_shifts(job: Job, picked: Store, cube: Store, shifts: Store) -> None:
    settings, nodes = job.run.settings, job.nodes
    stepout, steering = settings.align.stepout, settings.dips.steering
    for tile in job.run.engine.tiles(
        "Smoothing shifts", stepout + 1, (job.azimuths + 8) * nodes.count
    ):
        fields, dips = tile.read(picked), tile.read(cube)
        for field, spans in zip(fields, job.spans(tile), strict=True):
            field.copy_(smooth_shifts(field, dips, spans, nodes, stepout, steering))
        tile.write(shifts, fields)


def _align(job: Job, filtered: Store, shifts: Store) -> tuple[Store, Store]:
    """Warped: the stacks that `stack.source` names, and the filtered ones."""
    engine, unfiltered = job.run.engine, job.run.settings.stack.source == "aligned"
    warped = engine.store(job.azimuths, length=job.nodes.samples)
    aligned = engine.store(job.azimuths, length=job.nodes.samples) if unfiltered else warped
    for tile in engine.tiles("Warping", 0, job.floats(7, 8)):
        shift, masks, live = tile.read(shifts), job.masks(tile), job.node_masks(tile)
        stacks = _warp(job, tile, tile.read(filtered), shift)
        tile.write(warped, stacks)
        job.emit(tile, "prepared", stacks)
        job.emit(tile, "prepared_mean", mean_stack(stacks, masks))
        job.emit(tile, "shifts", job.nodes.expand(shift).mul_(masks))
        raw = job.stacks(tile)
        if unfiltered:
            stacks = _warp(job, tile, stacks.copy_(raw), shift)
            tile.write(aligned, stacks)
        mean = mean_stack(stacks, masks)
        job.emit(tile, "aligned_mean", mean)
        noise = noise_power(stacks, normalised(masks), mean)
        job.count_powers(tile, "aligned", masks, whole=mean.square(), noise=noise)
        whole, shared = mean_stack(raw, masks).square_(), shared_power(raw, stacks, masks)
        job.count_powers(tile, "plain", masks, whole=whole, shared=shared)
        job.tally.add("shift_squares", shift.square() * live)
        job.tally.add("nodes", live)
    return aligned, warped


def _measure_quality(job: Job, stacks: Store, filtered: Store) -> Store:
    """A dead stack is given the mean quality of the live ones, so that it picks no class."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    window, radius = job.lengths.attribute_window, settings.attribute.radius
    attributes = engine.store(job.azimuths, length=nodes.count)
    floats = job.floats(4, 9) + (6 * job.azimuths + 12) * nodes.count
    for tile in engine.tiles("Attributes", radius, floats):
        judged, masks, live = tile.read(stacks), job.masks(tile), job.node_masks(tile)
        compared = references(tile.read(filtered), masks, settings.reference == "others")
        quality = torch.empty_like(live)
        for k, (reference, shared) in enumerate(compared):
            if settings.attribute.kind == "similarity":
                quality[k] = similarity(judged[k] * shared, reference, nodes, window, radius)
            else:
                quality[k] = signal_over_noise(
                    judged[k] * shared, reference, shared, nodes, window, radius
                )
        mean = mean_stack(quality * live, live)
        quality = torch.where(live > 0, quality, mean)
        if settings.attribute.kind == "signal_over_noise":
            quality = torch.where(mean > 0, ratio(quality, mean), 1) / job.azimuths
        tile.write(attributes, quality)
        if "attributes" in settings.save:
            job.emit(tile, "attributes", nodes.expand(quality).mul_(masks))
    return attributes
