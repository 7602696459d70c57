"""The steps for gathers and partitions, whose blocks are (partition, inline, crossline, sample)."""

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Source
from seisml.errors import InputError
from seisml.kernels.average import average
from seisml.kernels.tables import upload
from seisml.kernels.warp import warp
from seisml.ops.demultiple import FEWEST_OFFSETS, Demultiple
from seisml.ops.flattening import flatten_gathers
from seisml.ops.shift_estimation.pairs import mutual_shifts
from seisml.ops.shift_estimation.time_lapse import time_shifts_halo
from seisml.ops.spans import live_spans
from seisml.stages.steps.job import Blocks, Job
from seisml.stages.validation import Decision, judge_subtraction

_TRIED_GATHERS = 12
"""The gathers on which the demultiple is tried first. They bound the time, and give an error."""
_TRIED_SHARE = 0.5
"""The share of the predicted multiples that a trial subtracts, so that it fails if under a quarter
of them is real. A prediction adds the other offsets' noise, which the run itself does not."""


def _as_gathers(block: Tensor) -> Tensor:
    """A copy, as (gather, offset, sample)."""
    return block.flatten(1, 2).transpose(0, 1).clone(memory_format=torch.contiguous_format)


def stacked(block: Tensor) -> Tensor:
    """Returns the mean over the live partitions, which are the first axis of `block`."""
    return average(block, live_spans(block))


def demultiple(job: Job, source: Source) -> Blocks:
    """Subtracts the multiples that a sparse Radon transform finds in each gather.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, settings, axis = job.run, job.run.settings.radon, job.run.survey.axis
    if not job.gathers:
        raise InputError("demultiple needs one file of gathers, and got partitions. Remove it.")
    (least, most), cut = settings.require()
    largest = job.gathers.largest_offset(FEWEST_OFFSETS)
    reference = settings.reference or largest
    run.in_samples("radon.moveout", (most - least) * (largest / reference) ** 2, 0)
    moveouts = (least / axis.interval, most / axis.interval), cut / axis.interval
    solving = settings.sparsity, settings.iterations, settings.curvelet
    method = Demultiple(*moveouts, reference, job.nodes.period, *solving)
    if thin := np.count_nonzero(np.isin((job.spans[..., 1] > 0).sum(0), range(1, FEWEST_OFFSETS))):
        run.warnings.append(
            f"{thin} gathers have under {FEWEST_OFFSETS} live traces, and are left as they are."
        )
    if settings.judge and not run.engine.journal.once(
        lambda: _subtraction(job, source, method).kept
    ):
        job.left_out.add("demultiple")
    for tile in run.engine.tiles("Radon", 0, 8 * job.partitions * axis.count):
        block, offsets = tile.read(source), job.gathers.volume.offsets_in(tile.padded)
        if "demultiple" in job.left_out:
            yield tile, block, block
            continue
        multiples = method.multiples(_as_gathers(block), offsets.reshape(-1, job.partitions))
        yield tile, block, block - multiples.transpose(0, 1).reshape(block.shape)


def _subtraction(job: Job, source: Source, method: Demultiple) -> Decision:
    """Tries on a few gathers whether the multiples that it finds are also in unseen offsets."""
    assert job.gathers
    fold = (job.spans[..., 1] > 0).sum(axis=0)
    cells = np.random.default_rng(0).permutation(np.argwhere(fold >= 2 * FEWEST_OFFSETS))
    regions = [(slice(i, i + 1), slice(j, j + 1)) for i, j in cells[:_TRIED_GATHERS]]
    if not regions:
        return judge_subtraction(np.zeros(0), np.zeros(0))
    gathers = upload(np.stack([source.read(r)[:, 0, 0] for r in regions]), job.run.engine.device)
    offsets = np.stack([job.gathers.volume.offsets_in(r)[0, 0] for r in regions])
    multiples = method.held_out(gathers, offsets)
    gathers = gathers * multiples.any(dim=-1, keepdim=True)
    energies = torch.stack([gathers, gathers - _TRIED_SHARE * multiples]).square().sum(dim=(2, 3))
    return judge_subtraction(*energies.cpu().numpy())


def align(job: Job, source: Source) -> Blocks:
    """Flattens each gather, or moves partitions to their mean time.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, settings, nodes = job.run, job.run.settings.align, job.nodes
    search = run.in_samples(
        "align.search", settings.search, (2 if job.gathers else 1) * nodes.period
    )
    window = run.in_samples("align.window", settings.window, 3 * nodes.period)
    halo = 0 if job.gathers else time_shifts_halo(settings.radius)
    floats = (14 * job.partitions + 8) * nodes.samples + 6 * search * nodes.count
    for tile in run.engine.tiles("Aligning", halo, floats):
        block = tile.read(source)
        if job.gathers:
            distances = np.abs(job.gathers.volume.offsets_in(tile.padded)).reshape(
                -1, job.partitions
            )
            order = upload(distances.argsort(axis=1, kind="stable"), tile.device)
            by_offset, gathers = (
                (torch.arange(len(order), device=tile.device)[:, None], order),
                _as_gathers(block),
            )
            gathers[by_offset] = flatten_gathers(gathers[by_offset], nodes.period, search, window)
            yield tile, block, gathers.transpose(0, 1).reshape(block.shape)
        else:
            shifts = mutual_shifts(
                block, block.new_ones(()), nodes, search, window, settings.radius
            )
            yield tile, block, warp(block, shifts, nodes.step, live_spans(block))


def stack(job: Job, source: Source) -> Blocks:
    """Stacks the partitions, or each gather, by their mean.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    for tile in job.run.engine.tiles("Stacking", 0, 5 * job.partitions * job.nodes.samples):
        block = stacked(tile.read(source))
        yield tile, block, block
