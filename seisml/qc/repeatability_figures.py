"""Maps, histograms and spectra of how well one volume repeats another."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Grid
from seisml.qc.canvas import WIDTH_INCHES, rendered

_MOST_CELLS = 200
"""The most cells across one of the many small maps."""
_NEUTRAL = None, None, 1.0, 0.0, 0.0
"""For the measures that can err either way, the value of a perfect match."""


@rendered
def measures(grid: Grid, stages: Mapping[str, np.ndarray], unit: str) -> Figure:
    """A row for each measure of (inline, crossline, measure): every stage, then histograms."""
    titles = "NRMS (%)", "predictability (%)", "RMS ratio", f"time shift ({unit})", "phase (°)"
    figure = Figure(figsize=(WIDTH_INCHES, 9))
    margins = {"left": 0.06, "right": 0.99, "top": 0.93, "bottom": 0.05, "hspace": 0.32}
    rows = figure.subplots(5, 2, width_ratios=[5, 1], gridspec_kw={**margins, "wspace": 0.08})
    shades = matplotlib.colormaps["viridis"](np.linspace(0.9, 0, max(len(stages) - 1, 1)))
    colours = [*shades, "#d55e00"]
    for k, ((left, right), title) in enumerate(zip(rows, titles, strict=True)):
        maps = np.stack([values[..., k] for values in stages.values()])
        low, high = np.nanquantile(maps, [0.01, 0.99]) + np.array([-1e-3, 1e-3])
        if (centre := _NEUTRAL[k]) is not None:
            reach = max(high - centre, centre - low)
            low, high = centre - reach, centre + reach
        if min(grid.shape) > 1:
            style = {"cmap": "cividis" if centre is None else "RdBu_r", "vmin": low, "vmax": high}
            image = _side_by_side(left, grid, maps, list(stages) if k == 0 else [], style)
            figure.colorbar(image, ax=left, label=title, pad=0.01, fraction=0.03)
        else:
            along, name = max(
                (grid.inlines, "inline"), (grid.crosslines, "crossline"), key=lambda v: v[0].count
            )
            for values, colour in zip(maps, colours, strict=False):
                left.plot(along.numbers, values.ravel(), ".-", ms=1, color=colour, linewidth=0.8)
            left.set(ylim=(low, high), ylabel=title, xlabel=name if k == 4 else "")
        for (stage, values), colour in zip(zip(stages, maps, strict=True), colours, strict=False):
            counts, edges = np.histogram(values[np.isfinite(values)], 40, (low, high))
            right.stairs(counts, edges, color=colour, label=stage)
        right.set_yticks([])
    handles = rows[0][1].get_legend_handles_labels()
    figure.legend(*handles, loc="upper center", ncols=len(stages), frameon=False)
    return figure


def _side_by_side(
    axes: Axes, grid: Grid, maps: np.ndarray, names: list[str], style: dict
) -> matplotlib.image.AxesImage:
    """One image for all the maps: an axes for each would take seconds to draw."""
    thin = [-(-size // _MOST_CELLS) for size in grid.shape]
    maps = maps[:, :: thin[0], :: thin[1]]
    gap = np.full((*maps.shape[:2], -(-maps.shape[2] // 20)), np.nan)
    mosaic = np.concatenate(np.concatenate([maps, gap], axis=2), axis=1)
    extent = 0, len(maps), grid.inlines.last + 0.5, grid.inlines.first - 0.5
    image = axes.imshow(mosaic, extent=extent, aspect="auto", interpolation="nearest", **style)
    width = maps.shape[2] / (maps.shape[2] + gap.shape[2])
    axes.set_xticks([0, width], [str(grid.crosslines.first), str(grid.crosslines.last)])
    axes.set_ylabel("inline")
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    for number, name in enumerate(names):
        place: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "ha": "center",
            "fontsize": 8,
        }
        axes.text(number + width / 2, 1.04, textwrap.fill(name, 14), **place)
    return image


@rendered
def spectra(windows: Mapping[str, Mapping[str, np.ndarray]], axis: Axis) -> Figure:
    """From autocorrelations that start at lag 0. Each window's first is the reference."""
    figure, row = _row(len(windows))
    for axes, (window, curves) in zip(row, windows.items(), strict=True):
        lags = np.stack(list(curves.values()))
        tapered = lags * np.cos(np.pi / 2 * np.arange(lags.shape[1]) / lags.shape[1]) ** 2
        size = 8 * lags.shape[1]
        power = np.abs(2 * np.fft.rfft(tapered, size).real - tapered[:, :1])
        decibels = 10 * np.log10(np.maximum(power / power[0].max(), 1e-9))
        frequency = 1000 * np.fft.rfftfreq(size, axis.interval)
        for name, values in zip(curves, decibels, strict=True):
            axes.plot(frequency, values, "--" if "difference" in name else "-", label=name)
        top = frequency[np.flatnonzero(decibels[0] > -45)[-1]]
        axes.set(
            title=window,
            xlabel=axis.frequency_title,
            ylim=(-60, 6),
            xlim=(0, max(top, frequency[1])),
        )
    row[0].set_ylabel("dB")
    row[0].legend(frameon=False)
    return figure


@rendered
def anomaly(sections: np.ndarray) -> Figure:
    """(2, trace, sample): the change that should come out, and the one that did."""
    figure, row = _row(3)
    clip = np.abs(sections[0]).max() or 1.0
    panels = {"Expected": sections[0], "Found": sections[1], "Error": sections[1] - sections[0]}
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        axes.imshow(values.T, cmap="gray_r", vmin=-clip, vmax=clip, aspect="auto")
        axes.set(title=title, xlabel="traces", ylabel="samples")
    return figure


@rendered
def levels(curves: Mapping[str, np.ndarray], axis: Axis) -> Figure:
    figure, (axes,) = _row(1)
    for (name, values), style in zip(curves.items(), ("-", "-", ":", "--"), strict=False):
        axes.plot(axis.values, values, style, label=name)
    axes.set(xlabel=axis.title, ylabel="RMS")
    axes.legend(frameon=False)
    return figure


def _row(count: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(WIDTH_INCHES, 3.2))
    margins = {"left": 0.06, "right": 0.98, "bottom": 0.15, "top": 0.91}
    return figure, figure.subplots(1, count, squeeze=False, gridspec_kw=margins)[0]
