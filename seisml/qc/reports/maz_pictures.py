"""What the report of a multi-azimuth run shows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from seisml.qc import charts, figures
from seisml.qc.report import Picture
from seisml.qc.reports.tie import corrections_picture
from seisml.qc.training import History, training_picture
from seisml.qc.views import View, Views

if TYPE_CHECKING:
    from seisml.stages.run import Run
    from seisml.stages.stacking.job import Job
    from seisml.stages.stacking.layers import Layers
    from seisml.stages.stacking.settings import StackingSettings


def pictures(
    job: Job,
    layers: Layers,
    views: Views,
    classes: list[dict[str, Any]],
    history: History,
) -> list[Picture]:
    run = job.run
    shown = [_before_and_after(layers, views)] if run.infers else []
    if job.tie and job.tie.corrections.changed:
        shown.append(corrections_picture(layers.names, job.tie.corrections, run.survey.axis))
    shown += _steps(job, layers, views)
    attribute = run.settings.attribute.kind.replace("_", " ")
    if classes:
        shown.append(
            Picture(
                "Class centres, and the stacks each class uses",
                f"The {attribute} of each azimuth in each class; rejected ones are in brackets. "
                "Uneven weights count as fewer stacks: the effective number is 1 / sum(weight²).",
                charts.class_centres(classes, layers.names, run.settings.stack.rejection),
                tracked=True,
            )
        )
    if history:
        shown.append(training_picture(history))
    return shown


def _before_and_after(layers: Layers, views: Views) -> Picture:
    before, after = (views[name] for name in layers.compared)
    panels = {"Plain mean": before, "seisml": after, "Difference": before - after}
    return Picture(
        "Before and after",
        "One colour scale. The difference holds the noise that went, and also the reflectors that "
        "alignment and weighting strengthened.",
        figures.amplitudes(views, panels),
        tracked=True,
    )


def _steps(job: Job, layers: Layers, views: Views) -> Iterator[Picture]:
    run = job.run
    where = "" if layers.form == "stacks" else f", offset {layers.classes[layers.shown].offset:g}"
    clip = figures.amplitude_clip(views["plain"])

    def per_input(kind: str) -> dict[str, View]:
        return {name: views[kind].channel(k) for k, name in enumerate(layers.names)}

    yield Picture(
        f"The inputs{where}",
        "After gain, on one colour scale.",
        figures.amplitudes(views, per_input("inputs"), clip, cuts=1),
    )
    guide = run.settings.stack.source == "aligned" and "filtered_mean" in views
    yield Picture(
        f"What each step removed{where}",
        "Before minus after, at half the clip of the stacks. The filters should remove no "
        "reflectors. Alignment and weighting do show them, where they restore amplitude that the "
        "mean had lost." + (" Only stack_prepared.sgy uses the median." if guide else ""),
        figures.amplitudes(views, _removed(run, views, job.is_untied), clip / 2, cuts=2),
    )
    if run.settings.align.passes:
        yield Picture(
            f"Shifts{where}",
            "Positive where the azimuth was late or deep. They should vary smoothly: an abrupt "
            "patch, a period away from its surroundings, is a skipped cycle.",
            figures.signed(views, per_input("shifts"), f"shift ({run.survey.axis.unit})"),
        )
        yield Picture(
            f"Confidence of the shifts{where}",
            "The correlation of each azimuth with the others, at the picked shift.",
            figures.shares(views, per_input("confidence"), "confidence"),
        )
    if "moves" in views:
        yield Picture(
            f"Lateral moves{where}",
            "How far each azimuth lay from the mean position of all. They should vary smoothly.",
            figures.signed(views, per_input("moves"), "distance (traces)"),
        )
    if "segments" in views:
        yield Picture(
            f"Segments{where}",
            "The class of each sample. Class 1 weighs the azimuths most evenly.",
            figures.classes(views, views["segments"], run.settings.model.classes),
            tracked=True,
        )
    if run.infers:
        yield Picture(
            f"Weights{where}",
            "Each azimuth's share of the weighted stack.",
            figures.shares(views, per_input("weights"), "weight"),
        )


def _removed(run: Run[StackingSettings], views: Views, is_untied: bool) -> dict[str, View]:
    """For each step that ran, the view before it less the view after it."""
    last = "weighted" if "weighted" in views else "stack"
    unaligned = "filtered_mean" if "filtered_mean" in views else "plain"
    steps = {
        "Steered median": ("plain", "filtered_mean"),
        "Alignment": (unaligned, "prepared_mean"),
    }
    if is_untied:  # the median then comes after most of the tie
        steps = {"Tie": ("plain", "aligned_mean")}
        steps |= (
            {"Steered median": ("aligned_mean", "prepared_mean")} if unaligned != "plain" else {}
        )
    if run.settings.methods(is_prestack=False).stack == "segments":
        steps |= {"UVQ weights": ("aligned_mean", "uvq"), "MLP blending": ("uvq", last)}
    else:
        steps["Weights"] = "aligned_mean", last
    if run.settings.denoise.radius:
        steps["Final filter"] = "weighted", "classical" if "classical" in views else "stack"
    steps["Network"] = "classical", "stack"
    return {
        name: views[before] - views[after]
        for name, (before, after) in steps.items()
        if before in views and after in views
    }
