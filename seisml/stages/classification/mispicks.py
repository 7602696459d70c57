"""Finds where a layer's horizon has skipped a cycle, since mispicks make a class of their own."""

from typing import Any

import numpy as np

from seisml.engine.stores import MemoryStore
from seisml.engine.tile_results import TileResults
from seisml.io.surfaces.window import Window
from seisml.ops.picks import false_steps, skipped_cycles
from seisml.ops.spectrum import dominant_period
from seisml.stages.run import Run
from seisml.stages.statistics import SurveyStatistics


def find_mispicks(run: Run[Any], window: Window, statistics: SurveyStatistics) -> np.ndarray:
    """Returns a map that is true where either horizon is a cycle off, and warns of any.

    Args:
        run: The run, which gives the settings and the engine.
        window: The layer's top and base.
        statistics: The inputs, of which the first is judged.
    """
    axis, wrong = run.survey.axis, np.zeros(window.top.shape, bool)
    period = float(dominant_period(statistics.sample()[0]))
    for end in (
        end for end in ("top", "base") if isinstance(getattr(run.settings.window, end), str)
    ):
        samples = (getattr(window, end) - axis.start) / axis.interval
        picks = MemoryStore(samples.astype(np.float32)[..., None])
        found = TileResults(steps=np.zeros((2, *picks.values.shape), np.float32))
        for tile in run.engine.tiles("Checking the picks", 1, 2 * axis.count + 200 * period):
            steps = false_steps(tile.read(statistics.planes[0]), tile.read(picks)[..., 0], period)
            tile.hand_over(found.sink("steps"), steps[..., None])
        if found["steps"].any():
            wrong |= skipped_cycles(found["steps"][..., 0], period) & ~np.isnan(samples)
    if wrong.any():
        inlines, crosslines = run.survey.grid.numbers(np.flatnonzero(wrong))
        run.warnings.append(
            f"The horizon seems to have skipped a cycle at {wrong.sum()} traces, within inlines "
            f"{inlines.min()} to {inlines.max()} and crosslines {crosslines.min()} to "
            f"{crosslines.max()}: it steps where the reflectors do not. Their class shows the pick "
            "and not the rock. Pick them again; window.despike=true mends single traces."
        )
    return wrong
