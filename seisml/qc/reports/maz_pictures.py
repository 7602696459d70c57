"""What the report of a multi-azimuth run shows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from seisml.qc import charts, figures
from seisml.qc.report import Picture
from seisml.qc.training import History, training_picture
from seisml.qc.views import View, Views

if TYPE_CHECKING:
    from seisml.stages.run import Run
    from seisml.stages.stacking.layers import Layers
    from seisml.stages.stacking.settings import StackingSettings


def pictures(
    run: Run[StackingSettings],
    layers: Layers,
    views: Views,
    classes: list[dict[str, Any]],
    history: History,
) -> list[Picture]:
    shown = [_before_and_after(layers, views)] if run.infers else []
    shown += _steps(run, layers, views)
    attribute = run.settings.attribute.kind.replace("_", " ")
    shown.append(
        Picture(
            "Class centres, and the stacks each class uses",
            f"The {attribute} of each azimuth in each class; rejected ones are in brackets. Uneven "
            "weights count as fewer stacks: the effective number is 1 / sum(weight²).",
            charts.class_centres(classes, layers.names, run.settings.stack.rejection),
            tracked=True,
        )
    )
    if history:
        shown.append(training_picture(history))
    return shown


def _before_and_after(layers: Layers, views: Views) -> Picture:
    prefix = "" if layers.form == "stacks" else "offset_"
    before, after = views[prefix + "plain"], views[prefix + "stack"]
    panels = {"Plain mean": before, "seisml": after, "Difference": before - after}
    return Picture(
        "Before and after",
        "One colour scale. The difference holds the noise that went, and also the reflectors that "
        "alignment and weighting strengthened.",
        figures.amplitudes(views, panels),
        tracked=True,
    )


def _steps(run: Run[StackingSettings], layers: Layers, views: Views) -> Iterator[Picture]:
    where = "" if layers.form == "stacks" else f", offset {layers.classes[layers.shown].offset:g}"
    clip = figures.amplitude_clip(views["plain"])

    def per_input(kind: str) -> dict[str, View]:
        return {name: views[kind].channel(k) for k, name in enumerate(layers.names)}

    yield Picture(
        f"The inputs{where}",
        "After gain, on one colour scale.",
        figures.amplitudes(views, per_input("inputs"), clip, cuts=1),
    )
    guide = run.settings.stack.source == "aligned"
    yield Picture(
        f"What each step removed{where}",
        "Before minus after, at half the clip of the stacks. The filters should remove no "
        "reflectors. Alignment and weighting do show them, where they restore amplitude that the "
        "mean had lost." + (" The median only guides those steps." if guide else ""),
        figures.amplitudes(views, _removed(run, views), clip / 2, cuts=2),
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
            "The correlation of each azimuth with its reference, at the shift.",
            figures.shares(views, per_input("confidence"), "confidence"),
        )
    if run.infers:
        yield Picture(
            f"Segments{where}",
            "The class of each sample. Class 1 weighs the azimuths most evenly.",
            figures.classes(views, views["segments"], run.settings.model.classes),
            tracked=True,
        )
        yield Picture(
            f"Weights{where}",
            "Each azimuth's share of the stack, after blending the classes.",
            figures.shares(views, per_input("weights"), "weight"),
        )


def _removed(run: Run[StackingSettings], views: Views) -> dict[str, View]:
    removed = {
        "Steered median": views["plain"] - views["filtered_mean"],
        "Alignment": views["filtered_mean"] - views["prepared_mean"],
    }
    if run.infers:
        weighted = views["weighted" if "weighted" in views else "stack"]
        removed["UVQ weights"] = views["aligned_mean"] - views["uvq"]
        removed["MLP blending"] = views["uvq"] - weighted
        if "weighted" in views:
            removed["Final filter"] = weighted - views["stack"]
    return removed
