"""Takes out the residual shifts between surveys, without leaving a step where one ends."""

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.engine.stores import Store
from seisml.engine.tile_results import TileResults
from seisml.kernels.tables import upload
from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.reconcile import continued_shifts, mutual_shifts
from seisml.ops.stacking import total
from seisml.ops.timeshifts import time_shifts_halo
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run

_COARSE_CELLS, _COARSE_LEVELS = 96, 48


def align_surveys(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, nodes: Nodes
) -> tuple[Store, np.ndarray]:
    """The warped volumes, in place of `volumes`, and the RMS shift of each in samples."""
    engine, settings, count = run.engine, run.settings.align, len(coverage_weights.spans.values)
    search = run.in_samples("align.search", settings.search, nodes.period)
    window = run.in_samples("align.window", settings.window, 3 * nodes.period)
    step, levels = max(2, -(-max(engine.shape) // _COARSE_CELLS)), min(nodes.count, _COARSE_LEVELS)
    sums = np.zeros((*(-(-size // step) for size in engine.shape), 2, count, levels))
    squares = np.zeros((2, count))
    tile_results = TileResults(sums=sums, squares=squares)
    measured = engine.store(count, length=nodes.count)
    floats = (3 * count + 8) * nodes.samples + (6 * search + 8 * count + 20) * nodes.count
    for tile in engine.tiles("Measuring shifts", time_shifts_halo(settings.radius), floats):
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        shifts = mutual_shifts(tile.read(volumes), weights, nodes, search, window, settings.radius)
        tile.write(measured, shifts)
        fine = tile.crop(torch.stack([shifts * weights, weights])).permute(2, 3, 0, 1, 4)
        coarse = functional.adaptive_avg_pool1d(fine.flatten(0, 2), levels)
        tile_results.add_coarse(
            "sums", tile.core, (step, step), coarse.view(*fine.shape[:-1], levels).cpu().numpy()
        )

    weighted, weights = torch.from_numpy(sums).float().permute(2, 3, 0, 1, 4).contiguous()
    reach = run.settings.tie.reach / step
    fields = continued_shifts(ratio(weighted, weights), weights / step**2, reach).to(engine.device)
    warped = engine.store(count, length=nodes.samples)
    for tile in engine.tiles("Warping", 0, 8 * count * nodes.samples):
        places = [(np.arange(own.start, own.stop) + 0.5) / step - 0.5 for own in tile.core]
        places.append((np.arange(nodes.count) + 0.5) * levels / nodes.count - 0.5)
        weights = coverage_weights.read(tile, nodes.step, nodes.count)
        common = ratio(total(_interpolated(fields, places) * weights), total(weights))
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


def _interpolated(fields: Tensor, places: list[np.ndarray]) -> Tensor:
    """Linearly along each of the last three axes, and constant beyond their ends."""
    for axis, own in enumerate(places, start=-3):
        last = fields.shape[axis] - 1
        at = upload(own.clip(0, last), fields.device)
        above, below = (fields.index_select(axis, k.long()) for k in (at.floor(), at.ceil()))
        fields = above + (below - above) * at.frac().float().view(-1, *[1] * (-1 - axis))
    return fields
