"""A section across each overlap, before anything is tied, for the report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seisml.engine.stores import Array
from seisml.io.geometry.grid import Region
from seisml.ops.tie.bulk import Link
from seisml.qc.views import Cut, Views
from seisml.stages.merging.overlaps import long_axis, shared_cells
from seisml.stages.merging.placing import PlacedSurveys
from seisml.stages.run import Run

_MOST_SECTIONS, _MARGIN, _MOST_TRACES, _MOST_SAMPLES = 12, 25, 240, 600
"""The most sections, the traces shown beside an overlap, and a section's size. They change no
result."""


def edge_views(run: Run[Any], placed: PlacedSurveys, links: Sequence[Link]) -> Views:
    """Returns a section across each overlap, which shows the surveys' mean as "before".

    Args:
        run: The run, which gives the settings and the engine.
        placed: The surveys, each of which is shown at unit power.
        links: The pairs of surveys that overlap.
    """
    volumes, spans, _, powers = placed
    cuts = [_across(shared_cells(spans, link), run.survey.axis.count) for link in links]
    views = Views(run.survey, spans, cuts=cuts[:_MOST_SECTIONS])

    def mean(cut: Cut) -> Array:
        i, j, t = cut.indices
        region: Region = slice(i[0], i[-1] + 1), slice(j[0], j[-1] + 1)
        block = volumes.read(region)[:, (i - i[0])[:, None, None], (j - j[0])[:, None], t]
        block /= np.sqrt(powers, dtype=np.float32)[:, None, None, None]
        return np.asarray(block.sum(axis=0) / np.count_nonzero(block, axis=0).clip(1), np.float32)

    for number, plane in enumerate(run.engine.journal.once(lambda: [*map(mean, views.cuts)])):
        views.planes["before", number] = plane
    return views


def _across(shared: Array, samples: int) -> Cut:
    """The middle line across the overlap's length. On a 2D line, it is that line."""
    fixed = long_axis(shared) if min(shared.shape) > 1 else int(shared.shape[0] > 1)
    used = np.flatnonzero(shared.any(axis=1 - fixed))
    line = used[len(used) // 2]
    inside = np.flatnonzero(shared.take(line, fixed))
    first, stop = (
        max(inside[0] - _MARGIN, 0),
        min(inside[-1] + 1 + _MARGIN, shared.shape[1 - fixed]),
    )
    along, at = np.arange(first, stop, -(-(stop - first) // _MOST_TRACES)), np.array([line])
    t = np.arange(0, samples, -(-samples // _MOST_SAMPLES))
    return Cut((along, at, t) if fixed else (at, along, t), fixed)
