"""Finds the overlaps that tie surveys, and takes out their bulk phases and shifts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.ops.analytic import unrotate
from seisml.ops.spans import span_mask
from seisml.stages.merging import ties
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run


@dataclass(frozen=True)
class Tied:
    """For each survey: K, what was taken out of it (radians and samples), and its group."""

    gains: np.ndarray
    phases: np.ndarray
    shifts: np.ndarray
    residuals: np.ndarray
    links: Sequence[ties.Link]
    groups: np.ndarray


def tying_links(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, names: list[str]
) -> list[ties.Link]:
    tie = run.settings.tie
    search = run.in_samples("tie.search", tie.search, 4 * coverage_weights.period)
    where = (
        coverage_weights.spans.values,
        coverage_weights.lateral.values[..., 0],
        coverage_weights.period,
        search,
    )
    stored = run.engine.journal.once(lambda: list(map(vars, ties.find_links(volumes, *where))))
    found = [ties.Link(**values) for values in stored]
    links = [link for link in found if link.correlation >= tie.min_correlation]
    labels = ties.groups(links, len(names))
    for link in found:
        if labels[link.a] != labels[link.b]:
            raise InputError(
                f"{names[link.a]} and {names[link.b]} overlap, but do not resemble each other "
                f"(correlation {link.correlation:.2f}). One may be in time and the other in depth, "
                "or misplaced. Check them, raise tie.search, or lower tie.min_correlation."
            )
    return links


def rotate_surveys(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, turns: np.ndarray
) -> Store:
    """In place of `volumes`. A survey stays live only where it is so before and after."""
    if not turns.any():
        return volumes
    spans = coverage_weights.spans.values
    for own, shift in zip(spans, np.round(turns[1]).astype(int), strict=True):
        own[..., 0] -= min(shift, 0)
        own[..., 1] -= max(shift, 0)
        own *= own[..., 1:] > own[..., :1]
    rotated = run.engine.store(len(spans), length=coverage_weights.samples)
    for tile in run.engine.tiles("Matching phase", 0, 5 * len(spans) * coverage_weights.samples):
        block = tile.read(volumes)
        for volume, (phase, shift) in zip(block, turns.T, strict=True):
            volume.copy_(unrotate(volume, phase, coverage_weights.period, shift))
        tile.write(
            rotated, block * span_mask(tile.read(coverage_weights.spans), coverage_weights.samples)
        )
    run.engine.release(volumes)
    return rotated
