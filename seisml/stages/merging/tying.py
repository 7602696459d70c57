"""Finds the overlaps that tie surveys, and takes out their differences of wavelet and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.ops.tie import bulk
from seisml.ops.tie.comparison import Comparison
from seisml.ops.tie.corrections import Corrections
from seisml.ops.tie.shared_noise import SharedNoise
from seisml.ops.tie.wavelets import Filters
from seisml.stages.merging.alignment import Residuals, align_by_pairs, align_jointly
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.links import find_links
from seisml.stages.merging.placing import PlacedSurveys
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.merging.wavelets import Matching, Overlaps, Turned, match_surveys
from seisml.stages.run import Run


@dataclass(frozen=True)
class Tied:
    """How each survey was tied. Each array has one value for each.

    Args:
        gains: Its factor, the K of Li et al.
        corrections: The bulk phase and shift, the filter and the gain curve that it was given.
        residuals: What was then removed of its position.
        overlaps: Where the surveys can be compared.
        groups: Labels that are equal where overlaps join the surveys.
        matching: How the wavelet filters were designed, if any were.
        before: The mismatch after the bulk phases and shifts alone.
        after: The mismatch that remains.
        shared: The noise that the surveys share.
    """

    gains: np.ndarray
    corrections: Corrections
    residuals: Residuals
    overlaps: Overlaps
    groups: np.ndarray
    matching: Matching | None
    before: Comparison
    after: Comparison
    shared: SharedNoise


def tie_surveys(overlaps: Overlaps, volumes: Store) -> tuple[Store, Tied]:
    """Removes the surveys' differences of phase, time and wavelet, and finds their gains.

    Args:
        overlaps: Where the surveys can be compared.
        volumes: The surveys. The store is released if they change.

    Returns:
        The store of the tied surveys, whose gains are not yet applied, and how they were tied.
    """
    run, coverage, links = overlaps.run, overlaps.coverage, overlaps.links
    settings, nodes, count = run.settings, overlaps.windows.nodes, len(coverage.spans.values)
    labels, turns, residuals = (
        bulk.groups(links, count),
        np.zeros((2, count)),
        Residuals(np.zeros(count), np.zeros((2, count))),
    )
    if settings.tie.phase:
        turns = bulk.phases_and_shifts(links, labels, overlaps.reference, nodes.period)
        _shorten(coverage, turns[1])
    turned = Turned(volumes, turns, nodes.period)
    before = overlaps.compared(turned)
    matching, curves = _wavelets_and_curves(overlaps, turned, before)
    filters = matching.filters if matching else Filters.none(count)
    corrections = Corrections(turns, filters, curves, before.spectra, nodes.period)
    volumes = match_surveys(run, volumes, coverage, corrections)
    if settings.tie.shifts and links and settings.method == "semblance":
        volumes, residuals = align_by_pairs(run, volumes, coverage, nodes)
    elif settings.tie.shifts and links:
        volumes, residuals = align_jointly(
            run, volumes, coverage, nodes, overlaps.compared(volumes), overlaps.anchors
        )
    after, shared = overlaps.compared(volumes), overlaps.shared_noise(volumes)
    found = overlaps, labels, matching, before, after, shared
    return volumes, Tied(after.gains, corrections, residuals, *found)


def _wavelets_and_curves(
    overlaps: Overlaps, turned: Turned, before: Comparison
) -> tuple[Matching | None, np.ndarray]:
    settings, count = overlaps.run.settings, len(before.gains)
    curves, follows = np.ones((count, overlaps.coverage.samples)), settings.follows_gains
    if follows and overlaps.links:
        curves = overlaps.curves(turned, before, Filters.none(count))
    matching = overlaps.matching(turned, before, curves) if settings.matches_wavelets else None
    if follows and matching and matching.filters.change_any:
        curves = overlaps.curves(turned, before, matching.filters)  # a filter moves the level too
    return matching, curves


def survey_gains(
    given: Sequence[float] | None,
    placed: PlacedSurveys,
    tied: Tied,
    parts: Sequence[tuple[int, int]],
) -> tuple[np.ndarray, float]:
    """Finds the gains that bring the placed surveys to the reference's level.

    A group of surveys that no overlap joins to the reference is given the same mean power.

    Args:
        given: The user's gain for each survey, if any are set.
        placed: The surveys.
        tied: What their overlaps show.
        parts: Pairs of surveys that continue each other, and so keep the levels that they have.

    Returns:
        The gain of each placed survey, and the scale of their sum over that of the output.
    """
    reference = tied.overlaps.reference
    scale = placed.scales[reference]
    if given:
        scale /= given[reference]
        return np.array(given) * scale / placed.scales, scale
    gains, groups = tied.gains.copy(), tied.groups.copy()
    for kept, moved in (
        pair if groups[pair[1]] != groups[reference] else pair[::-1] for pair in parts
    ):
        if groups[kept] != groups[moved]:
            members, applied = groups == groups[moved], gains * placed.scales
            gains[members] *= applied[kept] / applied[moved]
            groups[members] = groups[kept]
    loudness = gains**2 * placed.powers
    levels = np.sqrt([loudness[groups == group].mean() for group in groups])
    return gains * levels[reference] / levels, scale


def tying_links(
    run: Run[MergingSettings], volumes: Store, coverage_weights: CoverageWeights, names: list[str]
) -> list[bulk.Link]:
    """Returns the links that are good enough to tie by.

    Surveys that overlap but are joined only by poor links are refused.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        coverage_weights: How far each survey is trusted, and its live samples.
        names: The surveys' short names.
    """
    tie = run.settings.tie
    search = run.in_samples("tie.search", tie.search, 4 * coverage_weights.period)
    where = (
        coverage_weights.spans.values,
        coverage_weights.lateral.values[..., 0],
        coverage_weights.period,
        search,
    )
    stored = run.engine.journal.once(lambda: list(map(vars, find_links(volumes, *where))))
    found = [bulk.Link(**values) for values in stored]
    links = [link for link in found if link.correlation >= tie.min_correlation]
    labels = bulk.groups(links, len(names))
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
    for spans, shift in zip(coverage.spans.values, np.round(lost).astype(int), strict=True):
        spans[..., 0] -= min(shift, 0)
        spans[..., 1] -= max(shift, 0)
        spans *= spans[..., 1:] > spans[..., :1]
