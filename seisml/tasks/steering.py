"""The steering cube of a volume, as a stage."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.ops.dips import DIP_LIMIT_PERIODS, DIP_WINDOW_PERIODS, background_dips, dips_at_nodes
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans
from seisml.tasks.run import Run
from seisml.tasks.settings import Dips


class Steering:
    """Measures dips by `settings`, which are checked against the axis at once."""

    def __init__(self, run: Run[Any], nodes: Nodes, settings: Dips) -> None:
        self._engine, self._nodes, self._settings = run.engine, nodes, settings
        period = nodes.period
        self._window = run.in_samples("dips.window", settings.window, DIP_WINDOW_PERIODS * period)
        self._limit = run.in_samples("dips.limit", settings.limit, DIP_LIMIT_PERIODS * period)

    def cube(self, volume: Callable[[Tile], Tensor], reading_floats: float) -> Store:
        """(2, inline, crossline, node) dips of the volume that `volume` gives tile by tile."""
        nodes, settings = self._nodes, self._settings
        cube = self._engine.store(2, length=nodes.count)
        floats = reading_floats + 2 * nodes.samples + (6 * self._limit + 26) * nodes.count
        for tile in self._engine.tiles("Dips", settings.radius + settings.background, floats):
            block = volume(tile)
            dips = dips_at_nodes(block, nodes, settings.radius, self._window, self._limit)
            if settings.background:
                dips = background_dips(dips, live_spans(block), settings.background)
            tile.write(cube, dips)
        return cube
