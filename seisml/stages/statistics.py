"""The first pass over a survey: what in it is wild, where it is live, and how loud it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore
from seisml.engine.tile_results import TileResults
from seisml.errors import InputError
from seisml.io.segy.survey import Plane
from seisml.ops.disagreement import RUN_TRACES, correlation_length
from seisml.ops.nodes import Nodes
from seisml.ops.screening import HALO
from seisml.ops.spans import live_spans
from seisml.ops.stacking import total
from seisml.stages.run import Run
from seisml.stages.screening import Screen

_SAMPLED_VALUES = 250_000
"""About the samples of each input from which its period and noise length are measured. They hold
tens of thousands of periods."""
_CACHED_VALUES = 1 << 17
"""The samples that are squared at once. They fit a cache, and change no result."""
_FEWEST_RUNS = 30
"""The fewest runs of traces from which the noise length is measured, however long a trace is."""


@dataclass(frozen=True)
class SurveyStatistics:
    """What the first pass found of each input.

    Args:
        planes: The inputs, without what screening found in them.
        spans: (plane, inline, crossline, 2), their live samples.
        energy: (plane, sample), their squares summed over all traces.
    """

    planes: Sequence[Plane]
    spans: MemoryStore
    energy: NDArray[np.float64]

    @property
    def live(self) -> NDArray[np.bool_]:
        """The (plane, inline, crossline) flags of the live traces."""
        return self.spans.values[..., 1] > 0

    @property
    def live_samples(self) -> NDArray[np.int64]:
        """The number of live samples in each plane."""
        return np.diff(self.spans.values).sum(axis=(1, 2, 3), dtype=np.int64)

    @property
    def fingerprints(self) -> NDArray[np.float64]:
        """A number for each plane that follows from its content, and not from its scale."""
        centres = (
            self.energy @ np.arange(self.energy.shape[1]) / self.energy.sum(axis=1).clip(1e-300)
        )
        return np.asarray(centres.round(6))

    def sample(self) -> Tensor:
        """Returns (plane, trace, sample) in float64, from cells all over, and always the same."""
        cells = np.flatnonzero(self.live.any(axis=0))
        count = min(len(cells), max(100, _SAMPLED_VALUES // self.energy.shape[1]))
        chosen = np.random.default_rng(0).choice(cells, count, replace=False)
        return torch.from_numpy(
            np.stack([plane.read_cells(chosen) for plane in self.planes])
        ).double()


def measure_noise_length(statistics: SurveyStatistics, gains: Tensor, nodes: Nodes) -> float:
    """Returns the correlation length of what the inputs do not share, in traces.

    It is the mean of both lateral axes.

    Args:
        statistics: The inputs and their live traces.
        gains: (plane, sample), which put the planes on one scale.
        nodes: The coarse vertical grid, with the dominant period.
    """
    grid, lengths = statistics.live.shape[1:], []
    shared = np.argwhere(statistics.live.sum(axis=0) > 1)
    for axis in (axis for axis in (0, 1) if grid[axis] > 1 and len(shared)):
        traces = min(RUN_TRACES, grid[axis])
        count = max(_FEWEST_RUNS, _SAMPLED_VALUES // (traces * nodes.samples))
        starts = np.random.default_rng(axis).choice(shared, min(count, len(shared)), replace=False)
        places = np.repeat(starts[:, None], traces, axis=1)
        places[..., axis] = np.minimum(places[..., axis], grid[axis] - traces) + np.arange(traces)
        cells = np.asarray(np.ravel_multi_index(tuple(places.reshape(-1, 2).T), grid))
        runs = torch.from_numpy(np.stack([plane.read_cells(cells) for plane in statistics.planes]))
        runs = (runs * gains.cpu()[:, None]).unflatten(1, (-1, traces))
        lengths.append(correlation_length(runs, nodes))
    return round(float(np.mean(lengths)), 1) if lengths else 1.0


def measure_survey(
    run: Run[Any], planes: Sequence[Plane], fewest: int = 8, has_spares: bool = False
) -> SurveyStatistics:
    """Reads and screens every trace, so that an unreadable one stops the run before any long work.

    Later stages must read the planes of the result.

    Args:
        run: Gives the engine, and is told what screening found.
        planes: The inputs.
        fewest: The shortest length of a trace that the task can work with.
        has_spares: Whether one plane can take the place of another, as in a stack.
    """
    engine, samples = run.engine, run.survey.axis.count
    if samples < fewest:
        raise InputError(
            f"{planes[0].volume.path}: its traces have {samples} samples, and at least "
            f"{fewest} are needed. Export a longer window."
        )
    screen = Screen(run, planes) if run.settings.screen else None
    statistics = _read(engine, planes, samples, screen)
    if not screen:
        return statistics
    screened = screen.screened(statistics.spans.values, has_spares)
    # A swath shows only once the whole map is known, and by then its energy has been counted.
    if any((live & ~p.live).any() for p, live in zip(screened, statistics.live, strict=True)):
        return _read(engine, screened, samples, None)
    return replace(statistics, planes=screened)


def _read(
    engine: Engine, planes: Sequence[Plane], samples: int, screen: Screen | None
) -> SurveyStatistics:
    spans = np.zeros((len(planes), *engine.shape, 2), np.int32)
    energy = np.zeros((len(planes), samples))
    tile_results = TileResults(spans=spans, energy=energy)
    for tile in engine.tiles("Reading", HALO if screen else 0, (2 * len(planes) + 4) * samples):
        traces = torch.stack([tile.read(plane) for plane in planes])
        if screen:
            screen.examine(tile, traces)
        tile.hand_over(tile_results.sink("spans"), live_spans(traces))
        powers = torch.stack([_energy(plane) for plane in tile.crop(traces)])
        tile_results.add_to("energy", powers.cpu().numpy())
        del traces
    return SurveyStatistics(planes, MemoryStore(spans), energy)


def _energy(traces: Tensor) -> Tensor:
    """In float64, since the scale is not yet known; on a CPU, in pieces that stay in its cache."""
    rows = traces.flatten(0, 1)
    size = _CACHED_VALUES // rows.shape[1] + 1 if rows.device.type == "cpu" else len(rows)
    return total(piece.double().square_().sum(dim=0) for piece in rows.split(size))


def require_data(layer_statistics: Sequence[SurveyStatistics]) -> None:
    """Refuses an input that is live in none of the `layer_statistics`."""
    counts = sum(statistics.live_samples for statistics in layer_statistics)
    for plane, count in zip(layer_statistics[0].planes, np.atleast_1d(counts), strict=True):
        if not count:
            raise InputError(
                f"{plane.volume.path}: all its samples are zero. Leave it out, or export it again."
            )


def working_scale(energy: float, count: int) -> float:
    """Returns the power of two that brings `count` samples of this `energy` near unit RMS.

    It is exact, and squares then neither overflow nor vanish in float32.
    """
    return float(2.0 ** -np.round(0.5 * np.log2(energy / count)))
