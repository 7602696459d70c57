"""Finds the overlaps that tie surveys, and takes out their differences of wavelet and time."""

from dataclasses import dataclass

import numpy as np

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.stages.merging import ties
from seisml.stages.merging.alignment import align_by_pairs, align_jointly
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.overlaps import Comparison
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.merging.wavelets import Matching, Overlaps, Turned, match_surveys
from seisml.stages.run import Run


@dataclass(frozen=True)
class Tied:
    """For each survey: K, what was taken out of it (radians and samples), and its group.

    `before` is what the overlaps show after the bulk phases and shifts, and `after` what is left.
    """

    gains: np.ndarray
    phases: np.ndarray
    shifts: np.ndarray
    residuals: np.ndarray
    overlaps: Overlaps
    groups: np.ndarray
    matching: Matching | None
    before: Comparison
    after: Comparison


def tie_surveys(overlaps: Overlaps, volumes: Store) -> tuple[Store, Tied]:
    """The tied volumes, in place of `volumes`. Their gains are found, but not yet applied."""
    run, coverage, links = overlaps.run, overlaps.coverage, overlaps.links
    settings, nodes, count = run.settings, overlaps.windows.nodes, len(coverage.spans.values)
    labels, turns, residuals = ties.groups(links, count), np.zeros((2, count)), np.zeros(count)
    if settings.tie.phase:
        turns = ties.phases_and_shifts(links, labels, overlaps.reference, nodes.period)
        _shorten(coverage, turns[1])
    turned = Turned(volumes, turns, nodes.period)
    before = overlaps.compared(turned)
    matching = overlaps.matching(turned, before) if settings.matches_wavelets else None
    filters = matching.filters if matching else None
    volumes = match_surveys(run, volumes, coverage, turned, filters, before.spectra)
    if settings.tie.shifts and links and settings.method == "semblance":
        volumes, residuals = align_by_pairs(run, volumes, coverage, nodes)
    elif settings.tie.shifts and links:
        volumes, residuals = align_jointly(
            run, volumes, coverage, nodes, overlaps.compared(volumes)
        )
    after = overlaps.compared(volumes)
    phases, shifts = turns
    return volumes, Tied(
        after.gains, phases, shifts, residuals, overlaps, labels, matching, before, after
    )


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


def _shorten(coverage: CoverageWeights, shifts: np.ndarray) -> None:
    """A survey loses the end that it is moved off, but for a quarter period that is predicted."""
    lost = shifts - shifts.clip(-coverage.period / 4, coverage.period / 4)
    for own, shift in zip(coverage.spans.values, np.round(lost).astype(int), strict=True):
        own[..., 0] -= min(shift, 0)
        own[..., 1] -= max(shift, 0)
        own *= own[..., 1:] > own[..., :1]
