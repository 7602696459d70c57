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
    """Measures dips, by settings that are checked against the vertical axis at once.

    Args:
        run: The run, which gives the settings and the engine.
        nodes: The coarse vertical grid, with the dominant period.
        settings: The group `dips`.
    """

    def __init__(self, run: Run[Any], nodes: Nodes, settings: Dips) -> None:
        self._engine, self._nodes, self._settings = run.engine, nodes, settings
        period = nodes.period
        self._window = run.in_samples("dips.window", settings.window, DIP_WINDOW_PERIODS * period)
        self._limit = run.in_samples("dips.limit", settings.limit, DIP_LIMIT_PERIODS * period)
        self.halo = settings.radius + settings.background
        self.floats = 2 * nodes.samples + (5 * self._limit + 22) * nodes.count
        """What measuring holds for each trace."""

    def measure(self, block: Tensor) -> Tensor:
        """Returns the dips of an (inline, crossline, sample) `block`, as `dips_at_nodes` does."""
        settings = self._settings
        dips = dips_at_nodes(block, self._nodes, settings.radius, self._window, self._limit)
        if settings.background:
            return background_dips(dips, live_spans(block), settings.background)
        return dips

    def cube(self, volume: Callable[[Tile], Tensor], reading_floats: float) -> Store:
        """Measures the dips of a whole survey, and returns a store of (2, inline, crossline, node).

        Args:
            volume: Gives (inline, crossline, sample) for a tile.
            reading_floats: The values that it holds for each trace.
        """
        cube = self._engine.store(2, length=self._nodes.count)
        for tile in self._engine.tiles("Dips", self.halo, reading_floats + self.floats):
            tile.hand_over(cube, self.measure(volume(tile)))
        return cube
