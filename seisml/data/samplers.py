"""Chooses the size of windows, where they lie in a survey, and which of them are held out."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.int64]
"""Rows of (volume, inline, crossline, sample) indices."""

Shape = tuple[int, int, int]
"""Sizes along inline, crossline and sample."""

_BLOCKS = 25
"""The most blocks of traces into which a survey is cut, so that a fifth is five whole blocks."""
_BLOCK_GAPS = 4
"""A block is at least this many gaps wide, so that the gaps cost a small share of the windows."""
_MOST_UNUSED = 0.6
"""The largest share of the positions that held-out blocks and their gaps may take. By hand."""


class Draw(NamedTuple):
    """The centres of windows, and masks of those for training and of those held out."""

    positions: Positions
    training: NDArray[np.bool_]
    held_out: NDArray[np.bool_]


@dataclass(frozen=True)
class WindowSampler:
    """Chooses the windows from which every fitted method learns.

    Its choice depends on the live samples and the seed alone, and never on `memory=`.

    Args:
        window: The odd sizes of a window.
        count: How many windows to draw, if the survey holds as many.
        held_out: The share of them that is kept for validation.
        disjoint: Draw from a lattice of windows that do not overlap, and hold out whole windows.
            Otherwise they lie anywhere, and whole blocks of traces are held out.
    """

    window: Shape
    count: int
    held_out: float = 0.2
    disjoint: bool = False

    @classmethod
    def covering(
        cls,
        shape: Sequence[int],
        largest: Sequence[float],
        samples: int,
        counts: tuple[int, float] = (1, math.inf),
        held_out: float = 0.0,
    ) -> "WindowSampler":
        """Returns a sampler of disjoint windows, which cover a small survey and sample a large one.

        The windows divide each axis evenly, so that none of them is a sliver at an edge.

        Args:
            shape: The survey's inlines, crosslines and samples.
            largest: The largest size of a window along each, before it is rounded up to be odd.
            samples: About how many samples of one channel the windows should hold together.
            counts: The fewest and the most windows, which take precedence over `samples`.
            held_out: The share of the windows that is kept for validation.
        """
        sizes = zip(shape, largest, strict=True)
        i, j, t = (math.ceil(size / math.ceil(size / most)) | 1 for size, most in sizes)
        count = int(min(max(samples // (i * j * t), counts[0]), counts[1]))
        return cls((i, j, t), count, held_out, disjoint=True)

    def draw(self, spans: NDArray[np.integer], seed: int) -> Draw:
        """Draws the windows' centres, and splits them.

        Args:
            spans: (volume, inline, crossline, 2), the first sample that may be drawn on each trace
                and one past the last.
            seed: Chooses the positions and the split.
        """
        rng = np.random.default_rng(seed)
        if self.disjoint:
            positions = _lattice_positions(spans, self.window, self.count, rng)
            count = min(math.ceil(self.held_out * len(positions)), len(positions) - 1)
            held = np.arange(len(positions)) < count
            return Draw(positions, ~held, held)
        positions = _random_positions(spans, self.count, rng)
        if not len(positions):
            return Draw(positions, *np.zeros((2, 0), bool))
        i, j, t = (size - 1 for size in self.window)
        return Draw(positions, *_split_by_blocks(positions, self.held_out, (i, j, t), rng))


def lateral_sizes(grid: Sequence[int], traces: int, line_traces: int) -> tuple[int, int]:
    """Returns a window's width along both lateral axes: `traces`, or `line_traces` on a 2D line."""
    width = traces if min(grid) > 1 else line_traces
    return width, width


def trace_spans(live: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Returns the spans with which an (inline, crossline) mask is sampled as one sample thick."""
    return np.stack([np.zeros_like(live), live], axis=-1)[None].astype(np.int32)


def _random_positions(
    spans: NDArray[np.integer], count: int, rng: np.random.Generator
) -> Positions:
    """Up to `count` distinct samples, uniform over `spans` (volume, inline, crossline, 2)."""
    lengths = np.maximum(spans[..., 1] - spans[..., 0], 0).ravel().astype(np.int64)
    ends = np.cumsum(lengths)
    picks = np.sort(rng.choice(ends[-1], min(count, ends[-1]), replace=False))
    trace = np.searchsorted(ends, picks, side="right")
    sample = spans[..., 0].ravel()[trace] + picks - (ends - lengths)[trace]
    return np.column_stack([*np.unravel_index(trace, spans.shape[:3]), sample])


def _lattice_positions(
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


def _split_by_blocks(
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
    parts = np.clip(extent // (_BLOCK_GAPS * np.array(gap) + 1), 1, [sides, sides, 1])
    if parts[0] * parts[1] < 1 / share:
        parts[2] = np.clip(extent[2] // (_BLOCK_GAPS * gap[2] + 1), 1, math.ceil(1 / share))

    def block(points: Positions) -> NDArray[np.intp]:
        cell = np.clip(points, 0, extent - 1) * parts // extent
        return np.ravel_multi_index(tuple(cell.T), tuple(parts))

    occupied = np.unique(block(places))
    count = min(max(round(share * len(occupied)), 1), len(occupied) - 1)
    held = rng.choice(occupied, count, replace=False)
    corners = itertools.product(*({-g, g} for g in gap))
    near = np.any([np.isin(block(places + corner), held) for corner in corners], axis=0)
    if any(gap) and (count == 0 or count > 2 * share * len(occupied) or near.mean() > _MOST_UNUSED):
        return _split_by_blocks(positions, share, (gap[0] // 2, gap[1] // 2, gap[2] // 2), rng)
    return ~near, np.isin(block(places), held)
