"""Step 3 of the paper: the shifts of the stacks, picked at strong events."""

from seisml.engine.stores import Store
from seisml.kernels.warp import warp
from seisml.ops.bins import at_traces, between_bins
from seisml.ops.shift_estimation.pairs import shifts_between_pairs, shifts_to_reference
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.shift_estimation.smoothing import median_shifts, smoothing_side
from seisml.stages.joint_shifts import Shifts
from seisml.stages.stacking.job import Job

_REFINING_SEARCH = 0.5
"""Later passes search this share of the first one's range, since little is left. Chosen by hand."""


def picker(job: Job, search: float, side: int) -> Picker:
    """Returns the picker of `job`, for a `search` in samples and bins of this `side`."""
    align = job.run.settings.align
    limits = align.radius, align.strength, align.min_confidence
    return Picker(job.nodes, search, job.lengths.align_window, *limits, side)


def picked_shifts(job: Job, filtered: Store, dips: Store) -> Shifts:
    """Picks the shifts at strong events, and smooths them along the dips, as Huck et al. do.

    Args:
        job: The layer.
        filtered: The stacks after the steered median.
        dips: The steering cube.
    """
    engine, passes, shifts = job.run.engine, job.run.settings.align.passes, None
    for number in range(passes):
        picked = _measure_shifts(job, filtered, shifts, number == passes - 1)
        engine.release(*([shifts] if shifts else []))
        shifts = _smooth_shifts(job, picked, dips, number == passes - 1)
        engine.release(picked)
    assert shifts
    return Shifts(shifts, 1, job.statistics.spans, job.nodes)


def _measure_shifts(job: Job, filtered: Store, earlier: Store | None, last: bool) -> Store:
    """In bins: the `earlier` shifts plus what remains of them, picked at strong events."""
    settings, engine, nodes = job.run.settings, job.run.engine, job.nodes
    align, leave_out = settings.align, settings.reference == "others"
    search = job.lengths.search * (_REFINING_SEARCH if earlier else 1)
    side = smoothing_side(align.stepout)
    picking = picker(job, search, side)
    picked = engine.store(job.azimuths, length=nodes.count, side=side)
    floats = job.floats(2.3 if earlier else 1, 1)
    floats += (4 * search + 8 * job.azimuths + 30) * nodes.count / side**2
    for tile in engine.tiles("Measuring shifts", align.radius, floats, side):
        stacks, spans, bins = tile.read(filtered), job.spans(tile), tile.binned(side)
        grid, live = spans.shape[1:3], picking.live(spans)
        if earlier:
            so_far = bins.read(earlier)
            stacks = warp(stacks, at_traces(so_far, side, grid), nodes.step, spans)
        if leave_out and not earlier:
            shift, confidence, at_limit = shifts_between_pairs(stacks, spans, picking)[0]
        else:
            shift, confidence, at_limit = shifts_to_reference(stacks, spans, picking, leave_out)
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
        smooth = median_shifts(bins.read(picked), tile.read(cube), spans, nodes, stepout, steering)
        if last:
            tile.hand_over(shifts, between_bins(smooth, side, spans))
        else:
            bins.hand_over(shifts, smooth)
    return shifts
