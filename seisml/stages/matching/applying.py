"""Applies a chain to the whole survey, one stage a pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Source, Store
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.kernels.tables import upload
from seisml.ops.infill import fill_holes
from seisml.ops.resampling import interpolate_axes
from seisml.qc.repeatability import BASELINE, INPUT
from seisml.stages.matching.fitting import Chain
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.repeatability import Repeatability
from seisml.stages.matching.stage import Gain, LocalStage, Stage
from seisml.stages.run import Run

_COARSE_CELLS = 256
"""The most cells across the map from which holes are filled. It bounds memory."""


def apply_chain(run: Run[Any], pair: Pair, chain: Chain, repeatability: Repeatability) -> Store:
    """Matches the whole monitor, and returns its store, on the working scale.

    Args:
        run: The run, which gives the settings and the engine.
        pair: The monitor, its base and their design window.
        chain: The stages.
        repeatability: Measures the monitor after each stage.
    """
    engine, stages = run.engine, chain.kept
    gain = stages.pop(0) if stages and isinstance(stages[0], Gain) else None
    stores = [_level(run, pair, gain, chain.baseline, repeatability)]
    for number, stage in enumerate(stages):
        if number and stage.redoes == stages[number - 1].name:
            engine.release(stores.pop())
        while len(stores) > 1:
            engine.release(stores.pop(0))
        stores.append(_apply_stage(run, pair, stage, stores[0], repeatability))
    engine.release(*stores[:-1])
    return stores[-1]


def _level(
    run: Run[Any], pair: Pair, gain: Stage | None, baseline: Stage, repeatability: Repeatability
) -> Store:
    store = run.engine.store(length=len(pair.times))
    for tile in run.engine.tiles("Gain", 0, baseline.floats(len(pair.times))):
        x, design = tile.read(pair.monitor), pair.design_data_of(tile, fits=False)
        repeatability.measure(INPUT, tile, x)
        if gain:
            x = gain(x, design)
            repeatability.measure(gain.title, tile, x)
        repeatability.measure(BASELINE, tile, baseline(x, design))
        tile.write(store, x)
    return store


def _apply_stage(
    run: Run[Any], pair: Pair, stage: Stage, source: Source, repeatability: Repeatability
) -> Store:
    engine, samples = run.engine, len(pair.times)
    operators = _estimate(run, pair, stage, source) if isinstance(stage, LocalStage) else None
    store = engine.store(length=samples)
    for tile in engine.tiles(stage.title, stage.halo, stage.floats(samples)):
        local = operators.read(tile) if operators else None
        result = stage(tile.read(source), pair.design_data_of(tile, stage.fits_as_it_goes), local)
        tile.hand_over(store, result)
        repeatability.measure(stage.title, tile, result, local)
    if operators:
        engine.release(operators.store)
    return store


@dataclass(frozen=True)
class _Operators:
    """The operators of a local stage, with their holes filled so as not to show as a 4D anomaly.

    Args:
        store: Each trace's operator, and then 1 if it is known.
        coarse: (inline, crossline, tap), a map of the operators without holes, on the device.
        step: The width of that map's cells along inline and crossline, in traces.
    """

    store: Store
    coarse: Tensor
    step: np.ndarray

    def read(self, tile: Tile) -> Tensor:
        block = tile.read(self.store)
        places = [
            (np.arange(lines.start, lines.stop) + 0.5) / step - 0.5
            for lines, step in zip(tile.padded, self.step, strict=True)
        ]
        filled = interpolate_axes(self.coarse, places, first_axis=-3)
        return block[..., :-1].where(block[..., -1:] > 0, filled)


def _estimate(run: Run[Any], pair: Pair, stage: LocalStage, source: Source) -> _Operators:
    engine, corner = run.engine, (slice(0, 1), slice(0, 1))
    width = (
        stage.estimate(pair.tensor(pair.monitor.read(corner)), pair.design_data(corner)).shape[-1]
        + 1
    )
    step = -(-np.array(engine.shape) // _COARSE_CELLS)
    store, sums = engine.store(length=width), np.zeros((*-(-np.array(engine.shape) // step), width))
    floats, tile_results = stage.floats(len(pair.times)), TileResults(sums=sums)
    for tile in engine.tiles(f"{stage.title}: design", stage.radius + stage.halo, floats):
        design = pair.design_data_of(tile, fits=True)
        known = stage.known(design)
        block = torch.cat(
            [stage.estimate(tile.read(source), design).where(known, 0), known], dim=-1
        )
        tile.write(store, block)
        tile_results.add_coarse("sums", tile.core, step.tolist(), tile.crop(block).cpu().numpy())
    totals, counts = upload(sums, engine.device).split([width - 1, 1], dim=-1)
    return _Operators(store, fill_holes(totals / counts.clamp(min=1), counts > 0).float(), step)
