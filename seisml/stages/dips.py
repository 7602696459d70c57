"""The steering cube of a volume, as a stage."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tiles import Tile
from seisml.ops.dips import DIP_LIMIT_PERIODS, DIP_WINDOW_PERIODS, background_dips, dips_at_nodes
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans
from seisml.stages.run import Run
from seisml.stages.settings import Dips


class Steering:
    """Measures dips by `settings`, which are checked against the axis at once."""

    def __init__(self, run: Run[Any], nodes: Nodes, settings: Dips) -> None:
        self._engine, self._nodes, self._settings = run.engine, nodes, settings
        period = nodes.period
        self._window = run.in_samples("dips.window", settings.window, DIP_WINDOW_PERIODS * period)
        self._limit = run.in_samples("dips.limit", settings.limit, DIP_LIMIT_PERIODS * period)
        self.halo = settings.radius + settings.background
        self.floats = 2 * nodes.samples + (5 * self._limit + 22) * nodes.count
        """What measuring holds for each trace."""

    def measure(self, block: Tensor) -> Tensor:
        """(2, inline, crossline, node)"""
        settings = self._settings
        dips = dips_at_nodes(block, self._nodes, settings.radius, self._window, self._limit)
        if settings.background:
            return background_dips(dips, live_spans(block), settings.background)
        return dips

    def cube(self, volume: Callable[[Tile], Tensor], reading_floats: float) -> Store:
        """The dips of the volume that `volume` gives tile by tile."""
        cube = self._engine.store(2, length=self._nodes.count)
        for tile in self._engine.tiles("Dips", self.halo, reading_floats + self.floats):
            tile.hand_over(cube, self.measure(volume(tile)))
        return cube
