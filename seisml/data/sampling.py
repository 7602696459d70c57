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
