"""The first guess of the time shifts, carried along whole inlines and crosslines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.stores import Array, Source, Store
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Region
from seisml.ops.bins import bin_sums
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation import semiglobal
from seisml.ops.shift_estimation.semiglobal import SIDE, Penalties
from seisml.qc.measures import Totals
from seisml.stages.matching.pair import Pair


@dataclass(frozen=True)
class _Lines:
    """A store of `shape` bins, as a grid of (line, 1) whose one trace holds a whole line."""

    store: Store
    shape: tuple[int, int]
    axis: int

    def _region(self, region: Region) -> Region:
        whole = slice(0, self.shape[self.axis])
        return (region[0], whole) if self.axis else (whole, region[0])

    def read(self, region: Region) -> Array:
        block = np.moveaxis(self.store.read(self._region(region)), self.axis, 1)
        return np.ascontiguousarray(block, np.float32).reshape(len(block), 1, -1)

    def write(self, region: Region, block: Array) -> None:
        lines = block.reshape(len(block), self.shape[self.axis], -1)
        self.store.write(self._region(region), np.moveaxis(lines, 1, self.axis))


def first_shifts(
    engine: Engine, pair: Pair, matched: Source, nodes: Nodes, search: float, window: float
) -> Store:
    """Chooses the cycle of every shift, and returns a store of them at the nodes of bins.

    The shifts are in samples. No tile cuts a line that is followed.

    Args:
        engine: Cuts the tiles, and holds the stores.
        pair: The monitor, its base and their design window.
        matched: Gives the matched monitor, on the working scale.
        nodes: The coarse vertical grid, with the dominant period.
        search: The largest shift either way, in samples.
        window: The length of the correlation window, in samples.
    """
    lags, totals = semiglobal.lag_count(search), Totals()
    shape = -(-engine.shape[0] // SIDE), -(-engine.shape[1] // SIDE)
    costs, along = (
        engine.store(length=nodes.count * lags, dtype=np.float16, side=SIDE) for _ in range(2)
    )
    floats = 8 * nodes.samples + 4 * lags * nodes.count / SIDE**2
    for tile in engine.tiles("Time shifts: costs", 0, floats, SIDE):
        both = pair.mask(pair.shared[None], tile.core)
        volumes = (tile.read(source).mul_(both) for source in (matched, pair.base))
        tile_costs = semiglobal.lag_costs(next(volumes), next(volumes), nodes, search, window)
        design = pair.mask(pair.design.whole, tile.core)
        design = bin_sums(nodes.products(design, design), SIDE).sign_()
        totals.add("sums", torch.stack([design * tile_costs.amin(dim=-1), design]))
        tile.binned(SIDE).hand_over(costs, tile_costs.flatten(-2))
    penalties = Penalties.for_correlation(round(1 - totals["sums"][0] / totals["sums"][1], 2))

    def each_line(axis: int) -> Iterator[tuple[Tile, Tensor, Tensor]]:
        with engine.reshaped((shape[1 - axis], 1)):
            for tile in engine.tiles(
                "Time shifts: cycles", 0, 5 * shape[axis] * nodes.count * lags
            ):
                line_costs = tile.read(lines).view(-1, shape[axis], nodes.count, lags)
                yield tile, line_costs, semiglobal.carried_in(line_costs, nodes.period, penalties)

    lines, sink = _Lines(costs, shape, 1), _Lines(along, shape, 1)
    for tile, _, carried in each_line(1):
        tile.hand_over(sink, carried.view(len(carried), 1, -1))
    shifts = engine.store(length=nodes.count, side=SIDE)
    lines, others, sink = (_Lines(store, shape, 0) for store in (costs, along, shifts))
    paths = 2 * max(sum(size > 1 for size in shape), 1)
    for tile, tile_costs, carried in each_line(0):
        best = semiglobal.cheapest(
            carried.add_(tile.read(others).view_as(tile_costs)).add_(tile_costs) / paths, nodes
        )
        tile.hand_over(sink, best.view(len(best), 1, -1))
    engine.release(costs, along)
    return shifts
