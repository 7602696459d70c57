"""Takes out the shifts and lateral moves between surveys, and leaves no step where one ends."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.kernels.tables import table
from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.resampling import interpolate_axes
from seisml.ops.shift_estimation.continuation import continued_shifts
from seisml.ops.shift_estimation.joint import SIDE, JointShifts
from seisml.ops.shift_estimation.pairs import mutual_shifts
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.shift_estimation.time_lapse import time_shifts_halo
from seisml.ops.spans import span_mask
from seisml.ops.stacking import total
from seisml.ops.tie import displacement
from seisml.ops.tie.bulk import whole_offsets
from seisml.ops.tie.comparison import Comparison
from seisml.stages.joint_shifts import MORE_PASSES, PositionSolver
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run

_COARSE_CELLS, _COARSE_LEVELS = 96, 48
"""The most cells across, and levels down, on which shifts are continued. They bound the time."""
_PASSES = 2
"""The times that the misfit is measured, as in `maz` by default."""
Measure = Callable[[Tile, Tensor], Tensor]
"""From a tile and its coverage at the nodes, each survey's offset from their mean position by that.
The first axis holds the shift in samples, and then any moves in inlines and crosslines."""


class Residuals(NamedTuple):
    """What alignment removed from each survey.

    Args:
        shifts: (survey,), the RMS of its shifts, in samples.
        moves: (2, survey), how far it lay from its anchor as a whole, in inlines and crosslines.
        sideways_share: The share of their disagreement that lateral moves explain.
    """

    shifts: np.ndarray
    moves: np.ndarray
    sideways_share: float = 0.0


def align_by_pairs(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, nodes: Nodes
) -> tuple[Store, Residuals]:
    """Aligns the surveys by shifts that are measured between each two.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released.
        coverage_weights: How far each survey is trusted, and its live samples.
        nodes: The coarse vertical grid, with the dominant period.

    Returns:
        The store of the aligned surveys, and what was removed.
    """
    settings, count = run.settings.align, len(coverage_weights.spans.values)
    search, window = _lengths(run, nodes)

    def measure(tile: Tile, weights: Tensor) -> Tensor:
        return mutual_shifts(tile.read(volumes), weights, nodes, search, window, settings.radius)[
            None
        ]

    floats = (3 * count + 8) * nodes.samples + (6 * search + 8 * count + 20) * nodes.count
    needs = time_shifts_halo(settings.radius), floats
    return _aligned(run, volumes, coverage_weights, nodes, measure, *needs)


def align_jointly(
    run: Run[MergingSettings],
    volumes: Store,
    coverage_weights: CoverageWeights,
    nodes: Nodes,
    found: Comparison,
    anchors: np.ndarray,
) -> tuple[Store, Residuals]:
    """Aligns the surveys by the positions that `maz` solves, and returns as `align_by_pairs` does.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released.
        coverage_weights: How far each survey is trusted, and its live samples.
        nodes: The coarse vertical grid, with the dominant period.
        found: Gives their gains and the length of their noise.
        anchors: For each survey, the one to whose lateral position it is moved.
    """
    picker = Picker(nodes, *_lengths(run, nodes), run.settings.align.radius, side=SIDE)

    def stacks(tile: Tile) -> Tensor:
        return tile.read(volumes).mul_(table(found.gains, tile.device)[:, None, None, None])

    method, spans = JointShifts(picker, found.noise_length), coverage_weights.spans
    solver = PositionSolver(run.engine, method, stacks, spans)
    solver.improve(tries_moves=run.settings.tie.lateral)
    for _ in range(_PASSES - 1 + MORE_PASSES * bool(solver.moves)):
        solver.improve()
    shifts, moves = solver.shifts, solver.moves

    def measure(tile: Tile, weights: Tensor) -> Tensor:
        fields = shifts.read(tile)[None]
        fields = torch.cat([fields, moves.read(tile)]) if moves else fields
        return fields.sub_(_mean(fields, weights)).mul_(weights > 0)

    floats = len(spans.values) * (12 * nodes.count + 8 * _COARSE_LEVELS) * (3 if moves else 1)
    aligned, residuals = _aligned(
        run, volumes, coverage_weights, nodes, measure, 0, floats, anchors if moves else None
    )
    run.engine.release(shifts.store, *[moves.store] if moves else [])
    return aligned, residuals._replace(sideways_share=solver.decision.gain)


def _mean(fields: Tensor, weights: Tensor) -> Tensor:
    """Over the surveys, which are the second axis of `fields`."""
    return ratio(total((fields * weights).unbind(1)), total(weights))[:, None]


def _lengths(run: Run[MergingSettings], nodes: Nodes) -> tuple[float, float]:
    settings = run.settings.align
    search = run.in_samples("align.search", settings.search, nodes.period)
    return search, run.in_samples("align.window", settings.window, 3 * nodes.period)


def _aligned(
    run: Run[MergingSettings],
    volumes: Store,
    coverage_weights: CoverageWeights,
    nodes: Nodes,
    measure: Measure,
    halo: int,
    floats: float,
    anchors: np.ndarray | None = None,
) -> tuple[Store, Residuals]:
    """With `anchors`, `measure` gives lateral moves too."""
    engine, count, parts = (
        run.engine,
        len(coverage_weights.spans.values),
        1 if anchors is None else 3,
    )
    step, levels = max(2, -(-max(engine.shape) // _COARSE_CELLS)), min(nodes.count, _COARSE_LEVELS)
    sums = np.zeros((*(-(-size // step) for size in engine.shape), parts + 1, count, levels))
    squares = np.zeros((2, count))
    tile_results = TileResults(sums=sums, squares=squares)
    measured = engine.store(parts, count, length=nodes.count)
    for tile in engine.tiles("Measuring shifts", halo, floats):
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        tile.write(measured, offsets := measure(tile, weights))
        fine = tile.crop(torch.cat([offsets * weights, weights[None]])).permute(2, 3, 0, 1, 4)
        coarse = functional.adaptive_avg_pool1d(fine.flatten(0, 2), levels)
        tile_results.add_coarse(
            "sums", tile.core, (step, step), coarse.view(*fine.shape[:-1], levels).cpu().numpy()
        )

    coarse = torch.from_numpy(sums).float().permute(2, 3, 0, 1, 4).contiguous()
    offsets, weights = ratio(coarse[:-1], coarse[-1]), coarse[-1] / step**2
    # A misplaced survey is misplaced everywhere, so that part of a move does not fade out.
    whole = torch.zeros(parts, count, 1, 1, 1)
    if anchors is not None:
        whole[1:, :, 0, 0, 0] = torch.from_numpy(whole_offsets(offsets[1:], weights, anchors))
    offsets -= (whole - _mean(whole, weights)) * (weights > 0)
    # A survey that is faded out still shows its shift, and shows it nearest to where it is needed.
    known, reach = weights**0.25, run.settings.tie.reach
    fields = whole + torch.stack([continued_shifts(part, known, reach, step) for part in offsets])
    fields, warped = fields.to(engine.device), engine.store(count, length=nodes.samples)
    for tile in engine.tiles("Warping", displacement.HALO * (parts > 1), 8 * count * nodes.samples):
        places = [(np.arange(lines.start, lines.stop) + 0.5) / step - 0.5 for lines in tile.padded]
        places.append((np.arange(nodes.count) + 0.5) * levels / nodes.count - 0.5)
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        shifts, *moves = tile.read(measured) + _mean(interpolate_axes(fields, places), weights)
        block, spans = tile.read(volumes), tile.read(coverage_weights.spans)
        if moves:
            live = span_mask(spans, nodes.samples)
            block = displacement.displaced(block, live, [*map(nodes.expand, moves)])
        tile.hand_over(warped, warp(block, shifts, nodes.step, spans))
        powers = tile.crop(torch.stack([shifts.square() * weights, weights]))
        tile_results.add_to("squares", powers.sum(dim=(2, 3, 4)).cpu().numpy())
    engine.release(measured, volumes)
    apart = whole[1:].flatten(1).numpy() if parts > 1 else np.zeros((2, count))
    return warped, Residuals(np.sqrt(squares[0] / squares[1].clip(1e-30)), apart)
