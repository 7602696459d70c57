"""Maps on a survey's grid, and classes over a section."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisml.io.geometry.grid import Grid
from seisml.qc.canvas import WIDTH_INCHES, label, rendered
from seisml.qc.figures import amplitude_clip, class_style, draw_cut
from seisml.qc.views import Views

_MOST_CELLS = 1000
"""The most cells across a map, which is about its pixels."""


def draw_map(axes: Axes, grid: Grid, values: np.ndarray, **style: Any) -> Any:
    """Draws (inline, crossline) `values` against their line numbers, and returns the image."""
    across, down = grid.crosslines, grid.inlines
    extent = (across.first - across.step / 2, across.last + across.step / 2)
    rows = (down.last + down.step / 2, down.first - down.step / 2)
    thin = tuple(slice(None, None, -(-size // _MOST_CELLS)) for size in values.shape)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False, style="plain")
    style = {"interpolation": "nearest", **style}
    return axes.imshow(values[thin], extent=(*extent, *rows), aspect="auto", **style)


def mark_wells(axes: Axes, grid: Grid, wells: Mapping[str, tuple[int, int]]) -> None:
    """Marks the `wells` at their grid indices on a map, and names them unless they are many."""
    for name, (i, j) in wells.items():
        place = grid.crosslines.numbers[j], grid.inlines.numbers[i]
        axes.plot(
            *place,
            "^",
            color="white",
            markeredgecolor="black",
            markersize=9,
            scalex=False,
            scaley=False,
        )
        if len(wells) <= 40:
            tag = {"facecolor": "white", "alpha": 0.7, "pad": 1, "linewidth": 0}
            axes.annotate(label(name, 16), place, (7, 3), textcoords="offset points", bbox=tag)


@rendered
def class_map(
    grid: Grid,
    numbers: np.ndarray,
    classes: Sequence[Mapping[str, Any]],
    wells: Mapping[str, tuple[int, int]],
) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, np.clip(11 * grid.shape[0] / grid.shape[1], 2.5, 9)))
    axes = figure.add_axes(
        (0.06, 0.5 / figure.get_figheight(), 0.98, 1 - 0.65 / figure.get_figheight())
    )
    image = draw_map(axes, grid, numbers, **class_style(len(classes)))
    figure.colorbar(image, label="class", ticks=MaxNLocator(16, integer=True), pad=0.015)
    axes.set(xlabel="crossline", ylabel="inline")
    ring = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "alpha": 0.85}
    for row in classes[:40]:
        if row["cells"]:
            axes.text(
                row["best_crossline"],
                row["best_inline"],
                row["class"],
                ha="center",
                va="center",
                bbox=ring,
            )
    mark_wells(axes, grid, wells)
    return figure


@rendered
def anomalies(grid: Grid, strength: np.ndarray, rows: Sequence[Mapping[str, Any]]) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, np.clip(11 * grid.shape[0] / grid.shape[1], 2.5, 7)))
    axes = figure.subplots(gridspec_kw={"left": 0.06, "right": 0.98, "top": 0.97})
    draw_map(axes, grid, np.where(strength > 0, strength, np.nan), cmap="viridis", vmin=0)
    axes.set(xlabel="crossline", ylabel="inline")
    ring = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "alpha": 0.85}
    for row in rows:
        axes.text(
            row["crossline"], row["inline"], row["anomaly"], ha="center", va="center", bbox=ring
        )
    return figure


@rendered
def maps(grid: Grid, named: Mapping[str, np.ndarray], shared: bool = False) -> Figure:
    """Each on its own colour scale, or all on one."""
    columns = min(len(named), 4)
    rows = -(-len(named) // columns)
    height = 3.1 * rows + 0.3
    figure = Figure(figsize=(WIDTH_INCHES, height))
    margins = {"left": 0.055, "right": 0.97, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    cells = figure.add_gridspec(rows, columns, wspace=0.22, hspace=0.3, **margins)
    limits = {
        name: np.nanquantile(v.ravel()[:: v.size // 50_000 + 1], [0.01, 0.99])
        for name, v in named.items()
    }
    for number, (name, values) in enumerate(named.items()):
        low, high = (
            (np.min([*limits.values()]), np.max([*limits.values()])) if shared else limits[name]
        )
        axes = figure.add_subplot(cells[number], title=name, xlabel="crossline")
        axes.set_ylabel("" if number % columns else "inline")
        figure.colorbar(draw_map(axes, grid, values, cmap="cividis", vmin=low, vmax=high), pad=0.02)
    return figure


@rendered
def screened(panels: Sequence[tuple[str, Grid, Mapping[str, np.ndarray]]]) -> Figure:
    """Each panel has a name, a grid, and the (2, trace) line numbers of each kind of finding."""
    columns = min(len(panels), 4)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(WIDTH_INCHES, 3.6 * rows), layout="constrained")
    styles = {"loud swath": "sC1", "bad trace": "oC3", "wild samples": "xC0"}
    for number, (name, grid, points) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, max(columns, 2), number, title=label(name))
        draw_map(axes, grid, np.full((1, 1), np.nan))
        for kind in (kind for kind in styles if kind in points):
            inlines, crosslines = points[kind][:, :: points[kind].shape[1] // 20_000 + 1]
            axes.plot(crosslines, inlines, styles[kind], markersize=4, label=kind, clip_on=False)
        axes.set(xlabel="crossline", ylabel="inline")
        axes.legend(loc="lower right")
    return figure


@rendered
def strips(views: Views, count: int) -> Figure:
    """The views "input" and "strips", around the layer."""
    figure, clip = Figure(figsize=(WIDTH_INCHES, 3.8)), amplitude_clip(views["input"])
    margins = {"left": 0.06, "right": 0.98, "bottom": 0.13, "top": 0.92}
    row = figure.subplots(1, len(views.cuts), squeeze=False, gridspec_kw=margins)[0]
    for axes, cut, data, numbers in zip(
        row, views.cuts, views["input"].planes, views["strips"].planes, strict=True
    ):
        draw_cut(axes, views, "", cut, data, {"cmap": "gray_r", "vmin": -clip, "vmax": clip})
        draw_cut(
            axes,
            views,
            "Classes",
            cut,
            np.where(numbers > 0, numbers, np.nan),
            class_style(count) | {"alpha": 0.75},
        )
        if len(times := views.survey.axis.values[cut.indices[2]][numbers.any(axis=(0, 1))]):
            (last, first), margin = axes.get_ylim(), 30 * views.survey.axis.interval
            axes.set_ylim(min(times[-1] + margin, last), max(times[0] - margin, first))
    return figure
