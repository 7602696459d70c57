"""The wavelets of merged surveys, and sections across their edges."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from seisml.engine.stores import Array
from seisml.io.geometry.axis import Axis
from seisml.qc.canvas import WIDTH_INCHES, label, rendered
from seisml.qc.figures import amplitude_clip, draw_cut
from seisml.qc.views import Views

_ROW_INCHES = 3.2
"""The height of a row of panels."""


@rendered
def wavelets(names: Sequence[str], axis: Axis, powers: Array, phases: Array) -> Figure:
    """`powers`, and `phases` in radians, are (before and after, survey, frequency)."""
    figure = Figure(figsize=(WIDTH_INCHES, 5.6))
    margins = {"left": 0.06, "right": 0.98, "top": 0.95, "wspace": 0.05, "hspace": 0.08}
    grid = figure.subplots(2, 2, sharex=True, sharey="row", gridspec_kw=margins)
    frequency = 1000 * np.linspace(0, 0.5, powers.shape[-1]) / axis.interval
    decibels = 10 * np.log10(powers / np.nanmax(powers) + 1e-9)
    degrees = np.degrees(np.angle(np.exp(1j * phases)))
    for k, title in enumerate(("Before", "After")):
        for name, level, phase in zip(names, decibels[k], degrees[k], strict=True):
            grid[0, k].plot(frequency, level, label=label(name, 24))
            grid[1, k].plot(frequency, phase, ".")
        grid[0, k].set_title(title)
        grid[1, k].set_xlabel(axis.frequency_title)
    grid[0, 0].set(ylabel="power (dB)", ylim=(-50, 3))
    grid[1, 0].set(ylabel="phase (°)", ylim=(-185, 185), yticks=range(-180, 181, 90))
    grid[0, 1].legend(frameon=False)
    return figure


@rendered
def edges(views: Views, titles: Sequence[str]) -> Figure:
    """A row for each cut of `views`, with marks where a survey starts or ends."""
    height = _ROW_INCHES * len(titles)
    figure = Figure(figsize=(WIDTH_INCHES, height))
    margins = {"left": 0.06, "right": 0.98, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    rows = figure.subplots(
        len(titles), 2, squeeze=False, gridspec_kw={**margins, "wspace": 0.03, "hspace": 0.3}
    )
    lines = views.survey.grid.inlines.numbers, views.survey.grid.crosslines.numbers
    for column, (name, kind) in enumerate((("untied", "before"), ("merged", "after"))):
        clip = amplitude_clip(views[kind])
        style = {"cmap": "gray_r", "vmin": -clip, "vmax": clip}
        for axes, title, cut, plane in zip(
            rows[:, column], titles, views.cuts, views[kind].planes, strict=True
        ):
            draw_cut(axes, views, f"{label(title, 50)}, {name}", cut, plane, style, column > 0)
            i, j, _ = cut.indices
            live = (views.spans[:, i[:, None], j, 1] > 0).reshape(len(views.spans), -1)
            numbers = lines[1 - cut.fixed][cut.indices[1 - cut.fixed]]
            ends = [k for row in live if row.any() for k in np.flatnonzero(row)[[0, -1]]]
            places = [numbers[k] for k in ends if 0 < k < len(numbers) - 1]
            axes.vlines(places, 0.94, 1, "tab:orange", lw=2, transform=axes.get_xaxis_transform())
    return figure
