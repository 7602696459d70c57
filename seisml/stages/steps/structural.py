"""The steps that follow the dips of a stack."""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import MemoryStore, Scaled, Source
from seisml.engine.tiles import Tile
from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.kernels.tables import table
from seisml.ops import decomposition
from seisml.ops.dips import DIP_LIMIT_PERIODS
from seisml.ops.smoothing import NOISE_RADIUS, structural_smooth
from seisml.ops.steered import steered_median
from seisml.stages.dips import Steering
from seisml.stages.steps.job import Blocks, Job

_MOST_PARTS = 40
"""The most dips that a selective stack splits into. Its short filters tell no more apart."""


def along_dips(
    job: Job,
    source: Source,
    stage: tuple[str, int, float],
    work: Callable[[Tile, Tensor, Tensor], Tensor],
) -> Blocks:
    """Measures the dips, and then runs a function of a volume and its dips over the survey.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
        stage: The pass's name, its halo in traces, and the number of volumes that it holds.
        work: Takes a tile, its volume and its dips, and returns the result.
    """
    run, nodes = job.run, job.nodes
    guide = job.other_volume(run.settings.guide) if run.settings.guide else None

    def guiding(tile: Tile) -> Tensor:
        if guide is None:
            return tile.read(source)
        traces = tile.read(guide)
        return traces.where(traces.any(dim=-1, keepdim=True), tile.read(source))

    cube = Steering(run, nodes, run.settings.dips).cube(guiding, 2 * nodes.samples if guide else 0)
    for tile in run.engine.tiles(stage[0], stage[1], stage[2] * nodes.samples):
        volume = tile.read(source)
        yield tile, volume, work(tile, volume, nodes.expand(tile.read(cube)))
    run.engine.release(cube)


def dip_median(job: Job, source: Source) -> Blocks:
    """Takes the median along the dips.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    radius, steering = job.run.settings.median.radius, job.run.settings.dips.steering
    stage = "Steered median", radius, 11
    return along_dips(job, source, stage, lambda _, v, d: steered_median(v, d, radius, steering))


def smooth(job: Job, source: Source) -> Blocks:
    """Smooths along the dips, and stops at faults.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    radius, steering = job.run.settings.smooth.radius, job.run.settings.dips.steering

    def work(_: Tile, volume: Tensor, dips: Tensor) -> Tensor:
        return structural_smooth(volume, dips, job.nodes.period, radius, steering)

    return along_dips(job, source, ("Smoothing", radius + NOISE_RADIUS + 1, 13), work)


def selective_stack(job: Job, source: Source) -> Blocks:
    """Drops the parts of the volume whose dips are not those of the geology.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, settings, period = job.run, job.run.settings.selective, job.nodes.period
    tolerance = run.in_samples("selective.tolerance", settings.tolerance, 0.1 * period)
    limit = run.in_samples("dips.limit", run.settings.dips.limit, DIP_LIMIT_PERIODS * period)
    if 2 * limit > _MOST_PARTS * tolerance:
        raise InputError(
            f"selective.tolerance is finer than dips can be told apart. Give at least "
            f"{2 * limit / _MOST_PARTS * run.survey.axis.interval:.2g} {run.survey.axis.unit}."
        )
    axis = run.survey.axis
    tops = [run.window(WindowSettings(name), "zone").top for name in settings.horizons]
    boundaries = [MemoryStore(((top - axis.start) / axis.interval)[..., None]) for top in tops]

    def work(tile: Tile, volume: Tensor, dips: Tensor) -> Tensor:
        strength = table(settings.strength[0], volume.device)
        t = torch.arange(axis.count, device=volume.device)
        for boundary, below in zip(boundaries, settings.strength[1:], strict=True):
            share = ((t - tile.read(boundary).float()) / period + 0.5).clamp(0, 1)
            # Where a horizon is not picked the zone is unknown, and the milder strength holds.
            strength = (strength + share * (below - strength)).where(
                share == share, strength.clamp(max=below)
            )
        return decomposition.selective_stack(volume, dips, tolerance, limit, strength)

    halo = decomposition.CORE_RADIUS + decomposition.REACH
    return along_dips(job, source, ("Selective stack", halo, 24), work)


def dip_parts(job: Job, source: Source) -> Blocks:
    """Writes the parts of the volume by dip, and passes the volume on unchanged.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, axis = job.run, job.run.survey.axis
    given = run.settings.parts.dips
    centres = (
        np.sort(given) / axis.interval if given else np.array([-0.2, 0, 0.2]) * job.nodes.period
    )
    along, output_traces = (
        (centres if size > 1 else [0.0] for size in run.engine.shape),
        job.output_traces(),
    )
    names = (
        f"parts/inline{a * axis.interval:+.3g}_crossline{b * axis.interval:+.3g}.sgy"
        for a, b in itertools.product(*along)
    )
    sinks = [Scaled(run.writer(name, output_traces), 1 / job.scale) for name in names]
    for tile in run.engine.tiles("Dip parts", decomposition.REACH, 20 * axis.count):
        volume = tile.read(source)
        parts = decomposition.dip_parts(volume, centres.tolist())
        for sink, (_, _, part) in zip(sinks, parts, strict=True):
            tile.write(sink, part)
        yield tile, volume, volume
