"""The anomalies: the bodies of probable change that noise does not explain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisml.engine.stores import Array
from seisml.io.surfaces.window import WindowSettings
from seisml.ops.bodies import body_numbers, chance_of_being_real, touching_runs
from seisml.stages.change.monitor import Monitor
from seisml.stages.matching.design import Spans, lengths
from seisml.stages.run import Run

COLUMNS = (
    *("anomaly", "inline", "crossline", "x", "y", "top", "base"),
    *("first_inline", "last_inline", "first_crossline", "last_crossline"),
    *("traces", "samples", "polarity", "rms", "over_noise", "probability"),
    *("rock", "velocity_change", "delay", "in_reservoir", "joined"),
)
_UNEXPECTED = 10
"""A body in the design window, where none is expected, must be so many times rarer in noise."""
_FRINGE = 0.02
"""An anomaly's top and base leave out the traces' runs that hold this share of its energy."""
_CLEAR_DELAY = 2.0
"""An anomaly's edge follows its delay if that is so many times the least that shows."""
_NOISE_TRACES = 4
"""The traces across the smallest false body that is allowed for, even if noise has made none. It is
about the width of the narrowest smoothing."""


@dataclass(frozen=True)
class Anomalies:
    """The anomalies of one monitor.

    Args:
        rows: One of `COLUMNS` for each, the most important first.
        runs: Their records of `RUN`, sorted by place.
        numbers: The number of the anomaly that each run belongs to.
        strength: (inline, crossline), the root of their energy on each trace.
        traces: For each number, the (2, trace) indices within its edge, at half its strength.
        changed: (inline, crossline), true at those, unless the anomaly is outside the reservoir.
    """

    rows: list[dict[str, Any]]
    runs: Array
    numbers: Array
    strength: Array
    traces: dict[int, Array]
    changed: Array


def find_anomalies(
    run: Run[Any], monitor: Monitor, quiet: Spans, runs: Array, earlier: Sequence[Anomalies]
) -> Anomalies:
    """Lists the bodies of change that noise does not explain.

    Args:
        run: The run, which gives the settings and the engine.
        monitor: The pair and its noise.
        quiet: Where any body is taken to be noise.
        runs: From `find_runs`, on the working scale and in percent.
        earlier: Those of the monitors before it, whose numbers are kept.
    """
    runs, bodies, chances = _real_bodies(run, monitor, quiet, runs)
    is_inside = _share_inside(monitor.pair.design.reservoir, runs, bodies) > 0.25
    is_inside |= run.settings.reservoir == WindowSettings()
    order = np.lexsort([-np.bincount(bodies, runs["weight"]), ~is_inside])
    numbers, joined = _numbered(runs, bodies, order, earlier)
    strength, changed = (np.zeros(monitor.pair.grid.shape, kind) for kind in (np.float32, bool))
    rows, within = [], {}
    for number in dict.fromkeys(numbers[order].tolist()):
        parts = np.flatnonzero(numbers == number)
        members = runs[np.isin(bodies, parts)]
        places, traces = np.unique(
            [members["inline"], members["crossline"]], axis=1, return_inverse=True
        )
        sizes = np.sqrt(np.bincount(traces, members["energy"]))
        strength[*places] = np.hypot(strength[*places], sizes)
        delays = np.bincount(traces, -members["velocity"] / 100)
        # The delay has less noise than the reflections, and does not tune.
        shown = delays if abs(_plateau(delays)) > _CLEAR_DELAY * monitor.least_delay else sizes
        within[number] = places[:, shown / (_plateau(shown) or 1) >= 0.5]
        changed[*within[number]] |= is_inside[parts].any()
        inside = (
            bool(is_inside[parts].any()) if run.settings.reservoir != WindowSettings() else None
        )
        values = (
            *(number, *_described(run, monitor, members), round(float(chances[parts].max()), 3)),
            *_rock(monitor, members, _plateau(delays)),
            {True: "yes", False: "no", None: None}[inside],
            " ".join(map(str, sorted(set().union(*(joined[part] for part in parts))))),
        )
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return Anomalies(rows, runs, numbers[bodies], strength, within, changed)


def _real_bodies(
    run: Run[Any], monitor: Monitor, quiet: Spans, runs: Array
) -> tuple[Array, Array, Array]:
    """Returns the runs of those bodies, the body of each from 0, and each body's probability."""
    if not len(runs):
        return runs, np.zeros(0, int), np.zeros(0)
    pair, bodies = (
        monitor.pair,
        body_numbers(runs, 100 * monitor.least_delay, round(monitor.pair.period)),
    )
    # A delay is evidence too, and often the stronger.
    casts = np.abs(runs["velocity"]) / (100 * monitor.least_delay)
    weights = np.bincount(bodies, runs["weight"] * casts.clip(1))
    searched = np.diff(pair.shared).sum(dtype=float) / lengths(quiet).sum(dtype=float)
    least = pair.period * _NOISE_TRACES ** len(pair.frame.axes)
    is_quiet = _share_inside(quiet, runs, bodies) > 0.5
    chances = chance_of_being_real(weights, weights[is_quiet], searched, least)
    chances **= np.where(is_quiet, _UNEXPECTED, 1)
    is_real = chances >= run.settings.change.min_probability
    kept = is_real[bodies]
    return runs[kept], (np.cumsum(is_real) - 1)[bodies[kept]], chances[is_real]


def _share_inside(windows: Spans, runs: Array, bodies: Array) -> Array:
    """The share of each body's weight in runs that reach into the `windows`."""
    first, stop = np.moveaxis(windows[:, runs["inline"], runs["crossline"]], -1, 0)
    inside = (np.minimum(stop, runs["stop"]) - np.maximum(first, runs["first"])).clip(0)
    shorter = np.minimum(runs["stop"] - runs["first"], (stop - first).sum(axis=0)).clip(1)
    weights = runs["weight"] * inside.sum(axis=0) / shorter
    return np.asarray(np.bincount(bodies, weights) / np.bincount(bodies, runs["weight"]))


def _numbered(
    runs: Array, bodies: Array, order: Array, earlier: Sequence[Anomalies]
) -> tuple[Array, list[set[int]]]:
    """Returns each body's number, and the numbers of the other anomalies that it has swallowed.

    A body takes the lowest number that it touches at the latest date at which it touches any. So
    the parts of one that has split share its number.
    """
    touched: list[set[int]] = [set() for _ in order]
    for date in reversed(earlier):
        ours, theirs = touching_runs(runs, date.runs)
        is_new = [not numbers for numbers in touched]
        for body, number in np.unique([bodies[ours], date.numbers[theirs]], axis=1).T.tolist():
            touched[body] |= {number} if is_new[body] else set()
    last, numbers = max((date.numbers.max(initial=0) for date in earlier), default=0), order * 0
    for body in order:
        numbers[body] = min(touched[body]) if touched[body] else (last := last + 1)
    return numbers, [others - {number} for others, number in zip(touched, numbers, strict=True)]


def _plateau(values: Array) -> float:
    """The typical value inside a body: a mean in which its weak fringe hardly counts."""
    return float(np.average(values, weights=np.square(values) + 1e-30))


def _rock(monitor: Monitor, runs: Array, delay: float) -> tuple[str, float | None, float]:
    """Whether it has softened, by how many percent, and its delay. Only a delay tells the sign."""
    shown = round(delay * monitor.pair.frame.interval, 2)
    if abs(delay) <= monitor.least_delay:
        return "undetermined", None, shown
    percent = round(float(runs["moment"].sum() / runs["size"].sum()), 2)
    return "softened" if delay > 0 else "hardened", percent, shown


def _described(run: Run[Any], monitor: Monitor, runs: Array) -> list[Any]:
    pair, middles = monitor.pair, (runs["first"] + runs["stop"]) // 2
    places, sizes = np.stack([runs["inline"], runs["crossline"]]), runs["stop"] - runs["first"]
    centre = np.average(places, axis=1, weights=runs["energy"] + 1e-30)
    nearest = np.square(places.T - centre).sum(axis=1).argmin()
    inlines, crosslines = (
        pair.grid.inlines.numbers[places[0]],
        pair.grid.crosslines.numbers[places[1]],
    )
    lines, geometry = (int(inlines[nearest]), int(crosslines[nearest])), run.survey.geometry
    rms = float(np.sqrt(runs["energy"].sum(dtype=float) / sizes.sum()))
    first, stop = (
        int(np.quantile(runs[end], share, weights=runs["energy"] + 1e-30, method="inverted_cdf"))
        for end, share in (("first", _FRINGE), ("stop", 1 - _FRINGE))
    )
    return [
        *lines,
        *([round(float(value), 2) for value in geometry.to_xy(*lines)] if geometry else [None] * 2),
        *(float(pair.times[sample]) for sample in (first, stop - 1)),
        *(int(end(numbers)) for numbers in (inlines, crosslines) for end in (np.min, np.max)),
        np.unique(places, axis=1).shape[1],
        int(sizes.sum()),
        "positive" if runs["onset"].sum() > 0 else "negative",
        float(f"{rms / pair.frame.scale:.4g}"),
        round(
            rms
            / float(
                np.average(
                    monitor.noise_at(runs["inline"], runs["crossline"], middles), weights=sizes
                )
            ),
            2,
        ),
    ]
