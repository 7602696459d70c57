"""Charts of waveform classes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisml.qc.canvas import WIDTH_INCHES, label, rendered
from seisml.qc.figures import class_style


def _single(height: float, right: float = 0.98, **labels: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH_INCHES, height))
    axes = figure.subplots(
        gridspec_kw={"left": 0.07, "right": right, "bottom": 0.55 / height, "top": 0.96}
    )
    axes.set(**labels)
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    return figure, axes


@rendered
def waveforms(cubes: np.ndarray, names: Sequence[str], thickness: float, unit: str) -> Figure:
    """`cubes` is (class, inline, crossline, sample); all share one amplitude scale."""
    figure, axes = _single(3.6, xlabel="class", ylabel=f"below the top ({unit})")
    traces = cubes.reshape(len(cubes), -1, cubes.shape[-1])
    traces = traces * (0.48 / max(np.abs(traces).max(), 1e-38))
    times, colours = np.linspace(0, thickness, cubes.shape[-1]), class_style(len(cubes))["cmap"]
    for k, members in enumerate(traces):
        axes.axvline(k + 1, color="black", linewidth=0.4)
        axes.plot(k + 1 + members[:: len(members) // 50 + 1].T, times, color="0.75", linewidth=0.6)
        axes.plot(k + 1 + members[len(members) // 2], times, ".-", color=colours(k), linewidth=2)
    if len(names) <= 24:
        axes.set_xticks(
            range(1, len(names) + 1), [label(name, 120 // len(names)) for name in names]
        )
    axes.invert_yaxis()
    return figure


@rendered
def cross_distances(distances: np.ndarray) -> Figure:
    figure, axes = _single(4.2, right=0.5, xlabel="class", ylabel="class")
    edge = len(distances) + 0.5
    image = axes.imshow(
        distances, cmap="cividis", vmin=0, extent=(0.5, edge, edge, 0.5), aspect="auto"
    )
    axes.yaxis.set_major_locator(MaxNLocator(16, integer=True))
    figure.colorbar(image, label="distance")
    return figure


@rendered
def by_class(relation: Mapping[str, Any], count: int) -> Figure:
    """A dot for each well, and a bar at each class's mean."""
    figure, axes = _single(3.2, xlabel="class", ylabel=label(relation["property"]))
    for key, values in relation["by_class"].items():
        number, colour = int(key), class_style(count)["cmap"](int(key) - 1)
        axes.plot([number] * len(values), values, "o", color=colour, markeredgecolor="black")
        axes.hlines(np.mean(values), number - 0.25, number + 0.25, color="black")
    axes.set_xlim(0.5, count + 0.5)
    return figure


@rendered
def elbow(misfits: Sequence[float], chosen: int) -> Figure:
    figure, axes = _single(3.0, xlabel="number of classes", ylabel="held-out misfit")
    axes.plot(range(1, len(misfits) + 1), misfits, "o-")
    axes.axvline(chosen, color="black", linestyle="--")
    axes.set_ylim(bottom=0)
    return figure
