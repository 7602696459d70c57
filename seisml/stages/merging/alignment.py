"""Takes out the residual shifts between surveys, without leaving a step where one ends."""

from collections.abc import Callable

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
from seisml.ops.stacking import total
from seisml.stages.joint_shifts import solve_shifts
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.overlaps import Comparison
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run

_COARSE_CELLS, _COARSE_LEVELS = 96, 48
"""The most cells across, and levels down, on which shifts are continued. They bound the time."""
_PASSES = 2
"""The times that the misfit is measured, as in `maz` by default."""
Measure = Callable[[Tile, Tensor], Tensor]
"""From a tile and its coverage at the nodes, each survey's shift from their mean time by that."""


def align_by_pairs(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, nodes: Nodes
) -> tuple[Store, np.ndarray]:
    """Aligns the surveys by shifts that are measured between each two.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released.
        coverage_weights: How far each survey is trusted, and its live samples.
        nodes: The coarse vertical grid, with the dominant period.

    Returns:
        The store of the aligned surveys, and the RMS shift of each in samples.
    """
    settings, count = run.settings.align, len(coverage_weights.spans.values)
    search, window = _lengths(run, nodes)

    def measure(tile: Tile, weights: Tensor) -> Tensor:
        return mutual_shifts(tile.read(volumes), weights, nodes, search, window, settings.radius)

    floats = (3 * count + 8) * nodes.samples + (6 * search + 8 * count + 20) * nodes.count
    needs = time_shifts_halo(settings.radius), floats
    return _aligned(run, volumes, coverage_weights, nodes, measure, *needs)


def align_jointly(
    run: Run[MergingSettings],
    volumes: Store,
    coverage_weights: CoverageWeights,
    nodes: Nodes,
    found: Comparison,
) -> tuple[Store, np.ndarray]:
    """Aligns the surveys by the shifts that `maz` solves, and returns as `align_by_pairs` does.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released.
        coverage_weights: How far each survey is trusted, and its live samples.
        nodes: The coarse vertical grid, with the dominant period.
        found: Gives their gains and the length of their noise.
    """
    picker = Picker(nodes, *_lengths(run, nodes), run.settings.align.radius, side=SIDE)

    def stacks(tile: Tile) -> Tensor:
        return tile.read(volumes).mul_(table(found.gains, tile.device)[:, None, None, None])

    method, spans = JointShifts(picker, found.noise_length), coverage_weights.spans
    joint = solve_shifts(run.engine, method, stacks, spans, _PASSES)

    def measure(tile: Tile, weights: Tensor) -> Tensor:
        shifts = joint.read(tile)
        return shifts.sub_(ratio(total(shifts * weights), total(weights))).mul_(weights > 0)

    floats = len(spans.values) * (12 * nodes.count + 8 * _COARSE_LEVELS)
    result = _aligned(run, volumes, coverage_weights, nodes, measure, 0, floats)
    run.engine.release(joint.store)
    return result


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
) -> tuple[Store, np.ndarray]:
    engine, count = run.engine, len(coverage_weights.spans.values)
    step, levels = max(2, -(-max(engine.shape) // _COARSE_CELLS)), min(nodes.count, _COARSE_LEVELS)
    sums = np.zeros((*(-(-size // step) for size in engine.shape), 2, count, levels))
    squares = np.zeros((2, count))
    tile_results = TileResults(sums=sums, squares=squares)
    measured = engine.store(count, length=nodes.count)
    for tile in engine.tiles("Measuring shifts", halo, floats):
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        tile.write(measured, shifts := measure(tile, weights))
        fine = tile.crop(torch.stack([shifts * weights, weights])).permute(2, 3, 0, 1, 4)
        coarse = functional.adaptive_avg_pool1d(fine.flatten(0, 2), levels)
        tile_results.add_coarse(
            "sums", tile.core, (step, step), coarse.view(*fine.shape[:-1], levels).cpu().numpy()
        )

    weighted, weights = torch.from_numpy(sums).float().permute(2, 3, 0, 1, 4).contiguous()
    # A survey that is faded out still shows its shift, and shows it nearest to where it is needed.
    known, reach = (weights / step**2) ** 0.25, run.settings.tie.reach
    fields = continued_shifts(ratio(weighted, weights), known, reach, step).to(engine.device)
    warped = engine.store(count, length=nodes.samples)
    for tile in engine.tiles("Warping", 0, 8 * count * nodes.samples):
        places = [(np.arange(lines.start, lines.stop) + 0.5) / step - 0.5 for lines in tile.core]
        places.append((np.arange(nodes.count) + 0.5) * levels / nodes.count - 0.5)
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        common = ratio(total(interpolate_axes(fields, places) * weights), total(weights))
        shifts = tile.read(measured) + common
        tile.write(
            warped, warp(tile.read(volumes), shifts, nodes.step, tile.read(coverage_weights.spans))
        )
        tile_results.add_to(
            "squares",
            torch.stack([shifts.square() * weights, weights]).sum(dim=(2, 3, 4)).cpu().numpy(),
        )
    engine.release(measured, volumes)
    return warped, np.asarray(np.sqrt(squares[0] / squares[1].clip(1e-30)))
