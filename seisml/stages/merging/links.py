"""Finds the surveys that overlap, and the bulk tie of each two."""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Source
from seisml.io.surfaces.window import overlap
from seisml.ops.tie.bulk import Link, bulk_tie

_CELLS = 300
"""The traces from which a bulk shift and phase are measured. They hold thousands of periods."""
_FEWEST_PERIODS = 4
"""The periods that two traces must share to count, which is the default search."""


def _traces(volumes: Source, cells: Array) -> Tensor:
    """(survey, cell, sample)"""
    each = [volumes.read((slice(i, i + 1), slice(j, j + 1)))[:, 0] for i, j in cells]
    return torch.from_numpy(np.concatenate(each, axis=1))


def find_links(
    volumes: Source, spans: Array, coverage_weights: Array, period: float, search: float
) -> Iterator[Link]:
    """Yields a link for each pair that overlaps, from traces drawn where both are most trusted.

    Args:
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        spans: (survey, inline, crossline, 2), the live samples of each survey.
        coverage_weights: (survey, inline, crossline), how far each survey is trusted.
        period: The dominant period, in samples.
        search: The largest shift either way, in samples.
    """
    for a, b in itertools.combinations(range(len(spans)), 2):
        long = np.diff(overlap(spans[a], spans[b]))[..., 0] >= _FEWEST_PERIODS * period
        if not long.any():
            continue
        chance = (coverage_weights[a] * coverage_weights[b])[long].astype(float)
        count = min(_CELLS, len(chance))
        drawn = np.random.default_rng(0).choice(len(chance), count, False, chance / chance.sum())
        cells = np.argwhere(long)[np.sort(drawn)]
        yield Link(a, b, cells, *bulk_tie(_traces(volumes, cells)[[a, b]], period, search))
