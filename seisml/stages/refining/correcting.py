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


def corrections(
    engine: Engine,
    stage: str,
    model: "Refiner",
    estimate: Callable[[Tile], Classical],
    stacks: int,
    samples: int,
    is_wanted: Callable[[Tile], bool] = lambda _: True,
) -> Iterator[tuple[Tile, Classical, Tensor | None]]:
    """Each tile with its `estimate`, and the correction of its core if that `is_wanted`.

    Steering has a pass of its own. In one pass the halos would add up, and be most of the work.
    """
    coarse = -(-samples // coarsening(model.flow.period))
    held, cells = (2 * stacks + 3) * samples, -(-coarse // SIDE)
    parts, power = engine.store(2, length=SIDE * cells), engine.store(length=cells, side=SIDE)
    for tile in engine.tiles(f"{stage}: dips", STEERING_HALO, held + 13 * coarse, SIDE):
        own, core = model.unsteered(estimate(tile), tile.within), tile.without_halo()
        core.hand_over(parts, own.parts)
        core.binned(SIDE).hand_over(power, own.power)
    floats = held + (0.8 * stacks + 10) * coarse + 2 * stacks * coarse * (coarse < samples)
    for tile in engine.tiles(stage, CELL_HALO, floats, SIDE):
        classical, change = estimate(tile), None
        if is_wanted(tile):
            own = Unsteered(tile.read(parts), tile.binned(SIDE).read(power))
            change = model.correction(classical, tile.within, own)
        yield tile, classical, change
        del classical, change
    engine.release(parts, power)
