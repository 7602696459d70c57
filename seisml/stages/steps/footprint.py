"""The step that removes acquisition footprint."""

from typing import Any

from seisml.engine.stores import MemoryStore, Source
from seisml.errors import InputError
from seisml.ops.footprint.removal import HALO
from seisml.stages.footprint import FEWEST_LINES, footprint_of, in_words, patches_of, read_patch
from seisml.stages.run import Run
from seisml.stages.steps.job import Blocks, Job

_FLOATS = 16
"""The volumes that either removal holds."""


def require_area(run: Run[Any]) -> None:
    """Refuses a survey of `run` that has too few lines for the step."""
    if min(shape := run.survey.grid.shape) < FEWEST_LINES:
        raise InputError(
            f"{run.survey.volumes[0].path}: it has {shape[0]} by {shape[1]} traces, and footprint "
            f"needs {FEWEST_LINES} each way. On a line a stripe cannot be told from geology, so "
            "leave the step out."
        )


def footprint(job: Job, source: Source) -> Blocks:
    """Removes stripes of gain and timing, and then those that are added.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, engine, samples = job.run, job.run.engine, job.nodes.samples
    require_area(run)
    spans = MemoryStore(job.stack_spans)
    regions = patches_of(spans.values[..., 1] > 0, samples)
    with engine.progress.stage("Footprint: directions", 1):
        found = footprint_of([read_patch(run, source, region) for region in regions], job.nodes)
    job.found["footprint"] = in_words(found), {"directions": found.directions}
    stores = []
    if found.noise and (found.gain or found.timing):
        # In one pass the two halos would add up.
        stores.append(engine.store(length=samples))
        for tile in engine.tiles("Footprint: gain and timing", HALO, _FLOATS * samples):
            tile.hand_over(stores[0], found.levelled(tile.read(source), tile.read(spans)))
    for tile in engine.tiles("Footprint", HALO if found.directions else 0, _FLOATS * samples):
        before, live = tile.read(source), tile.read(spans)
        levelled = tile.read(stores[0]) if stores else found.levelled(before, live)
        yield tile, before, found.cleaned(levelled, live)
    engine.release(*stores)
