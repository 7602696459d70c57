"""Inverts all monitors together for the rock's change, in blocks where something has changed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage

from seisml.engine.stores import Store
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Region
from seisml.ops.rock.block import Block
from seisml.ops.rock.calibration import fitted_phase, fitted_reflectivity
from seisml.ops.rock.inversion import invert
from seisml.ops.rock.physics import Response, Rows, power_spectrum
from seisml.stages.change.monitor import BIN, Monitor
from seisml.stages.run import Run

_HALO = 6
"""The traces around a block that are solved with it. The priors hardly reach further."""
_BLOCK_SAMPLES, _SIDES, _LINE_SIDES = 1_500_000, (16, 48), (64, 512)
"""The most unknown samples in a block, and its least and largest side in 3D and on a line. They do
not depend on `memory`, so neither does the result."""
_MARGIN_NODES = 2
"""The nodes above and below a possible change that are solved with it: a period."""
_WAVELET_NODES, _WAVELET_TRACES = 16, 300
"""The wavelet is measured within so many nodes of the changes, on so many traces."""
_SOLVER_FLOATS, _DATE_FLOATS, _BLOCK_FLOATS = 44, 3, 20
"""The values held for each unknown sample, for each sample of a date, and of the block."""


@dataclass(frozen=True)
class Inversion:
    """The rock's change at every date.

    Args:
        changes: For each monitor's name, the fields of a `RockChange`.
        response: The wavelet and the scale that they were inverted with.
        share: The share of the traces that was inverted.
    """

    changes: dict[str, Store]
    response: Response
    share: float

    @property
    def metrics(self) -> dict[str, float]:
        """What `metrics.json` says of it. The phase is in degrees."""
        phase, reflectivity = math.degrees(self.response.phase), self.response.reflectivity
        return {"phase": round(phase, 1), "reflectivity": reflectivity, "share_of_area": self.share}


def invert_rock(run: Run[Any], monitors: Sequence[Monitor]) -> Inversion | None:
    """Inverts the `monitors` of `run`, or returns None if nothing stands out in any."""
    engine, nodes = run.engine, monitors[0].pair.nodes
    possible = np.any([monitor.excess for monitor in monitors], axis=0)
    if not run.settings.change.invert or not possible.any():
        return None
    possible = ndimage.maximum_filter(possible, (3, 3, 2 * _MARGIN_NODES + 1))
    most_rows = nodes.step * int(possible.sum(axis=-1).max())
    cores = list(_cores(possible.any(axis=-1), engine.shape, len(monitors) * most_rows))
    floats = len(monitors) * (_SOLVER_FLOATS * most_rows + _DATE_FLOATS * nodes.samples)
    floats += _BLOCK_FLOATS * nodes.samples
    response = _response(run, monitors, possible, cores, floats)
    changes = {monitor.pair.name: engine.store(2, length=nodes.samples) for monitor in monitors}
    for tile in engine.blocks("Rock", cores, _HALO, floats):
        block = _block(tile, monitors, possible)
        for store, unknown in zip(changes.values(), invert(block, response), strict=True):
            tile.hand_over(store, torch.stack(block.change(unknown, response)))
    traces = sum((rows.stop - rows.start) * (lines.stop - lines.start) for rows, lines in cores)
    return Inversion(changes, response, traces / math.prod(engine.shape))


def _cores(possible: np.ndarray, shape: tuple[int, int], rows: int) -> Iterator[Region]:
    """Cuts the box around each area of `possible` bins into blocks, and trims each to the area."""
    is_line = min(shape) == 1
    side = (_BLOCK_SAMPLES / rows) ** (1 if is_line else 0.5) - 2 * _HALO
    step = int(np.clip(side, *_LINE_SIDES if is_line else _SIDES)) // BIN
    used = np.argwhere(possible)
    edges = [
        np.linspace(first, last + 1, -(-(last + 1 - first) // step) + 1).astype(int)
        for first, last in zip(used.min(axis=0), used.max(axis=0), strict=True)
    ]
    numbers = [
        np.digitize(np.arange(n), cuts) for n, cuts in zip(possible.shape, edges, strict=True)
    ]
    labels = (numbers[0][:, None] * len(edges[1]) + numbers[1]) * possible
    for box in filter(None, ndimage.find_objects(labels)):
        i, j = (slice(b.start * BIN, min(b.stop * BIN, n)) for b, n in zip(box, shape, strict=True))
        yield i, j


def _block(tile: Tile, monitors: Sequence[Monitor], possible: np.ndarray) -> Block:
    pair = monitors[0].pair
    flags = np.asarray(possible[tile.binned(BIN).padded].any(axis=(0, 1)), np.float32)
    rows = Rows(pair.nodes.expand(pair.tensor(flags)) > 0, pair.nodes)
    dates = [monitor.date(tile)[0] for monitor in monitors]
    return Block(tile.read(pair.base), dates, rows, monitors[0].noise.signal)


def _response(
    run: Run[Any],
    monitors: Sequence[Monitor],
    possible: np.ndarray,
    cores: Sequence[Region],
    floats: float,
) -> Response:
    """Takes the spectra near the changes, and the phase and scale from the strongest of them."""
    pair, phase = monitors[0].pair, run.settings.change.phase
    cells = np.random.default_rng(0).permutation(np.flatnonzero(pair.design.area))
    traces = pair.tensor(pair.planes[0].read_cells(cells[:_WAVELET_TRACES]))
    near = ndimage.gaussian_filter1d(possible.sum(axis=(0, 1), dtype=np.float32), _WAVELET_NODES)
    traces = traces * pair.nodes.expand(pair.tensor(near) * monitors[0].noise.signal.rsqrt())
    noise = torch.stack([monitor.spectrum for monitor in monitors]).mean(dim=0)
    signal = power_spectrum(traces / traces.abs().max(), pair.period)
    response = Response(signal, noise)

    strengths = np.stack([monitor.strength for monitor in monitors])
    date, *place = np.unravel_index(strengths.argmax(), strengths.shape)
    core = next(
        core
        for core in cores
        if all(lines.start <= BIN * k < lines.stop for lines, k in zip(core, place, strict=True))
    )
    found = TileResults()
    for tile in run.engine.blocks("Rock: wavelet", [core], _HALO, floats / len(monitors)):
        block = _block(tile, [monitors[int(date)]], possible)
        turned = fitted_phase(block, response) if phase is None else math.radians(phase)
        scale = fitted_reflectivity(block, replace(response, phase=turned))
        found.put("best", ..., [turned, scale], (2,))
    phase, reflectivity = map(float, found["best"])
    return replace(response, phase=phase, reflectivity=reflectivity)
