"""Step 2: each stack's median along the dips of their mean."""

from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.kernels.average import average
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.stages.stacking.job import Job


def median_needs(job: Job) -> tuple[int, float]:
    """Returns the halo of `steered_medians` for `job`, and its values for each trace."""
    halo = job.steering.halo + job.run.settings.median.radius
    return halo, job.floats(1, 1) + max(job.steering.floats, job.floats(1.5, 4))


def steered_medians(job: Job, tile: Tile, stacks: Tensor, cube: Store | None = None) -> Tensor:
    """Returns each stack's steered median, in the core of a tile.

    Args:
        job: The layer.
        tile: The tile.
        stacks: (stack, inline, crossline, sample), with the halo.
        cube: Takes the dips, if it is given.
    """
    settings, spans, core = job.run.settings, job.spans(tile), tile.without_halo()
    dips = job.steering.measure(average(stacks, spans))
    if cube:
        tile.hand_over(cube, dips)
    dips, full = job.nodes.expand(dips), settings.dips.steering == "full"
    job.emit(tile, "dips", dips)
    cells = stencil(settings.median.radius)
    medians = steer(stacks, dips, spans, cells, full=full, within=tile.within)
    job.emit(core, "filtered_mean", average(medians, tile.crop(spans)))
    if settings.stack.source == "prepared":
        probe = job.probe(tile)
        removed = probe(stacks) - job.probe(core)(medians)
        probe.count("median", lost=probe.pairs.power(removed, removed))
    return medians


def stored_medians(job: Job, cube: Store | None = None) -> Store:
    """Returns a store of the steered medians of all of `job`. `cube` takes the dips."""
    medians = job.run.engine.store(job.azimuths, length=job.nodes.samples)
    for tile in job.run.engine.tiles("Dips and steered median", *median_needs(job)):
        tile.without_halo().hand_over(medians, steered_medians(job, tile, job.stacks(tile), cube))
    return medians
