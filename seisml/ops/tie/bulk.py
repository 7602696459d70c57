"""One phase and one delay for each image, solved from all pairs at once."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from seisml.ops.analytic import lags_needed, shift_and_phase, unrotate
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.tie.overlaps import Array

_SMALL_PHASE, _SMALL_SHIFT = math.radians(10), 1 / 8
"""A smaller phase, or shift in periods, is left to the local alignment, which prefers no image.
Chosen by hand."""
_LEVEL_PERIODS, _SILENT = 4, 1e-4
"""The length of the windows in which levels are compared, in periods, and the share of the mean
power, 40 dB down, below which one counts as silent."""
Equation = tuple[int, int, float, float]
"""Two images, the first's value less the second's, and a weight."""


@dataclass(frozen=True)
class Link:
    """The bulk tie of two images that overlap.

    Args:
        a: The number of the first image.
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


def bulk_tie(pair: Tensor, period: float, search: float) -> tuple[float, float, float]:
    """Measures the shift, the phase and the correlation of `Link`, on shared live samples.

    The shift is that of the correlation's envelope. So a reversed polarity is not taken for a shift
    of half a period, however narrow the band is. Each trace counts equally.

    Args:
        pair: (2, trace, sample), zero where dead.
        period: The dominant period, in samples.
        search: The largest shift either way, in samples.
    """
    pair = pair.float() * span_mask(live_spans(pair.float()), pair.shape[-1]).prod(dim=0)
    pair = pair[:, pair.any(dim=-1).all(dim=0)]
    if not pair.numel():
        return 0.0, 0.0, 0.0
    pair /= pair.norm(dim=-1, keepdim=True).clamp(min=1e-20)
    size = pair.shape[-1] + 2 * lags_needed(search) + 1
    spectra = torch.fft.rfft(pair, size)
    cross = spectra[0] * spectra[1].conj()
    _, shift, phase = map(float, shift_and_phase(cross.mean(dim=0), size, search))
    return shift, phase, float((unrotate(pair[0], phase, period, shift) * pair[1]).sum(-1).mean())


def shared_levels(traces: Tensor, period: float) -> Array:
    """Returns each image's level, noise included, over the median of them all.

    It is a median over short windows in which two images are both live, so neither a mute nor a
    few loud samples can move it. An image that shares no samples has 1.

    Args:
        traces: (image, trace, sample), zero where dead.
        period: The dominant period, in samples.
    """
    nodes, live = (
        Nodes(traces.shape[-1], _LEVEL_PERIODS * period),
        span_mask(live_spans(traces), traces.shape[-1]),
    )
    equations = []
    for a, b in itertools.combinations(range(len(traces)), 2):
        pair = traces[[a, b]] * (live[a] * live[b])
        powers = nodes.products(pair, pair)
        powers = powers[:, (powers > _SILENT * powers.mean(dim=(1, 2), keepdim=True)).all(dim=0)]
        if count := powers.shape[1]:
            equations.append((a, b, float(np.median((powers[0] / powers[1]).log())) / 2, count))
    return np.exp(solved(equations, len(traces), None))


def groups(links: Sequence[Link], count: int) -> Array:
    """Returns a label for each of `count` images, which is equal where `links` join them."""
    joined = np.zeros((count, count))
    for link in links:
        joined[link.a, link.b] = 1
    return np.asarray(connected_components(joined, directed=False)[1])


def anchors(labels: Array, reference: int) -> Array:
    """Returns the image that each is measured from: the reference, or the first of its group.

    Args:
        labels: From `groups`.
        reference: The number of the reference image.
    """
    firsts = np.array([np.flatnonzero(labels == label)[0] for label in labels])
    return np.where(labels == labels[reference], reference, firsts)


def solved(equations: Sequence[Equation], count: int, origins: Array | None) -> Array:
    """Returns each image's value that best fits the differences, by weighted least squares.

    Args:
        equations: The measured differences.
        count: The number of images.
        origins: For each image, the one whose value is zero. With None, their median is.
    """
    rows, values = np.zeros((len(equations) + 1, count)), np.zeros(len(equations) + 1)
    for number, (a, b, difference, weight) in enumerate(equations):
        rows[number, [a, b]] = np.sqrt(weight) * np.array([1, -1])
        values[number] = np.sqrt(weight) * difference
    solution, known = np.linalg.lstsq(rows, values, rcond=None)[0], rows.any(axis=0)
    if origins is not None:
        return np.asarray(solution - solution[origins])
    return np.where(known, solution - np.median(solution[known]), 0) if known.any() else solution


def whole_offsets(offsets: Tensor, weights: Tensor, anchors: Array) -> Array:
    """Returns (part, image), how far each image lies from its anchor as a whole.

    Args:
        offsets: (part, image, ...), each image's offset from any common place.
        weights: (image, ...), how much each value counts, and zero where an image is dead.
        anchors: For each image, the one that it is measured from.
    """
    pairs = [
        (a, b, weights[a] * weights[b]) for a, b in itertools.combinations(range(len(weights)), 2)
    ]

    def equations(part: Tensor) -> list[Equation]:
        sums = ((a, b, ((part[a] - part[b]) * both).sum(), both.sum()) for a, b, both in pairs)
        return [(a, b, float(apart / size), float(size)) for a, b, apart, size in sums if size]

    return np.stack([solved(equations(part), len(weights), anchors) for part in offsets])


def solved_phases(links: Sequence[Link], labels: Array) -> Array:
    """Returns each image's phase in radians, from the mean of its group.

    Args:
        links: The pairs of images that overlap.
        labels: From `groups`.
    """
    turns, phases = np.zeros((len(labels),) * 2, complex), np.zeros(len(labels))
    for link in links:
        turns[link.a, link.b] = link.weight * np.exp(1j * link.phase)
    for label in np.unique(labels):
        members = labels == label
        # The leading eigenvector fits all the phases at once, and is not misled by their wrapping.
        vector = np.linalg.eigh((turns + turns.conj().T)[np.ix_(members, members)])[1][:, -1]
        phases[members] = np.angle(vector * vector.sum().conj() if vector.sum() else vector)
    return phases


def phases_and_shifts(links: Sequence[Link], labels: Array, reference: int, period: float) -> Array:
    """Returns (2, image): the phase in radians and the shift in samples from each anchor.

    Args:
        links: The pairs of images that overlap.
        labels: From `groups`.
        reference: The number of the reference image.
        period: The dominant period, in samples.
    """
    origins, phases = anchors(labels, reference), solved_phases(links, labels)
    phases = np.angle(np.exp(1j * (phases - phases[origins])))
    polarity = np.pi * np.round(phases / np.pi)
    phases = np.where(np.abs(phases - polarity) < _SMALL_PHASE, np.abs(polarity), phases)

    def delay(link: Link) -> float:
        left = math.remainder(link.phase - phases[link.a] + phases[link.b], math.tau)
        return link.shift - left / math.tau * period

    shifts = solved(
        [(link.a, link.b, delay(link), link.weight) for link in links], len(labels), origins
    )
    return np.stack([phases, np.where(np.abs(shifts) < _SMALL_SHIFT * period, 0, shifts)])
