"""The pictures of a matching run."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seisml.io.geometry.axis import Axis
from seisml.qc import figures, map_figures, repeatability_figures
from seisml.qc.browser import Browser
from seisml.qc.canvas import DRAWING
from seisml.qc.repeatability import BASELINE, INPUT
from seisml.qc.report import Picture

if TYPE_CHECKING:
    from seisml.stages.matching.anomaly import AnomalyRecovery
    from seisml.stages.matching.pair import Pair
    from seisml.stages.matching.repeatability import Repeatability

WINDOWS = {"design": "design window", "held_out": "held-out block", "reservoir": "reservoir window"}


def repeatability_pictures(
    repeatability: Repeatability, base: str, monitor: str, axis: Axis
) -> list[Picture]:
    views, first, last = repeatability.views, repeatability.levelled, repeatability.chain[-1]
    assert views is not None
    stages = [*repeatability.chain[repeatability.chain.index(first) :], BASELINE]
    volumes = {base: views["base"], monitor: views[first], "matched": views[last]}
    volumes = {name.capitalize(): view for name, view in volumes.items()}
    differences = {stage: views[stage] - views["base"] for stage in stages}
    volumes["Difference"] = differences[last]
    shown = [
        Picture(
            "Before and after",
            f"One colour scale. The {monitor} has had its gain, and amplitudes are relative.",
            figures.amplitudes(views, volumes),
            tracked=True,
        ),
        Picture(
            "The difference after each stage",
            f"The {monitor} less the {base}, on one colour scale, and last that of a classical "
            "Wiener filter. Reflectors should fade everywhere but where something has changed.",
            figures.amplitudes(views, differences, figures.amplitude_clip(differences[first]), 1),
        ),
    ]
    spectra = {}
    for window in repeatability.records[INPUT]:
        records = {
            s: repeatability.records[s][window]
            for s in stages
            if window in repeatability.records[s]
        }
        maps = {stage: record.maps for stage, record in records.items()}
        caption = "Each trace's measures after each stage, and their histograms."
        if repeatability.step > 1:
            caption += f" One line in {repeatability.step} is measured."
        pixels = repeatability_figures.measures(repeatability.grid, maps, axis.unit)
        shown.append(Picture(f"Repeatability: {WINDOWS[window]}", caption, pixels))
        before, after = (records.get(s, records[first]).autocorrelations for s in (first, last))
        spectra[WINDOWS[window]] = {
            base: before[0],
            monitor: before[1],
            "matched": after[1],
            "difference before": before[2],
            "difference after": after[2],
        }
    caption = f"Mean power, in dB below the peak of the {base}."
    shown.append(Picture("Spectra", caption, repeatability_figures.spectra(spectra, axis)))
    units = repeatability.operator_units(axis)
    if maps := {
        f"{s} ({units[s][0]})": v * units[s][1] for s, v in repeatability.operators.items()
    }:
        caption = f"The delay taken out of each trace of the {monitor}, and the gain given to it."
        shown.append(
            Picture("Local corrections", caption, map_figures.maps(repeatability.grid, maps))
        )
    return shown


def anomaly_picture(pair: Pair, recovery: AnomalyRecovery, axis: Axis) -> Picture:
    i, j, t = recovery.place
    caption = (
        f"A lens at inline {pair.grid.inlines.numbers[i]}, crossline "
        f"{pair.grid.crosslines.numbers[j]} and {axis.values[t]:g} {axis.unit} was brightened up "
        f"to twofold in a copy of the input. {recovery.kept:.0%} of that came through, with a "
        f"correlation of {recovery.likeness:.2f}. No output holds it."
    )
    return Picture("Injected anomaly", caption, repeatability_figures.anomaly(recovery.sections))


def repeatability_browsers(
    repeatability: Repeatability | None, base: str, monitor: str
) -> list[Browser]:
    if not repeatability or not repeatability.views or not DRAWING.get():
        return []
    fixed, before, after = map(
        repeatability.views.browse, ("base", repeatability.levelled, repeatability.chain[-1])
    )
    volumes = {base.capitalize(): fixed, "Matched": after, f"{monitor.capitalize()} before": before}
    volumes |= {"Difference before": before - fixed, "Difference after": after - fixed}
    return [Browser("Browse the result", repeatability.views, volumes)]
