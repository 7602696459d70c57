"""The shifts that bring several stacks together, as passes over a survey."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore, Store
from seisml.engine.tiles import Tile
from seisml.kernels.tables import table
from seisml.ops.alignment import Picks
from seisml.ops.bins import between_bins, bin_spans
from seisml.ops.joint_shifts import SIDE, Equations, JointShifts, Step


def solve_shifts(
    engine: Engine,
    method: JointShifts,
    stacks: Callable[[Tile], Tensor],
    spans: MemoryStore,
    passes: int,
    watch: Callable[[Tile, Picks, Tensor], None] | None = None,
    timed: Sequence[bool] | None = None,
) -> Store:
    """(stack, inline, crossline, node), in samples. The stacks are read `passes` + 1 times.

    Args:
        watch: Is shown each tile's first picks, and which of their bins are live.
        timed: Which stacks have a say in the mean time, if not all.
    """
    count, nodes = len(spans.values), method.nodes
    in_bins = count * nodes.count / SIDE**2
    binned = MemoryStore(bin_spans(torch.from_numpy(spans.values), SIDE).numpy())

    def new(*fields: int) -> Store:
        return engine.store(*fields, count, length=nodes.count, side=SIDE)

    picks = new(3)
    floats = (count + 1) * nodes.samples + (8 * method.picker.search / count + 20) * in_bins
    for tile in engine.tiles("Picking shifts", method.picking_halo, floats, SIDE):
        own = tile.read(spans)
        narrow, wide = method.pick(stacks(tile), own)
        tile.binned(SIDE).hand_over(
            picks, torch.stack([narrow.shift, narrow.confidence, wide.shift])
        )
        if watch:
            watch(tile, narrow, method.picker.live(own))

    shifts = new()
    for tile in engine.tiles("Solving shifts", method.guessing_halo, 12 * in_bins, SIDE):
        bins = tile.binned(SIDE)
        narrow_shift, confidence, wide_shift = bins.read(picks)
        bins.hand_over(
            shifts, method.guess(narrow_shift, confidence, wide_shift, bins.read(binned))
        )
    engine.release(picks)

    def stepped(step: Step, shifts: Store, equations: Store) -> Store:
        result = new()
        for tile in engine.tiles("Solving shifts", step.halo, 14 * in_bins, SIDE):
            bins = tile.binned(SIDE)
            live = nodes.mask(bins.read(binned))
            live *= table(timed or [True], tile.device)[:, None, None, None]
            bins.hand_over(result, step(bins.read(shifts), Equations(*bins.read(equations)), live))
        engine.release(shifts)
        return result

    floats = (2 * count + 6) * nodes.samples + (count**2 / 8 + 5 * count + 4) * nodes.count
    for _ in range(passes):
        equations = new(2)
        for tile in engine.tiles("Measuring shifts", method.measuring_halo, floats, SIDE):
            bins = tile.binned(SIDE)
            measured = method.measure(stacks(tile), bins.read(shifts), tile.read(spans))
            bins.hand_over(equations, torch.stack(measured))
        for step in method.steps:
            shifts = stepped(step, shifts, equations)
        engine.release(equations)

    result = engine.store(count, length=nodes.count)
    for tile in engine.tiles("Solving shifts", SIDE // 2, 4 * count * nodes.count, SIDE):
        tile.hand_over(result, between_bins(tile.binned(SIDE).read(shifts), SIDE, tile.read(spans)))
    engine.release(shifts)
    return result
