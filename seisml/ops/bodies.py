"""Connected bodies of probable change, kept as runs of samples so that no volume is held."""

import math
from typing import Any

import numpy as np
import torch
import torch.nn.functional as functional
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from torch import Tensor

Array = NDArray[Any]
RUN = np.dtype(
    [(name, np.int32) for name in ("inline", "crossline", "first", "stop")]
    + [(name, np.float32) for name in ("weight", "energy", "onset", "velocity", "size", "moment")]
)
"""`weight` sums how far the probability is above a half, times how far the change is above the
noise. `energy` sums the squared change, and `onset` is the change at its first strong lobe.
`velocity` sums the change of velocity, `size` its absolute value, and `moment` their product."""
_ONSET = 0.6
"""A lobe is strong from this share of its run's peak. A Ricker wavelet's side lobes have 0.45."""
_FEWEST_BODIES = 16
"""The tail of the false bodies is fitted to at least so many, for an error of a quarter."""
_OUTLYING = 6
"""An excess is capped at this many medians, which an exponential tail passes once in 64 times."""


def find_runs(
    probability: Tensor,
    change: Tensor,
    corner: tuple[int, int],
    velocity: Tensor | None = None,
    noise: Tensor | None = None,
) -> Array:
    """Finds the runs of samples whose probability is over a half. Only they leave the device.

    Args:
        probability: (inline, crossline, sample).
        change: The estimated change, of the same shape.
        corner: The grid indices of the first trace.
        velocity: The change of velocity, of the same shape, if it is known.
        noise: The noise's RMS, likewise.

    Returns:
        Records of `RUN`, in grid indices, sorted by inline, crossline and time.
    """
    inside = probability > 0.5
    edges = functional.pad(inside, (1, 1)).diff().nonzero()
    starts, stops = edges[::2], edges[1::2, 2:]
    runs = np.zeros(len(starts), RUN)
    if not len(runs):
        return runs
    places = inside.flatten().nonzero()[:, 0]
    lengths, values = stops[:, 0] - starts[:, 2], change.flatten()[places]

    def over_runs(samples: Tensor, reduction: str) -> Tensor:
        return torch.segment_reduce(samples, reduction, lengths=lengths, unsafe=True)

    peaks = over_runs(values.abs(), "max").repeat_interleave(lengths, output_size=len(values))
    times = (places % inside.shape[-1]).float()
    onsets = over_runs(times.where(values.abs() >= _ONSET * peaks, math.inf), "min").long()
    faster = torch.zeros_like(values) if velocity is None else velocity.flatten()[places]
    loudness = 1 if noise is None else (values.abs() / noise.flatten()[places]).clamp_(min=1)
    measures = [
        over_runs((2 * probability.flatten()[places] - 1) * loudness, "sum"),
        over_runs(values.square(), "sum"),
        change[starts[:, 0], starts[:, 1], onsets],
        *(over_runs(samples, "sum") for samples in (faster, faster.abs(), faster * faster.abs())),
    ]
    columns = torch.cat([starts.T, stops.T, torch.stack(measures).double()]).cpu().numpy()
    columns[:2] += np.array(corner)[:, None]
    for name, column in zip(RUN.names or (), columns, strict=True):
        runs[name] = column
    return runs


def body_numbers(runs: Array, least: float = math.inf, gap: int = 0) -> Array:
    """Numbers the connected bodies. Runs that touch on the next trace get the same number.

    Rock that has softened is not joined to rock that has hardened. Runs between the two go with
    the nearer.

    Args:
        runs: Records of `RUN`, sorted by inline, crossline and time.
        least: The size of `velocity` from which a run has clearly done either.
        gap: Runs on one trace with fewer samples than this between them are joined too.
    """
    upper, lower = runs[:-1], runs[1:]
    is_near = (upper[["inline", "crossline"]] == lower[["inline", "crossline"]]) & (
        lower["first"] - upper["stop"] < gap
    )
    pairs = [touching_runs(runs, runs, step) for step in ((0, 1), (1, 0))]
    a, b = np.concatenate([*pairs, np.add.outer([0, 1], np.flatnonzero(is_near))], axis=1)

    def graph(kept: Array | slice) -> coo_array:
        ends = a[kept].astype(np.int32), b[kept].astype(np.int32)  # SciPy 1.13 takes no others
        return coo_array((np.ones(len(a))[kept], ends), (len(runs),) * 2)

    edges = graph(slice(None))
    if len(clear := np.flatnonzero(np.abs(runs["velocity"]) > least)):
        nearest = dijkstra(edges, False, clear, return_predecessors=True, min_only=True)[2]
        signs = np.sign(runs["velocity"][nearest.clip(0)])
        edges = graph(signs[a] == signs[b])
    return np.asarray(connected_components(edges, directed=False)[1])


def touching_runs(runs: Array, others: Array, step: tuple[int, int] = (0, 0)) -> Array:
    """Returns the (2, pair) indices of the `runs` and the `others` that share a time.

    Args:
        runs: Records of `RUN`.
        others: More of them, sorted by inline, crossline and time.
        step: The inlines and crosslines, 0 or 1, by which the others lie further on.
    """
    width, height = (
        int(max(part[name].max(initial=0) for part in (runs, others))) + 2
        for name in ("crossline", "stop")
    )
    ours, theirs = (
        (part["inline"].astype(np.int64) * width + part["crossline"]) * height
        for part in (runs, others)
    )
    ours += (step[0] * width + step[1]) * height
    low = np.searchsorted(theirs + others["stop"], ours + runs["first"], "right")
    counts = (np.searchsorted(theirs + others["first"], ours + runs["stop"]) - low).clip(0)
    origin = np.repeat(np.arange(len(runs)), counts)
    rank = np.arange(len(origin)) - (np.cumsum(counts) - counts)[origin]
    return np.stack([origin, low[origin] + rank])


def chance_of_being_real(weights: Array, false: Array, searched: float, least: float) -> Array:
    """Returns each body's probability that noise alone makes none so heavy in the search.

    The roots of the weights of `false` bodies are taken to fall off exponentially.

    Args:
        weights: (body,), the summed weights of each body's runs.
        false: The weights of the bodies in the design window, where nothing has changed.
        searched: The volume that was searched, over the one in which the false bodies were found.
        least: The weight of a body that noise could make, even if it has made none.
    """
    roots = np.sort(np.sqrt(np.append(false, least / 4)))[::-1]
    # Only the heavier ones say how the tail falls, and a real change among them must not decide.
    tail = roots[: max(len(roots) // 4, _FEWEST_BODIES)]
    start = tail[-1] if len(tail) < len(roots) else 0.0
    excess = tail[: len(tail) - (start > 0)] - start
    scale = max(np.minimum(excess, _OUTLYING * np.median(excess)).mean(), least**0.5 / 2)
    # A scale from so few bodies is uncertain, which makes the tail heavier.
    count, beyond = max(len(excess), _FEWEST_BODIES), (np.sqrt(weights) - start).clip(0)
    expected = len(excess) * searched * (1 + beyond / (count * scale)) ** -count
    return np.asarray(np.exp(-expected))
