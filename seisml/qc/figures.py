"""Sections and slices, on real line numbers and times, in colours safe for colour-blind readers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisml.engine.stores import Array
from seisml.qc.canvas import WIDTH_INCHES, label, rendered
from seisml.qc.views import Cut, View, Views

_MOST_COLUMNS = 6
"""The most panels side by side."""
_ROW_INCHES = 3.6
"""The height of a row of panels."""
Panel = tuple[str, Cut, Array]


def amplitude_clip(view: View) -> float:
    """The 99th percentile of the live amplitudes."""
    values = np.abs(np.concatenate([plane.ravel() for plane in view.planes]))
    return float(np.quantile(values[values > 0], 0.99)) if values.any() else 1.0


def _panels(views: Views, named: Mapping[str, View], cuts: int) -> list[Panel]:
    shown = enumerate(views.cuts[:cuts])
    return [(name, cut, view.planes[k]) for k, cut in shown for name, view in named.items()]


@rendered
def amplitudes(
    views: Views, named: Mapping[str, View], clip: float | None = None, cuts: int = 3
) -> Figure:
    """A column for each volume and a row for each cut, clipped like the first volume by default."""
    clip = clip or amplitude_clip(next(iter(named.values())))
    style = {"cmap": "gray_r", "vmin": -clip, "vmax": clip}
    return _sheet(views, _panels(views, named, cuts), len(named), "amplitude", style)


@rendered
def signed(views: Views, named: Mapping[str, View], quantity: str) -> Figure:
    clip = max(amplitude_clip(view) for view in named.values())
    style = {"cmap": "RdBu_r", "vmin": -clip, "vmax": clip}
    return _sheet(views, _panels(views, named, 2), len(named), quantity, style)


@rendered
def shares(views: Views, named: Mapping[str, View], quantity: str) -> Figure:
    top = max(float(view.planes[0].max()) for view in named.values())
    style = {"cmap": "viridis", "vmin": 0, "vmax": np.clip(np.ceil(10 * top) / 10, 0.1, 1)}
    return _sheet(views, _panels(views, named, 1), len(named), quantity, style)


@rendered
def rock(views: Views, change: View, velocity: View, delay: View) -> Figure:
    """The three side by side, each with its colour bar, and a row for each cut."""
    columns = (
        ("Change", change, "gray_r", "amplitude"),
        ("Velocity", velocity, "RdBu", "change of velocity, %"),
        ("Delay", delay, "RdBu_r", f"delay, {views.survey.axis.unit}"),
    )
    height = len(views.cuts) * _ROW_INCHES + 0.2
    figure = Figure(figsize=(WIDTH_INCHES, height))
    margins = {"left": 0.055, "right": 0.975, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    grid = figure.add_gridspec(len(views.cuts), 3, wspace=0.08, hspace=0.27, **margins)
    for column, (name, view, colours, quantity) in enumerate(columns):
        style = peak_style(view.planes, colours)
        for row, (cut, plane) in enumerate(zip(views.cuts, view.planes, strict=True)):
            axes = figure.add_subplot(grid[row, column])
            image = draw_cut(axes, views, name, cut, plane, style, bare=column > 0)
            figure.colorbar(image, label=quantity, pad=0.02)
    return figure


@rendered
def slice_spectra(views: Views, named: Mapping[str, View]) -> Figure:
    """Each volume's slice, and then the spectra of those, on the first one's scales."""
    number = next(k for k, cut in enumerate(views.cuts) if cut.fixed == 2)
    figure = Figure(figsize=(WIDTH_INCHES, 3.6), layout="constrained")
    row, clip, peak = figure.subplots(1, 2 * len(named)), 0.0, 0.0
    for k, (name, view) in enumerate(named.items()):
        plane = view.planes[number]
        clip = clip or amplitude_clip(View([plane]))
        style = {"cmap": "gray_r", "vmin": -clip, "vmax": clip}
        draw_cut(row[k], views, name, views.cuts[number], plane, style)
        tapered = plane[..., 0] * np.outer(*(np.hanning(n) for n in plane.shape[:2])) / clip
        decibels = 20 * np.log10(np.abs(np.fft.fftshift(np.fft.fft2(tapered))) + 1e-9)
        peak, axes = peak or float(np.quantile(decibels, 0.999)), row[len(named) + k]
        image = axes.imshow(decibels - peak, extent=(-0.5, 0.5, 0.5, -0.5), clim=(-45, 0))
        axes.set(title=name, xlabel="cycles a crossline", ylabel="cycles an inline", aspect="auto")
    figure.colorbar(image, label="dB")
    return figure


def peak_style(planes: Sequence[Array], colours: str) -> dict[str, Any]:
    """A colour scale for values that are mostly near zero. It clips a tenth of their energy."""
    sizes = np.abs(np.nan_to_num(np.concatenate([plane.ravel() for plane in planes])), dtype=float)
    clip = np.quantile(sizes, 0.9, weights=sizes**2, method="inverted_cdf") if sizes.any() else 1.0
    return {"cmap": colours, "vmin": -clip, "vmax": clip}


@rendered
def classes(views: Views, numbers: View, count: int) -> Figure:
    """Classes 1 to `count` on every cut; 0 is dead, and white."""
    panels = _panels(views, {"Segments": numbers}, 3)
    return _sheet(views, panels, len(views.cuts), "class", class_style(count))


def class_style(count: int) -> dict[str, Any]:
    """Neighbouring classes are alike, so they get neighbouring colours."""
    colours = matplotlib.colormaps["viridis"].resampled(count).with_extremes(under="white")
    return {"cmap": colours, "vmin": 0.5, "vmax": count + 0.5, "interpolation": "nearest"}


def _sheet(
    views: Views, panels: Sequence[Panel], columns: int, quantity: str, style: dict[str, Any]
) -> Figure:
    """Margins are fixed, as matplotlib's automatic layout would take longer than the drawing."""
    columns = min(columns, _MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    height = rows * _ROW_INCHES + 0.2
    figure = Figure(figsize=(WIDTH_INCHES, height))
    margins = {"left": 0.055, "right": 0.91, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    # Panels on one cut share the vertical axis of the leftmost.
    shared = all(panels[k][1] is panels[k - 1][1] for k in range(len(panels)) if k % columns)
    grid = figure.add_gridspec(
        rows, columns, wspace=0.06 if shared else 0.3, hspace=0.27, **margins
    )
    for number, (name, cut, plane) in enumerate(panels):
        axes, bare = figure.add_subplot(grid[number]), shared and number % columns > 0
        image = draw_cut(axes, views, label(name, 100 // columns), cut, plane, style, bare)
    bar = figure.add_axes(
        (0.925, 1 - (_ROW_INCHES - 0.5) / height, 0.012, (_ROW_INCHES - 0.8) / height)
    )
    figure.colorbar(image, bar, label=quantity, ticks=MaxNLocator(7, integer=quantity == "class"))
    return figure


class LaidOut(NamedTuple):
    """A cut as a picture: the titles across and down, and its left, right, bottom and top."""

    values: Array
    titles: tuple[str, str]
    extent: tuple[float, float, float, float]
    place: str


def lay_out(views: Views, cut: Cut, plane: Array) -> LaidOut:
    grid, axis = views.survey.grid, views.survey.axis
    titles = "inline", "crossline", axis.title
    numbers = grid.inlines.numbers, grid.crosslines.numbers, axis.values
    values = [along[indices] for along, indices in zip(numbers, cut.indices, strict=True)]
    across, down = {0: (1, 2), 1: (0, 2), 2: (1, 0)}[cut.fixed]

    def edges(centres: Array) -> tuple[float, float]:
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
        return centres[0] - half, centres[-1] + half

    at = values[cut.fixed][0]
    return LaidOut(
        plane.transpose(down, across, cut.fixed)[..., 0],
        (titles[across], titles[down]),
        (*edges(values[across]), *edges(values[down])[::-1]),
        f"{at:g} {axis.unit}" if cut.fixed == 2 else f"{titles[cut.fixed]} {at}",
    )


def draw_cut(
    axes: Axes,
    views: Views,
    name: str,
    cut: Cut,
    plane: Array,
    style: dict[str, Any],
    bare: bool = False,
) -> Any:
    picture, (across, down), extent, place = lay_out(views, cut, plane)
    style = {"interpolation": "bilinear", "interpolation_stage": "data", **style}
    image = axes.imshow(picture, aspect="auto", extent=extent, **style)
    axes.set_title(f"{name}, {place}", fontsize=9, y=1.0)
    axes.set_xlabel(across)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False, style="plain")
    if bare:
        axes.set_yticks([])
    else:
        axes.set_ylabel(down)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    return image
