"""Moves the picks of a horizon onto an event of the data."""

import numpy as np

from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.coordinates import Doubles
from seisml.io.segy.survey import Survey
from seisml.ops.picks import nearest_event


def snapped(engine: Engine, survey: Survey, picks: Doubles, event: str) -> Doubles:
    """Returns a map of `picks` at the nearest such `event` in the first input of `survey`.

    The `engine` reads it once.
    """
    axis, plane = survey.axis, survey.plane(survey.volumes[0])
    samples = MemoryStore(((picks - axis.start) / axis.interval).astype(np.float32)[..., None])
    found = TileResults(samples=np.zeros_like(samples.values))
    for tile in engine.tiles("Snapping", 0, 10 * axis.count):
        moved = nearest_event(tile.read(plane), tile.read(samples), event)
        tile.hand_over(found.sink("samples"), moved)
    return np.asarray(axis.start + axis.interval * found["samples"][..., 0].astype(float))
