"""Connected bodies of probable change, kept as runs of samples so that no volume is held."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Array = NDArray[Any]
RUN = np.dtype(
    [(name, np.int32) for name in ("inline", "crossline", "first", "stop")]
    + [(name, np.float32) for name in ("weight", "energy", "onset")]
)
"""`weight` sums how far the probability is above a half, and `energy` the squared change. `onset`
is the change at its first strong lobe."""
_ONSET, _FEWEST_BODIES = 0.6, 16


def find_runs(probability: Array, change: Array, corner: tuple[int, int]) -> Array:
    """Where (inline, crossline, sample) `probability` is over a half, in grid indices."""
    edges = np.diff(probability > 0.5, prepend=False, append=False)
    (i, j, first), (_, _, stop) = (np.argwhere(edges)[k::2].T for k in (0, 1))
    runs = np.zeros(len(first), RUN)
    runs["inline"], runs["crossline"] = i + corner[0], j + corner[1]
    runs["first"], runs["stop"] = first, stop
    if len(runs):
        inside, starts = probability > 0.5, np.cumsum(stop - first) - (stop - first)
        values, sizes = change[inside], np.abs(change[inside])
        runs["weight"] = np.add.reduceat(2 * probability[inside] - 1, starts)
        runs["energy"] = np.add.reduceat(values**2, starts)
        strong = np.flatnonzero(
            sizes >= _ONSET * np.maximum.reduceat(sizes, starts).repeat(stop - first)
        )
        runs["onset"] = values[strong[np.searchsorted(strong, starts)]]
    return runs


def body_numbers(runs: Array) -> Array:
    """For runs sorted by inline, crossline and time: equal where they touch on the next trace."""
    width, height = int(runs["crossline"].max()) + 2, int(runs["stop"].max()) + 1
    origins = (runs["inline"].astype(np.int64) * width + runs["crossline"]) * height
    starts, stops, pairs = origins + runs["first"], origins + runs["stop"], []
    for gap in (height, width * height):
        low, high = (
            np.searchsorted(stops, starts + gap, "right"),
            np.searchsorted(starts, stops + gap),
        )
        counts = (high - low).clip(0)
        own = np.repeat(np.arange(len(runs)), counts)
        pairs.append([own, low[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]])
    a, b = np.concatenate(pairs, axis=1)
    touching = coo_array((np.ones(len(a), bool), (a, b)), (len(runs),) * 2)
    return np.asarray(connected_components(touching, directed=False)[1])


def chance_of_being_real(weights: Array, false: Array, searched: float, least: float) -> Array:
    """For each body: the probability that noise alone makes none so heavy in the whole search.

    The roots of the weights of `false` bodies are taken to fall off exponentially.

    Args:
        searched: The volume that was searched, over the one in which the false bodies were found.
        least: The weight of a body that noise could make, even if it has made none.
    """
    roots = np.sort(np.sqrt(np.append(false, least)))[::-1]
    # Only the heavier ones say how the tail falls, and a real change among them must not decide.
    tail = roots[: max(len(roots) // 4, _FEWEST_BODIES)]
    start = tail[-1] if len(tail) < len(roots) else 0.0
    excess = tail[: len(tail) - (start > 0)] - start
    scale = max(np.minimum(excess, 6 * np.median(excess)).mean(), least**0.5 / 2)
    # A scale from so few bodies is uncertain, which makes the tail heavier.
    count, beyond = max(len(excess), _FEWEST_BODIES), (np.sqrt(weights) - start).clip(0)
    expected = len(excess) * searched * (1 + beyond / (count * scale)) ** -count
    return np.asarray(np.exp(-expected))
