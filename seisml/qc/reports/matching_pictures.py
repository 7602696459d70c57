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
    from seisml.stages.matching.anomaly import Survival
    from seisml.stages.matching.pair import Pair
    from seisml.stages.matching.repeatability import Audit

WINDOWS = {"design": "design window", "held_out": "held-out block", "reservoir": "reservoir window"}


def audit_pictures(audit: Audit, base: str, monitor: str, axis: Axis) -> list[Picture]:
    views, first, last = audit.views, audit.levelled, audit.chain[-1]
    assert views is not None
    stages = [*audit.chain[audit.chain.index(first) :], BASELINE]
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
    for window in audit.records[INPUT]:
        records = {s: audit.records[s][window] for s in stages if window in audit.records[s]}
        maps = {stage: record.maps for stage, record in records.items()}
        caption = "Each trace's measures after each stage, and their histograms."
        if audit.step > 1:
            caption += f" One line in {audit.step} is measured."
        pixels = repeatability_figures.measures(audit.grid, maps, axis.unit)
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
    units = audit.operator_units(axis)
    if maps := {f"{s} ({units[s][0]})": v * units[s][1] for s, v in audit.operators.items()}:
        caption = f"The delay taken out of each trace of the {monitor}, and the gain given to it."
        shown.append(Picture("Local corrections", caption, map_figures.maps(audit.grid, maps)))
    return shown


def anomaly_picture(pair: Pair, survival: Survival, axis: Axis) -> Picture:
    i, j, t = survival.place
    caption = (
        f"A lens at inline {pair.grid.inlines.numbers[i]}, crossline "
        f"{pair.grid.crosslines.numbers[j]} and {axis.values[t]:g} {axis.unit} was brightened up "
        f"to twofold in a copy of the input. {survival.kept:.0%} of that came through, with a "
        f"correlation of {survival.likeness:.2f}. No output holds it."
    )
    return Picture("Injected anomaly", caption, repeatability_figures.anomaly(survival.sections))


def audit_browsers(audit: Audit | None, base: str, monitor: str) -> list[Browser]:
    if not audit or not audit.views or not DRAWING.get():
        return []
    fixed, before, after = map(audit.views.browse, ("base", audit.levelled, audit.chain[-1]))
    volumes = {base.capitalize(): fixed, "Matched": after, f"{monitor.capitalize()} before": before}
    volumes |= {"Difference before": before - fixed, "Difference after": after - fixed}
    return [Browser("Browse the result", audit.views, volumes)]
