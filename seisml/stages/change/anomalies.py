"""The table of anomalies: the bodies of probable change that noise does not explain."""

from typing import Any

import numpy as np

from seisml.engine.stores import Array
from seisml.ops.bodies import body_numbers, chance_of_being_real
from seisml.stages.matching.design import lengths
from seisml.stages.matching.pair import Pair
from seisml.stages.run import Run

COLUMNS = (
    *("anomaly", "inline", "crossline", "x", "y", "top", "base"),
    *("first_inline", "last_inline", "first_crossline", "last_crossline"),
    *("traces", "samples", "polarity", "rms", "over_noise", "probability"),
)
_NOISE_TRACES = 4
"""The traces across the smallest false body that is allowed for, even if noise has made none. It is
about the width of the narrowest smoothing."""


def find_anomalies(
    run: Run[Any], pair: Pair, runs: Array, noise: Array
) -> tuple[list[dict[str, Any]], Array]:
    """Lists the bodies of change that noise does not explain.

    Args:
        run: The run, which gives the settings and the engine.
        pair: The base, the monitor and their design window.
        runs: From `find_runs`, on the working scale.
        noise: The RMS of the noise at each of the runs.

    Returns:
        Rows of `COLUMNS`, the heaviest first, and an (inline, crossline) map of their energy.
    """
    energy = np.zeros(pair.grid.shape, np.float32)
    if not len(runs):
        return [], energy
    numbers, middles = body_numbers(runs), (runs["first"] + runs["stop"]) // 2
    spans = pair.design.whole[:, runs["inline"], runs["crossline"]]
    in_design = ((spans[..., 0] <= middles) & (middles < spans[..., 1])).any(axis=0)
    weights, inside = (np.bincount(numbers, runs["weight"] * mask) for mask in (1, in_design))
    is_false = inside > weights / 2
    searched = np.diff(pair.shared).sum(dtype=float) / lengths(pair.design.whole).sum(dtype=float)
    least = pair.period * _NOISE_TRACES ** len(pair.frame.axes)
    chances = chance_of_being_real(weights, weights[is_false], searched, least)
    listed = np.flatnonzero(chances >= run.settings.change.min_probability)
    order = np.argsort(numbers, kind="stable")
    members, rows = np.split(order, np.cumsum(np.bincount(numbers))[:-1]), []
    for rank, body in enumerate(listed[np.argsort(-weights[listed], kind="stable")], start=1):
        body_runs = runs[members[body]]
        np.add.at(energy, (body_runs["inline"], body_runs["crossline"]), body_runs["energy"])
        described = _described(run, pair, body_runs, noise[members[body]])
        rows.append(
            dict(zip(COLUMNS, (rank, *described, round(float(chances[body]), 3)), strict=True))
        )
    return rows, energy


def _described(run: Run[Any], pair: Pair, runs: Array, noise: Array) -> list[Any]:
    places, sizes = np.stack([runs["inline"], runs["crossline"]]), runs["stop"] - runs["first"]
    centre = np.average(places, axis=1, weights=runs["energy"] + 1e-30)
    nearest = np.square(places.T - centre).sum(axis=1).argmin()
    inlines, crosslines = (
        pair.grid.inlines.numbers[places[0]],
        pair.grid.crosslines.numbers[places[1]],
    )
    lines, geometry = (int(inlines[nearest]), int(crosslines[nearest])), run.survey.geometry
    rms = float(np.sqrt(runs["energy"].sum(dtype=float) / sizes.sum()))
    return [
        *lines,
        *([round(float(value), 2) for value in geometry.to_xy(*lines)] if geometry else [None] * 2),
        *(float(pair.times[sample]) for sample in (runs["first"].min(), runs["stop"].max() - 1)),
        *(int(end(numbers)) for numbers in (inlines, crosslines) for end in (np.min, np.max)),
        np.unique(places, axis=1).shape[1],
        int(sizes.sum()),
        "positive" if runs["onset"].sum() > 0 else "negative",
        float(f"{rms / pair.frame.scale:.4g}"),
        round(rms / float(np.average(noise, weights=sizes)), 2),
    ]
