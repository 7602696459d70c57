"""What the overlaps say about each survey's bulk phase and time, solved for all at once."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from seisml.engine.stores import Array, Source
from seisml.io.surfaces.window import overlap
from seisml.ops.analytic import lags_needed, shift_and_phase, unrotate
from seisml.ops.spans import live_spans, span_mask

_CELLS = 300
"""The traces from which a bulk shift and phase are measured. They hold thousands of periods."""
_FEWEST_PERIODS = 4
"""The periods that two traces must share to count, which is the default search."""
_SMALL_PHASE, _SMALL_SHIFT = math.radians(10), 1 / 8
"""A smaller phase, or shift in periods, is left to the local alignment, which prefers no survey.
Chosen by hand."""
Equation = tuple[int, int, float, float]
"""Two surveys, the first's value less the second's, and a weight."""


@dataclass(frozen=True)
class Link:
    """The bulk tie of two surveys that overlap.

    Args:
        a: The number of the first survey.
        b: The number of the second.
        cells: (cell, 2), the traces that were compared.
        shift: How much later the first is, in samples.
        phase: How far its phase leads, in radians.
        correlation: That of the two once both are removed.
    """

    a: int
    b: int
    cells: Array
    shift: float
    phase: float
    correlation: float

    @property
    def weight(self) -> float:
        """How much the link counts among others."""
        return self.correlation**2 * len(self.cells)


def _traces(volumes: Source, cells: Array) -> Tensor:
    """(survey, cell, sample)"""
    each = [volumes.read((slice(i, i + 1), slice(j, j + 1)))[:, 0] for i, j in cells]
    return torch.from_numpy(np.concatenate(each, axis=1))


def _masks(traces: Tensor) -> Tensor:
    return span_mask(live_spans(traces), traces.shape[-1])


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
        pair = _traces(volumes, cells)[[a, b]]
        pair *= _masks(pair).prod(dim=0)
        pair /= pair.norm(dim=-1, keepdim=True).clamp(min=1e-20)
        size = pair.shape[-1] + 2 * lags_needed(search) + 1
        spectra = torch.fft.rfft(pair, size)
        cross = (spectra[0] * spectra[1].conj()).mean(dim=0)
        _, shift, phase = map(float, shift_and_phase(cross, size, search))
        correlation = float((unrotate(pair[0], phase, period, shift) * pair[1]).sum(dim=-1).mean())
        yield Link(a, b, cells, shift, phase, correlation)


def groups(links: Sequence[Link], count: int) -> Array:
    """Returns a label for each of `count` surveys, which is equal where `links` join them."""
    joined = np.zeros((count, count))
    for link in links:
        joined[link.a, link.b] = 1
    return np.asarray(connected_components(joined, directed=False)[1])


def anchors(labels: Array, reference: int) -> Array:
    """Returns the survey that each is measured from: the reference, or the first of its group.

    Args:
        labels: From `groups`.
        reference: The number of the reference survey.
    """
    firsts = np.array([np.flatnonzero(labels == label)[0] for label in labels])
    return np.where(labels == labels[reference], reference, firsts)


def solved(equations: Sequence[Equation], origins: Array) -> Array:
    """Returns each survey's value that best fits the differences, by weighted least squares.

    Args:
        equations: The measured differences.
        origins: For each survey, the one whose value is zero.
    """
    rows, values = np.zeros((len(equations) + 1, len(origins))), np.zeros(len(equations) + 1)
    for number, (a, b, difference, weight) in enumerate(equations):
        rows[number, [a, b]] = np.sqrt(weight) * np.array([1, -1])
        values[number] = np.sqrt(weight) * difference
    solution = np.linalg.lstsq(rows, values, rcond=None)[0]
    return np.asarray(solution - solution[origins])


def phases_and_shifts(links: Sequence[Link], labels: Array, reference: int, period: float) -> Array:
    """Returns (2, survey): the phase in radians and the shift in samples from each anchor.

    Args:
        links: The pairs of surveys that overlap.
        labels: From `groups`.
        reference: The number of the reference survey.
        period: The dominant period, in samples.
    """
    origins, turns = anchors(labels, reference), np.zeros((len(labels),) * 2, complex)
    for link in links:
        turns[link.a, link.b] = link.weight * np.exp(1j * link.phase)
    turns, phases = turns + turns.conj().T, np.zeros(len(labels))
    for label in np.unique(labels):
        members = labels == label
        # The leading eigenvector fits all the phases at once, and is not misled by their wrapping.
        phases[members] = np.angle(np.linalg.eigh(turns[np.ix_(members, members)])[1][:, -1])
    phases = np.angle(np.exp(1j * (phases - phases[origins])))
    polarity = np.pi * np.round(phases / np.pi)
    phases = np.where(np.abs(phases - polarity) < _SMALL_PHASE, np.abs(polarity), phases)

    def delay(link: Link) -> float:
        left = math.remainder(link.phase - phases[link.a] + phases[link.b], math.tau)
        return link.shift - left / math.tau * period

    shifts = solved([(link.a, link.b, delay(link), link.weight) for link in links], origins)
    return np.stack([phases, np.where(np.abs(shifts) < _SMALL_SHIFT * period, 0, shifts)])
