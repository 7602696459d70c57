"""Charts of what a model learned, and of spectra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seisml.io.geometry.axis import Axis
from seisml.qc.canvas import WIDTH_INCHES, label, rendered

_MOST_PRINTED = 32
"""The most classes whose numbers fit under a chart."""


@rendered
def class_centres(
    classes: Sequence[Mapping[str, Any]], names: Sequence[str], rejection: float
) -> Figure:
    """The centres as a table of colours, over bars of the stacks that each class uses."""
    centres = np.array([row["centre"] for row in classes]).T
    numbers = np.arange(1, len(classes) + 1)
    figure = Figure(figsize=(WIDTH_INCHES, 3.4 + 0.35 * len(names)))
    ratios = {"height_ratios": [0.35 * len(names) + 0.4, 1.4, 0.9], "left": 0.15, "right": 0.98}
    table, used, share = figure.subplots(3, sharex=True, gridspec_kw={**ratios, "top": 0.97})
    extent = (0.5, len(classes) + 0.5, len(names) - 0.5, -0.5)
    table.imshow(centres, cmap="viridis", aspect="auto", extent=extent)
    table.set_yticks(range(len(names)), [label(name, 24) for name in names])
    if len(classes) <= _MOST_PRINTED:
        share.set_xticks(numbers)
        for (row, column), value in np.ndenumerate(centres):
            kept = value >= rejection * centres[:, column].max()
            colour = "black" if value > (centres.min() + centres.max()) / 2 else "white"
            text = f"{value:.2f}" if kept else f"({value:.2f})"
            table.text(column + 1, row, text, ha="center", va="center", color=colour, fontsize=8)
    for key, name, offset in (
        ("stacks_used", "used", -0.2),
        ("effective_stacks", "effective", 0.2),
    ):
        used.bar(numbers + offset, [row[key] for row in classes], 0.4, label=name)
    used.set_ylabel("stacks")
    used.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    used.legend(loc="center right", bbox_to_anchor=(-0.05, 0.5), frameon=False)
    share.bar(numbers, [100 * row.get("share", 0) for row in classes], color="gray")
    share.set(ylabel="% of samples", xlabel="class", xlim=extent[:2])
    if "share" not in classes[0]:
        share.set(ylabel="", yticks=[])
    return figure


@rendered
def losses(history: Mapping[str, Sequence[float]]) -> Figure:
    """For each model, the series `<model>/train_loss` and `<model>/val_loss`."""
    models = list(dict.fromkeys(key.split("/")[0] for key in history))
    figure = Figure(figsize=(WIDTH_INCHES, 2.8))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.17}
    grid = figure.subplots(1, len(models), squeeze=False, gridspec_kw=margins)
    for axes, model in zip(grid[0], models, strict=True):
        for key, name in (("train_loss", "training"), ("val_loss", "held out")):
            values = history[f"{model}/{key}"]
            axes.plot(range(1, len(values) + 1), values, marker=".", label=name)
        axes.set(title=model.upper(), xlabel="epoch", ylabel="loss")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.legend(frameon=False)
    return figure


@rendered
def spectra(powers: Mapping[str, np.ndarray], axis: Axis) -> Figure:
    """Power spectra of traces on `axis`, in dB below the peak of the first."""
    figure = Figure(figsize=(WIDTH_INCHES, 2.8))
    axes = figure.add_axes((0.06, 0.17, 0.92, 0.78))
    frequency = 1000 * np.fft.rfftfreq(axis.count, axis.interval)
    peak = max(next(iter(powers.values())).max(), 1e-300)
    for name, power in powers.items():
        axes.plot(frequency, 10 * np.log10(power / peak + 1e-9), label=name)
    axes.set(xlabel=axis.frequency_title, ylabel="dB", ylim=(-60, None))
    axes.legend(frameon=False)
    return figure


@rendered
def corrections(
    names: Sequence[str], axis: Axis, gains: np.ndarray, responses: np.ndarray
) -> Figure:
    """`gains` are (input, sample), and the filters' complex `responses` (input, frequency)."""
    figure = Figure(figsize=(WIDTH_INCHES, 3.2), layout="constrained")
    gain, amplitude, phase = figure.subplots(1, 3)
    frequency = 1000 * np.linspace(0, 0.5, responses.shape[-1]) / axis.interval
    for name, curve, response in zip(names, gains, responses, strict=True):
        gain.plot(axis.values, 20 * np.log10(curve), label=label(name, 24))
        amplitude.plot(frequency, 20 * np.log10(np.abs(response) + 1e-9))
        phase.plot(frequency, np.degrees(np.angle(response)), ".")
    gain.set(xlabel=axis.unit, ylabel="gain (dB)")
    amplitude.set(xlabel=axis.frequency_title, ylabel="filter (dB)")
    phase.set(xlabel=axis.frequency_title, ylabel="filter's phase (°)")
    for axes, least in ((gain, 1), (amplitude, 1), (phase, 10)):
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -least), max(high, least))
    gain.legend(frameon=False)
    return figure
