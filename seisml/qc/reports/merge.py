"""The report of a merge."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seisml.io.mosaic import Mosaic
from seisml.qc import figures, map_figures
from seisml.qc.browser import before_and_after
from seisml.qc.report import Picture, Report
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.stages.merging.settings import MergingSettings
    from seisml.stages.merging.tying import Tied
    from seisml.stages.run import Run
    from seisml.stages.steps.step_qc import StepLog

_WEAK_TIE = 0.25


@dataclass(frozen=True)
class Results:
    run: Run[MergingSettings]
    names: list[str]
    tied: Tied
    weights: dict[str, np.ndarray]
    noise: float
    views: Views
    step_log: StepLog


def merge_report(results: Results, more: list[Picture]) -> Report:
    run, names, axis = results.run, results.names, results.run.survey.axis
    tied = results.tied
    assert isinstance(run.survey, Mosaic)
    if len(set(tied.groups)) > 1:
        apart = "; ".join(
            ", ".join(np.array(names)[tied.groups == own]) for own in np.unique(tied.groups)
        )
        remedy = (
            ""
            if run.settings.tie.gains
            else " They are balanced by RMS; set tie.gains if you know better."
        )
        run.warnings.append(
            f"Gains, polarity and time could not be tied between surveys that share no area "
            f"({apart}).{remedy}"
        )
    for k, name in enumerate(names):
        best = max((link.correlation for link in tied.links if k in (link.a, link.b)), default=1)
        if best < _WEAK_TIE:
            run.warnings.append(
                f"{name} correlates at only {best:.2f} with the surveys it overlaps, so its gain, "
                "phase and time are uncertain. Check its domain and its place."
            )
    surveys = {
        name: {
            "gain": float(tied.gains[k]),
            "phase": float(np.degrees(tied.phases[k])),
            "bulk_shift": float(tied.shifts[k] * axis.interval),
            "residual_shift": float(tied.residuals[k] * axis.interval),
            "share": float(np.nanmean(weights)),
            "regridded": bool(run.survey.placements[k].interpolates),
        }
        for k, (name, weights) in enumerate(zip(names, results.weights.values(), strict=True))
    }
    heading = [
        "Survey",
        "Gain",
        "Phase, °",
        f"Late by, {axis.unit}",
        "Residual shift, RMS",
        "Share",
        "Bins",
    ]
    forms = ".4g", "z.0f", "z.1f", ".1f", ".0%"
    table = [heading] + [
        [name, *map(format, row.values(), forms), "regridded" if row["regridded"] else "kept"]
        for name, row in surveys.items()
    ]
    overlaps = {f"{names[link.a]} and {names[link.b]}": link.correlation for link in tied.links}
    tables = [table, [["Overlap", "Correlation"], *([k, f"{v:.2f}"] for k, v in overlaps.items())]]
    verdict = f"{len(names)} surveys were merged onto {run.survey.grid}, {axis}."
    if flipped := [name for name, row in surveys.items() if abs(row["phase"]) > 90]:
        verdict += f" The polarity of {', '.join(flipped)} was reversed."
    numbers = results.step_log.numbers
    if run.settings.denoise.radius:
        numbers = [("Fine detail that the surveys do not share", f"{results.noise:.0%}"), *numbers]
    metrics = {
        "surveys": surveys,
        "overlaps": overlaps,
        "unshared_detail": results.noise,
        "steps": results.step_log.metrics,
    }
    method = (
        "Gain is the factor K that a survey was multiplied by. Its phase and delay, against the "
        "reference survey, were taken out. Share is its mean weight over the whole image."
    )
    pictures = [*_pictures(results), *results.step_log.pictures, *more]
    return Report(
        "Merged surveys",
        verdict,
        numbers,
        pictures,
        metrics,
        method,
        tables,
        browsers=before_and_after(results.views, "plain", "final"),
    )


def _pictures(results: Results) -> list[Picture]:
    views, grid = results.views, results.run.survey.grid

    def each(kind: str) -> dict:
        return {name: views[kind].channel(k) for k, name in enumerate(results.names)}

    panels = {"Plain mean": views["plain"], "Merged": views["merged"]}
    panels["Removed"] = panels["Plain mean"] - panels["Merged"]
    clip = figures.amplitude_clip(views["merged"])
    shown = [
        Picture(
            "Before and after",
            "The tied surveys' plain mean and weighted sum. No survey's edge should show.",
            figures.amplitudes(views, panels, clip),
        ),
        Picture(
            "Each survey's contribution",
            "Its mean weight at each trace; these are in maps.csv.",
            map_figures.maps(grid, results.weights, shared=True),
        ),
        Picture(
            "The surveys, tied",
            "On one colour scale.",
            figures.amplitudes(views, each("matched"), clip, 1),
        ),
        Picture(
            "Semblance",
            "1 where a survey is laterally coherent.",
            figures.shares(views, each("semblance"), "semblance"),
        ),
        Picture(
            "Weights",
            "Semblance times coverage, summing to one.",
            figures.shares(views, each("weights"), "weight"),
        ),
    ]
    if results.run.settings.denoise.radius:
        panels = {"Before": views["summed"], "After": views["merged"]}
        panels["Removed"] = panels["Before"] - panels["After"]
        caption = (
            "Only detail that the surveys do not share is removed. It should show no reflectors."
        )
        shown.append(Picture("Smoothing", caption, figures.amplitudes(views, panels, clip, 2)))
    return shown
