"""Samples each overlap in runs of traces."""

import math

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Source
from seisml.io.surfaces.window import overlap as common
from seisml.ops.spans import span_mask
from seisml.ops.tie.bulk import Link
from seisml.ops.tie.overlaps import BLOCKS, Overlap, TimeWindows
from seisml.stages.merging.coverage import CoverageWeights

_RUN_TRACES = 32
"""The traces in a run: about three lengths of migrated noise, so that its ends share none."""
_VALUES, _FEWEST_RUNS, _MOST_RUNS = 400_000, 12, 40
"""About the samples that are read of each survey in an overlap, and the range of the runs that hold
them. Twelve give each block of the jackknife two."""


def shared_cells(spans: Array, link: Link) -> Array:
    """Returns (inline, crossline) flags of the traces where both surveys of a link are live.

    Args:
        spans: (survey, inline, crossline, 2), the live samples of each survey.
        link: The two surveys.
    """
    return np.asarray(np.diff(common(spans[link.a], spans[link.b]))[..., 0] > 0)


def long_axis(shared: Array) -> int:
    """Returns the axis, 0 or 1, along which the mask `shared` of an overlap is longer."""
    return int(shared.any(axis=1).sum() <= shared.any(axis=0).sum())


def sample_overlap(
    volumes: Source, coverage: CoverageWeights, link: Link, windows: TimeWindows
) -> Overlap:
    """Reads runs of traces along an overlap, drawn where both surveys are most trusted.

    Args:
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        coverage: How far each survey is trusted, and its live samples.
        link: The two surveys.
        windows: The windows in which spectra are taken.
    """
    spans = coverage.spans.values
    return Overlap(
        link.a, link.b, len(spans), *sample_runs(volumes, coverage, [link.a, link.b]), windows
    )


def sample_runs(
    volumes: Source, coverage: CoverageWeights, members: list[int]
) -> tuple[Tensor, Tensor, tuple[float, float]]:
    """Returns the runs, the blocks and the extent of `Overlap`, for any number of surveys.

    Args:
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        coverage: How far each survey is trusted, and its live samples.
        members: The numbers of the surveys.
    """
    spans = common(*coverage.spans.values[members])
    shared = np.diff(spans)[..., 0] > 0
    axis, chance = long_axis(shared), coverage.lateral.values[members, ..., 0].prod(axis=0) * shared
    shared, chance = (values if axis else values.T for values in (shared, chance))
    used = np.flatnonzero(shared.any(axis=0))
    if not len(used):  # a bulk shift has left them no common sample
        empty = torch.zeros(len(members), 1, 1, coverage.samples)
        return empty, torch.zeros(1, 1, dtype=torch.long), (0, 0)
    length = int(used[-1] + 1 - used[0])
    traces = min(_RUN_TRACES, length)
    starts = np.linspace(used[0], used[-1] + 1 - traces, math.ceil(length / traces)).astype(int)
    chances = np.stack([chance[:, k : k + traces].sum(axis=1, dtype=float) for k in starts], axis=1)
    count = min(max(_VALUES // (traces * coverage.samples), _FEWEST_RUNS), _MOST_RUNS)
    count = min(count, int(np.count_nonzero(chances)))
    drawn = np.random.default_rng(0).choice(
        chances.size, count, False, chances.ravel() / chances.sum()
    )
    runs, places = [], []
    for line, number in zip(*np.unravel_index(np.sort(drawn), chances.shape), strict=True):
        across, along = slice(line, line + 1), slice(starts[number], starts[number] + traces)
        region = (across, along) if axis else (along, across)
        both = torch.from_numpy(spans[region].reshape(traces, 2)).int()
        block = torch.from_numpy(volumes.read(region)[members].reshape(len(members), traces, -1))
        runs.append(block * span_mask(both, coverage.samples))
        places.append(np.arange(along.start, along.stop))
    blocks = np.searchsorted(np.quantile(places, np.arange(1, BLOCKS) / BLOCKS), places, "right")
    extent = float(len(used)), float(shared.sum() / len(used))
    return torch.stack(runs, dim=1), torch.from_numpy(blocks), extent
