"""Prepares each survey on its own grid, and lays them all out on the mosaic."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from seisml.engine.stores import Scaled, Source, Store
from seisml.io.mosaic import Mosaic
from seisml.io.regrid import Placed
from seisml.io.surfaces.window import WindowSettings
from seisml.ops.spans import live_spans
from seisml.qc.measures import Totals
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run
from seisml.stages.steps.chain import run_steps
from seisml.stages.steps.job import open_job
from seisml.stages.steps.settings import PARTITION_STEPS
from seisml.stages.steps.step_qc import StepLog


class PlacedSurveys(NamedTuple):
    """The surveys on the grid of the mosaic, each near unit amplitude.

    Args:
        volumes: (survey, inline, crossline, sample).
        spans: (survey, inline, crossline, 2), their live samples.
        scales: (survey,), the factor that each was multiplied by.
        powers: (survey,), the mean power of each after that.
    """

    volumes: Store
    spans: np.ndarray
    scales: np.ndarray
    powers: np.ndarray


def place_surveys(
    run: Run[MergingSettings], mosaic: Mosaic, names: list[str], step_log: StepLog
) -> PlacedSurveys:
    """Runs the steps of `prepare` on each survey, and moves them all onto one grid.

    Returns them with their spans, the scale that each was given, and its mean power then.

    Args:
        run: The run, which gives the settings and the engine.
        mosaic: The surveys and their common grid.
        names: The surveys' short names.
        step_log: Takes what the steps did.
    """
    engine, samples, scales = run.engine, mosaic.axis.count, []
    sources: list[Source] = []
    stores: list[Store] = []
    for part, placement, name in zip(mosaic.parts, mosaic.placements, names, strict=True):
        steps = list(run.settings.prepare)
        has_partitions = len(part.volumes) > 1 or part.volumes[0].is_gathers
        first = sum(step in PARTITION_STEPS for step in steps)
        if not has_partitions:
            del steps[:first]
        elif "stack" not in steps:
            steps.insert(first, "stack")
        engine.progress.announce(name)
        with engine.reshaped(part.grid.shape):
            settings = replace(run.settings, window=WindowSettings())
            job = open_job(replace(run, survey=part, settings=settings), has_partitions)
            if steps:
                stores.append(engine.store(length=part.axis.count))
                run_steps(job, steps, Scaled(stores[-1], job.scale), step_log, f"{name}: ")
        scales.append(job.scale)
        sources.append(Placed(stores[-1] if steps else job.source, placement))
    engine.progress.announce("")
    volumes = engine.store(len(names), length=samples)
    totals = Totals(spans=np.zeros((len(names), *engine.shape, 2), np.int32))
    for tile in engine.tiles("Placing", 0, (5 * len(names) + 4) * samples):
        block = torch.stack([tile.read(source) for source in sources])
        tile.hand_over(volumes, block)
        tile.write(totals.sink("spans"), live_spans(block))
        totals.add("energy", block.square())
    engine.release(*stores)
    powers = totals["energy"] / np.diff(totals["spans"]).sum(axis=(1, 2, 3)).clip(1)
    return PlacedSurveys(volumes, totals["spans"], np.array(scales), powers)
