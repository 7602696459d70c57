"""The shifts and lateral moves that bring several stacks together, as passes over a survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore, Store
from seisml.engine.tiles import Tile
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops.bins import between_bins, bin_spans
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation.joint import SIDE, Equations, JointShifts
from seisml.ops.shift_estimation.picking import Picks
from seisml.ops.spans import span_mask
from seisml.ops.tie import displacement
from seisml.ops.tie import moves as lateral
from seisml.ops.tie.moves import MoveEquations
from seisml.qc.measures import Totals
from seisml.stages.validation import UNTESTED, judge_moves

MORE_PASSES = 2
"""The passes that are added once a gain, a wavelet or a lateral move has been found, since each of
them was measured with the others still in the data."""
Reader = Callable[[Tile], Tensor]
"""Reads the (stack, inline, crossline, sample) of a tile."""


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


@dataclass(frozen=True)
class Moves(Shifts):
    """The stored lateral moves of several stacks, in traces. The store has a first axis of two."""

    def moved(self, tile: Tile, stacks: Reader) -> Tensor:
        """Returns the `stacks` on `tile` without their moves. It reads its own halo."""
        grain = displacement.HALO + -displacement.HALO % self.side
        wider = tile.widened(grain, self.spans.values.shape[1:3])
        volumes, spans = stacks(wider), wider.read(self.spans)
        binned = wider.binned(self.side).read(self.store)
        for volume, moves, inside in zip(volumes, binned.unbind(1), spans, strict=True):
            moves = self.nodes.expand(between_bins(moves, self.side, inside))
            live = span_mask(inside, self.nodes.samples)
            volume.copy_(displacement.displaced(volume, live, moves.unbind()))
        return wider.crop(volumes).contiguous()


class _Update(Protocol):
    @property
    def halo(self) -> int: ...

    def __call__(self, field: Tensor, equations: Tensor, live: Tensor, /) -> Tensor: ...


class PositionSolver:
    """Solves where each of several stacks lies, over a whole survey.

    It picks the cycle at once. Each call of `improve` then measures the misfit that is left.

    Args:
        engine: Cuts the tiles, and holds the stores.
        method: The parts of the solver.
        stacks: Reads the stacks. Between two calls their gains and wavelets may change.
        spans: (stack, inline, crossline, 2), their live samples.
        watch: Is shown each tile's first picks, and which of their bins are live.
        timed: Which stacks have a say in the mean position, if not all.
    """

    def __init__(
        self,
        engine: Engine,
        method: JointShifts,
        stacks: Reader,
        spans: MemoryStore,
        watch: Callable[[Tile, Picks, Tensor], None] | None = None,
        timed: Sequence[bool] | None = None,
    ) -> None:
        self._engine, self._method, self._stacks, self._spans = engine, method, stacks, spans
        self._count, self._nodes, self._timed = len(spans.values), method.nodes, timed
        self._in_bins = self._count * self._nodes.count / SIDE**2
        self._binned = MemoryStore(bin_spans(torch.from_numpy(spans.values), SIDE).numpy())
        self.shifts = Shifts(self._guess(watch), SIDE, spans, self._nodes)
        self.moves: Moves | None = None
        self.decision = UNTESTED
        """What validation made of the lateral moves."""

    def _store(self, *fields: int) -> Store:
        return self._engine.store(*fields, self._count, length=self._nodes.count, side=SIDE)

    def _guess(self, watch: Callable[[Tile, Picks, Tensor], None] | None) -> Store:
        engine, method, count, picks = self._engine, self._method, self._count, self._store(3)
        floats = (count + 1) * self._nodes.samples
        floats += int((8 * method.picker.search / count + 20) * self._in_bins)
        for tile in engine.tiles("Picking shifts", method.picking_halo, floats, SIDE):
            spans = tile.read(self._spans)
            narrow, wide = method.pick(self._stacks(tile), spans)
            tile.binned(SIDE).hand_over(
                picks, torch.stack([narrow.shift, narrow.confidence, wide.shift])
            )
            if watch:
                watch(tile, narrow, method.picker.live(spans))

        shifts = self._store()
        for tile in engine.tiles("Solving shifts", method.guessing_halo, 12 * self._in_bins, SIDE):
            bins = tile.binned(SIDE)
            narrow_shift, confidence, wide_shift = bins.read(picks)
            guess = method.guess(narrow_shift, confidence, wide_shift, bins.read(self._binned))
            bins.hand_over(shifts, guess)
        engine.release(picks)
        return shifts

    def improve(self, tries_moves: bool = False, sample: Windows | None = None) -> None:
        """Reads the stacks once, and updates their shifts, and their moves if they have any.

        Args:
            tries_moves: Whether to look for lateral moves, if there are none yet.
            sample: Collects the stacks as they were aligned before this update.
        """
        equations = self._store(2)
        sideways = self._store(len(MoveEquations._fields)) if tries_moves or self.moves else None
        self._measure(equations, sideways, sample)
        if sideways and not self.moves:
            self.decision = judge_moves(self._explained(sideways))
            if self.decision.kept:
                self.moves = Moves(self._store(2), SIDE, self._spans, self._nodes)
        if sideways and self.moves:
            equations = self._move(self.moves.store, sideways, equations)
        shifts = self._stepped(self._method.steps, self.shifts.store, equations, 14)
        self._engine.release(self.shifts.store, equations, *[sideways] if sideways else [])
        self.shifts = Shifts(shifts, SIDE, self._spans, self._nodes)

    def _measure(self, equations: Store, sideways: Store | None, sample: Windows | None) -> None:
        method, moves = self._method, self.moves
        halo, floats = method.measuring_halo, method.measuring_floats(self._count)
        if sideways:
            halo += lateral.HALO
            floats += (8 + self._count * bool(moves)) * self._nodes.samples
        for tile in self._engine.tiles("Measuring shifts", halo, floats, SIDE):
            bins, spans = tile.binned(SIDE), tile.read(self._spans)
            aligned = moves.moved(tile, self._stacks) if moves else self._stacks(tile)
            aligned = self.shifts.remove(tile, aligned)
            if sample:
                sample.collect(tile, 0, aligned.detach)
            precisions = method.precisions(aligned, spans)
            measured = method.measure(aligned, precisions, bins.read(self.shifts.store), spans)
            bins.hand_over(equations, torch.stack(measured))
            if sideways:
                so_far = bins.read(moves.store) if moves else None
                fields = lateral.measure_moves(aligned, precisions, so_far, spans, self._nodes)
                bins.hand_over(sideways, torch.stack(fields))
            del aligned, precisions

    def _explained(self, sideways: Store) -> float:
        step, totals = lateral.tried_step(self._method), Totals()
        for tile in self._engine.tiles("Solving shifts", step.halo, 20 * self._in_bins, SIDE):
            bins = tile.binned(SIDE)
            totals.add("held_out", bins.crop(step.held_out(bins.read(sideways))))
        return lateral.explained_share(*totals["held_out"].tolist())

    def _move(self, earlier: Store, sideways: Store, equations: Store) -> Store:
        """Updates the moves, and returns the equations of the shifts that are left after that."""
        moves = self._stepped(lateral.move_steps(self._method), earlier, sideways, 26, 2)
        left = self._store(2)
        for tile in self._engine.tiles("Solving shifts", 0, 20 * self._in_bins, SIDE):
            bins = tile.binned(SIDE)
            change = bins.read(moves) - bins.read(earlier)
            shifts = MoveEquations(*bins.read(sideways)).shifts_like(change)
            bins.hand_over(left, torch.stack(Equations(*bins.read(equations)).less(shifts)))
        self._engine.release(earlier, equations)
        self.moves = Moves(moves, SIDE, self._spans, self._nodes)
        return left

    def _stepped(
        self, steps: Sequence[_Update], start: Store, equations: Store, held: int, *fields: int
    ) -> Store:
        """Applies `steps`, each of which holds so many fields. The store `start` is kept."""
        engine, floats, current = self._engine, held * self._in_bins, start
        # A later attempt may have another budget, and must still go through the same stages.
        for group in _in_groups(steps, engine.journal.once(lambda: engine.cheap_halo(floats))):
            result = self._store(*fields)
            for tile in engine.tiles("Solving shifts", sum(s.halo for s in group), floats, SIDE):
                bins = tile.binned(SIDE)
                live = self._nodes.mask(bins.read(self._binned))
                live *= table(self._timed or [True], tile.device)[:, None, None, None]
                field, measured = bins.read(current), bins.read(equations)
                for step in group:
                    field = step(field, measured, live)
                bins.hand_over(result, field)
            engine.release(*[current] if current is not start else [])
            current = result
        return current


def _in_groups(steps: Sequence[_Update], widest: float) -> list[list[_Update]]:
    """As many steps share a pass as have at most the `widest` halo between them."""
    groups = [[steps[0]]]
    for step in steps[1:]:
        if sum(earlier.halo for earlier in groups[-1]) + step.halo > widest:
            groups.append([])
        groups[-1].append(step)
    return groups
