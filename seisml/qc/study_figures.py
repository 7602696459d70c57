"""The figures of a monitoring study, in which all dates share their colour scales."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisml.io.geometry.grid import Grid
from seisml.qc.canvas import WIDTH_INCHES, Pixels, label, rendered
from seisml.qc.figures import draw_cut, peak_style
from seisml.qc.map_figures import draw_map, mark_wells
from seisml.qc.views import Views

Wells = Mapping[str, tuple[int, int]]
_MOST_COLUMNS, _MAP_INCHES = 4, 2.8
"""The most maps side by side, and the height of each."""


class DateMap(NamedTuple):
    """One date's (inline, crossline) `values`, and where it has `changed`."""

    title: str
    values: np.ndarray
    changed: np.ndarray


def _draw(axes: Axes, grid: Grid, date: DateMap, wells: Wells, style: Mapping[str, Any]) -> Any:
    image = draw_map(axes, grid, date.values, **style)
    if date.changed.any() and not date.changed.all():
        numbers = grid.crosslines.numbers, grid.inlines.numbers
        axes.contour(*numbers, date.changed, [0.5], colors="black", linewidths=0.8)
    mark_wells(axes, grid, wells)
    axes.set(title=label(date.title), xlabel="crossline", facecolor="lightgray")
    return image


@rendered
def all_dates(grid: Grid, dates: Sequence[DateMap], quantity: str, wells: Wells) -> Figure:
    """A map for each date. Gray is where a monitor has no data."""
    columns = min(len(dates), _MOST_COLUMNS)
    rows = -(-len(dates) // columns)
    figure = Figure(figsize=(WIDTH_INCHES, _MAP_INCHES * rows + 0.4), layout="constrained")
    style = peak_style([date.values for date in dates], "RdBu_r")
    for number, date in enumerate(dates):
        axes = figure.add_subplot(rows, columns, number + 1)
        image = _draw(axes, grid, date, wells, style)
        axes.set_ylabel("" if number % columns else "inline")
    figure.colorbar(image, ax=figure.axes, label=quantity, pad=0.01, shrink=min(1, 2 / rows))
    return figure


def frames(sections: Sequence[Views], dates: Sequence[DateMap], wells: Wells) -> list[Pixels]:
    """Returns, for each date, its map of the delay beside sections of its change and velocity."""
    styles = {
        name: peak_style([views[name].planes[0] for views in sections], colours)
        for name, colours in (("change", "gray_r"), ("velocity_change", "RdBu"))
    }
    styles["delay"] = peak_style([date.values for date in dates], "RdBu_r")
    return [_frame(*both, wells, styles) for both in zip(sections, dates, strict=True)]


@rendered
def _frame(
    views: Views, date: DateMap, wells: Wells, styles: Mapping[str, dict[str, Any]]
) -> Figure:
    grid, figure = views.survey.grid, Figure(figsize=(WIDTH_INCHES, 4.2))
    margins = {"left": 0.05, "right": 0.975, "top": 0.93, "bottom": 0.12, "wspace": 0.28}
    *left, change, velocity = figure.subplots(1, 2 + (min(grid.shape) > 1), gridspec_kw=margins)
    for axes in left:
        image = _draw(axes, grid, date, wells, styles["delay"])
        figure.colorbar(image, label=f"delay, {views.survey.axis.unit}", pad=0.02)
        axes.set_ylabel("inline")
    for axes, name, title, quantity in (
        (change, "change", "Change", "amplitude"),
        (velocity, "velocity_change", "Velocity", "change of velocity, %"),
    ):
        image = draw_cut(axes, views, title, views.cuts[0], views[name].planes[0], styles[name])
        figure.colorbar(image, label=quantity, pad=0.02)
    return figure


@rendered
def curves(
    times: Sequence[float], when: str, named: Mapping[str, Sequence[float | None]]
) -> Figure:
    """Each of the `named` quantities against the `times`, which are called `when`."""
    figure = Figure(figsize=(WIDTH_INCHES, 3.2), layout="constrained")
    for axes, (name, values) in zip(figure.subplots(1, len(named)), named.items(), strict=True):
        axes.axhline(0, color="gray", linewidth=0.5)
        axes.plot(times, np.array(values, float), "o-")
        axes.set(xlabel=when, ylabel=name)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.ticklabel_format(useOffset=False)
    return figure


@rendered
def arrivals(grid: Grid, first: np.ndarray, titles: Sequence[str], wells: Wells) -> Figure:
    """The map of the numbers, from 1, of the monitors of these `titles`."""
    height = np.clip(10 * grid.shape[0] / grid.shape[1], 3, 7)
    figure, count = Figure(figsize=(WIDTH_INCHES, height), layout="constrained"), len(titles)
    axes, colours = figure.subplots(), matplotlib.colormaps["viridis"].resampled(count)
    image = draw_map(axes, grid, first, cmap=colours, vmin=0.5, vmax=count + 0.5)
    bar = figure.colorbar(image, pad=0.015)
    bar.set_ticks(list(range(1, count + 1)), labels=[label(title) for title in titles])
    mark_wells(axes, grid, wells)
    axes.set(xlabel="crossline", ylabel="inline")
    return figure
