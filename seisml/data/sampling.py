"""Chooses where to sample a survey, and which of those places to hold out."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
"""Rows of (volume, inline, crossline, sample) indices."""

_BLOCKS = 25


def draw_positions(spans: NDArray[np.integer], count: int, rng: np.random.Generator) -> Positions:
    """Up to `count` distinct samples, uniform over `spans` (volume, inline, crossline, 2)."""
    lengths = np.maximum(spans[..., 1] - spans[..., 0], 0).ravel().astype(np.int64)
    ends = np.cumsum(lengths)
    picks = np.sort(rng.choice(ends[-1], min(count, ends[-1]), replace=False))
    trace = np.searchsorted(ends, picks, side="right")
    sample = spans[..., 0].ravel()[trace] + picks - (ends - lengths)[trace]
    return np.column_stack([*np.unravel_index(trace, spans.shape[:3]), sample])


def disjoint_positions(
    spans: NDArray[np.integer], window: tuple[int, int, int], count: int, rng: np.random.Generator
) -> Positions:
    """The centres of up to `count` windows of a lattice, in random order.

    A window is drawn by how much of `spans` it holds, so one that holds none never is.
    """
    volumes, inlines, crosslines, _ = spans.shape
    starts = [
        np.arange(0, size, step) for size, step in zip((inlines, crosslines), window, strict=False)
    ]
    held = []
    for top in range(0, int(spans[..., 1].max()), window[2]):
        inside = np.minimum(spans[..., 1], top + window[2]) - np.maximum(spans[..., 0], top)
        sums = np.add.reduceat(np.maximum(inside, 0).astype(np.int64), starts[0], axis=1)
        held.append(np.add.reduceat(sums, starts[1], axis=2))
    shares = np.stack(held, axis=-1) if held else np.zeros((volumes, 1, 1, 1))
    count = min(count, int(np.count_nonzero(shares)))
    if not count:
        return np.empty((0, 4), np.int64)
    chosen = rng.choice(shares.size, count, replace=False, p=shares.ravel() / shares.sum())
    cells = np.column_stack(np.unravel_index(chosen, shares.shape))
    centres = cells[:, 1:] * window + np.array(window) // 2
    last = inlines - 1, crosslines - 1, spans[..., 1].max() - 1
    return np.column_stack([cells[:, 0], np.minimum(centres, last)])


def split_by_blocks(
    positions: Positions, share: float, gap: tuple[int, int, int], rng: np.random.Generator
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Masks of training and held-out positions.

    Neighbouring samples are nearly the same, so whole blocks of traces are held out; a survey
    of very few traces is cut vertically as well. No training position lies within `gap` of one,
    unless the survey is too small for that: then the gap is halved until it fits.
    """
    places = positions[:, 1:] - positions[:, 1:].min(axis=0)
    extent = places.max(axis=0) + 1
    sides = math.isqrt(_BLOCKS) if min(extent[:2]) > 1 else _BLOCKS
    parts = np.clip(extent // (4 * np.array(gap) + 1), 1, [sides, sides, 1])
    if parts[0] * parts[1] < 1 / share:
        parts[2] = np.clip(extent[2] // (4 * gap[2] + 1), 1, math.ceil(1 / share))

    def block(points: Positions) -> NDArray[np.intp]:
        cell = np.clip(points, 0, extent - 1) * parts // extent
        return np.ravel_multi_index(tuple(cell.T), tuple(parts))

    occupied = np.unique(block(places))
    count = min(max(round(share * len(occupied)), 1), len(occupied) - 1)
    held = rng.choice(occupied, count, replace=False)
    corners = itertools.product(*({-g, g} for g in gap))
    near = np.any([np.isin(block(places + corner), held) for corner in corners], axis=0)
    if any(gap) and (count == 0 or count > 2 * share * len(occupied) or near.mean() > 0.6):
        return split_by_blocks(positions, share, (gap[0] // 2, gap[1] // 2, gap[2] // 2), rng)
    return ~near, np.isin(block(places), held)
