"""A network's correction of a classical estimate, over a whole survey."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.tiles import Tile
from seisml.ops.cells import CELL_HALO, SIDE, STEERING_HALO, Unsteered
from seisml.ops.classical_stack import Classical, coarsening

if TYPE_CHECKING:
    from seisml.models.refiner import Refiner


class Corrector:
    """Steering has a pass of its own. In one pass the halos would add up, and be most of the work.

    Args:
        stacks: How many the estimate has, each of so many `samples`.
    """

    def __init__(
        self, engine: Engine, stage: str, model: "Refiner", stacks: int, samples: int
    ) -> None:
        self._engine, self._stage, self._model = engine, stage, model
        coarse = -(-samples // coarsening(model.flow.period))
        held, cells = (2 * stacks + 3) * samples, -(-coarse // SIDE)
        self._steering_floats = held + 13 * coarse
        self._floats = (
            held + (0.8 * stacks + 10) * coarse + 2 * stacks * coarse * (coarse < samples)
        )
        self._parts = engine.store(2, length=SIDE * cells)
        self._power = engine.store(length=cells, side=SIDE)

    def tiles(self, estimate: Callable[[Tile], Classical | None]) -> Iterator[Tile]:
        """Steers each tile's `estimate`, if it has one, and then gives the tiles to correct."""
        engine, stage = self._engine, self._stage
        for tile in engine.tiles(f"{stage}: dips", STEERING_HALO, self._steering_floats, SIDE):
            if classical := estimate(tile):
                own, core = self._model.unsteered(classical, tile.within), tile.without_halo()
                core.hand_over(self._parts, own.parts)
                core.binned(SIDE).hand_over(self._power, own.power)
                del classical, own
        yield from engine.tiles(stage, CELL_HALO, self._floats, SIDE)
        engine.release(self._parts, self._power)

    def __call__(self, tile: Tile, classical: Classical) -> Tensor:
        """The correction of the tile's core."""
        own = Unsteered(tile.read(self._parts), tile.binned(SIDE).read(self._power))
        return self._model.correction(classical, tile.within, own)
