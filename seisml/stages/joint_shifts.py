"""The shifts that bring several stacks together, as passes over a survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore, Store
from seisml.engine.tiles import Tile
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops.bins import between_bins, bin_spans
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation.joint import SIDE, Equations, JointShifts, Step
from seisml.ops.shift_estimation.picking import Picks


@dataclass(frozen=True)
class Shifts:
    """The stored shifts of several stacks, in samples.

    Args:
        store: (stack, inline, crossline, node), in bins.
        side: The side of the bins, in traces.
        spans: (stack, inline, crossline, 2), the live samples of every trace.
        nodes: The coarse vertical grid, with the dominant period.
    """

    store: Store
    side: int
    spans: MemoryStore
    nodes: Nodes

    def read(self, tile: Tile) -> Tensor:
        """Returns the shifts at the nodes of every trace of `tile`, which needs no halo."""
        if self.side == 1:
            return tile.read(self.store)
        wider = tile.widened(self.side, self.spans.values.shape[1:3])
        binned = wider.binned(self.side).read(self.store)
        return wider.crop(between_bins(binned, self.side, wider.read(self.spans)))

    def remove(self, tile: Tile, stacks: Tensor) -> Tensor:
        """Aligns the `stacks` of `tile` in place, which is quicker than reading an aligned copy."""
        for stack, shifts, spans in zip(
            stacks, self.read(tile), tile.read(self.spans), strict=True
        ):
            stack.copy_(warp(stack, shifts, self.nodes.step, spans))
        return stacks


def solve_shifts(
    engine: Engine,
    method: JointShifts,
    stacks: Callable[[Tile], Tensor],
    spans: MemoryStore,
    passes: int,
    watch: Callable[[Tile, Picks, Tensor], None] | None = None,
    timed: Sequence[bool] | None = None,
) -> Shifts:
    """Solves the shifts of all stacks over a whole survey.

    Args:
        engine: Cuts the tiles, and holds the stores.
        method: The parts of the solver.
        stacks: Reads the (stack, inline, crossline, sample) of a tile.
        spans: (stack, inline, crossline, 2), their live samples.
        passes: How many times the misfit is measured. The stacks are read once more than that.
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
        tile_spans = tile.read(spans)
        narrow, wide = method.pick(stacks(tile), tile_spans)
        tile.binned(SIDE).hand_over(
            picks, torch.stack([narrow.shift, narrow.confidence, wide.shift])
        )
        if watch:
            watch(tile, narrow, method.picker.live(tile_spans))

    shifts = new()
    for tile in engine.tiles("Solving shifts", method.guessing_halo, 12 * in_bins, SIDE):
        bins = tile.binned(SIDE)
        narrow_shift, confidence, wide_shift = bins.read(picks)
        bins.hand_over(
            shifts, method.guess(narrow_shift, confidence, wide_shift, bins.read(binned))
        )
    engine.release(picks)

    stepping_floats = 14 * in_bins

    def stepped(steps: list[Step], shifts: Store, equations: Store) -> Store:
        result, halo = new(), sum(step.halo for step in steps)
        for tile in engine.tiles("Solving shifts", halo, stepping_floats, SIDE):
            bins = tile.binned(SIDE)
            live = nodes.mask(bins.read(binned))
            live *= table(timed or [True], tile.device)[:, None, None, None]
            current, measured = bins.read(shifts), Equations(*bins.read(equations))
            for step in steps:
                current = step(current, measured, live)
            bins.hand_over(result, current)
        engine.release(shifts)
        return result

    # A later attempt may have another budget, and must still go through the same stages.
    widest = engine.journal.once(lambda: engine.cheap_halo(stepping_floats))
    floats = method.measuring_floats(count)
    for _ in range(passes):
        equations = new(2)
        for tile in engine.tiles("Measuring shifts", method.measuring_halo, floats, SIDE):
            bins = tile.binned(SIDE)
            aligned = Shifts(shifts, SIDE, spans, nodes).remove(tile, stacks(tile))
            measured = method.measure(aligned, method.precisions(aligned, tile.read(spans)), bins.read(shifts), tile.read(spans))
            del aligned
            bins.hand_over(equations, torch.stack(measured))
        for steps in _in_groups(method.steps, widest):
            shifts = stepped(steps, shifts, equations)
        engine.release(equations)
    return Shifts(shifts, SIDE, spans, nodes)


def _in_groups(steps: list[Step], widest: float) -> list[list[Step]]:
    """As many steps share a pass as have at most the `widest` halo between them."""
    groups = [steps[:1]]
    for step in steps[1:]:
        if sum(earlier.halo for earlier in groups[-1]) + step.halo > widest:
            groups.append([])
        groups[-1].append(step)
    return groups
