"""The pictures in the report of a merge."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from seisml.qc import figures, map_figures, merge_figures
from seisml.qc.report import Picture
from seisml.qc.reports.tie import corrections_picture
from seisml.qc.views import View, Views

if TYPE_CHECKING:
    from seisml.stages.merging.tying import Tied

_LEAST_SIGNAL = 0.4
"""A phase is drawn only where this share of the power is signal."""


def pictures(
    views: Views, edges: Views, names: list[str], tied: Tied, weights: dict[str, np.ndarray]
) -> list[Picture]:
    def each(kind: str) -> dict[str, View]:
        return {name: views[kind].channel(k) for k, name in enumerate(names)}

    panels = {"Plain mean": views["plain"], "Merged": views["merged"]}
    panels["Removed"] = panels["Plain mean"] - panels["Merged"]
    clip = figures.amplitude_clip(views["merged"])
    shown = [
        Picture(
            "Before and after",
            "The plain mean of the tied surveys, and their weighted sum.",
            figures.amplitudes(views, panels, clip),
        ),
        *(_ties(edges, names, tied) if tied.overlaps.links else ()),
        Picture(
            "Each survey's contribution",
            "Its mean weight at each trace; these are in maps.csv.",
            map_figures.maps(views.survey.grid, weights, shared=True),
        ),
        Picture(
            "The surveys, tied",
            "On one colour scale.",
            figures.amplitudes(views, each("matched"), clip, 1),
        ),
    ]
    if "semblance" in views:
        figure = figures.shares(views, each("semblance"), "semblance")
        shown.append(Picture("Semblance", "1 where a survey is laterally coherent.", figure))
    caption = "Each survey's quality times its coverage, summing to one."
    shown.append(Picture("Weights", caption, figures.shares(views, each("weights"), "weight")))
    if tied.overlaps.run.settings.denoise.radius:
        panels = {"Before": views["summed"], "After": views["merged"]}
        panels["Removed"] = panels["Before"] - panels["After"]
        caption = (
            "Only what the overlaps show to be noise is removed. It should hold no reflectors."
        )
        shown.append(Picture("Filtering", caption, figures.amplitudes(views, panels, clip, 2)))
    return shown


def _ties(edges: Views, names: list[str], tied: Tied) -> list[Picture]:
    links, both = tied.overlaps.links, (tied.before, tied.after)
    phases = np.stack([comparison.wavelets.imag for comparison in both])
    frequencies = tied.overlaps.windows.frequencies
    turned, delayed = tied.corrections.turns[..., None]
    phases[0] += turned - 2 * np.pi * frequencies * delayed
    phases[:, ~(tied.after.shares > _LEAST_SIGNAL)] = np.nan
    powers = np.stack([comparison.spectra for comparison in both])
    titles = [f"{names[link.a]} and {names[link.b]}" for link in links[: len(edges.cuts)]]
    rest = "" if len(titles) == len(links) else f" These are the first {len(titles)} overlaps."
    return [
        Picture(
            "Across each edge",
            "The mean of the surveys after only a gain, and the result. Orange marks show where a "
            f"survey ends, and nothing should change below them.{rest}",
            merge_figures.edges(edges, titles),
        ),
        Picture(
            "Wavelets",
            "Each survey's spectrum in its overlaps, noise included, and its phase against the "
            "reference where it has signal. After the tie the phases should be near zero.",
            merge_figures.wavelets(names, edges.survey.axis, powers, phases),
        ),
        *[corrections_picture(names, tied.corrections, edges.survey.axis)]
        * bool(tied.corrections.changed),
    ]
