"""What the report of a multi-azimuth run says and shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from seisml.ops.weights import class_weights, stacks_used
from seisml.qc import charts, figures
from seisml.qc.measures import Removal, snr_db
from seisml.qc.report import Findings, Picture
from seisml.qc.views import Views
from seisml.tasks.maz.job import Job
from seisml.tasks.maz.layers import Layers
from seisml.tasks.maz.scaling import Scaling
from seisml.tasks.training import History

_OFTEN_AT_LIMIT = 0.05
_LOW_CONFIDENCE = 0.4


@dataclass(frozen=True)
class Evidence:
    job: Job
    layers: Layers
    scaling: Scaling
    views: Views
    centres: Tensor
    history: History


def findings(evidence: Evidence) -> Findings:
    job, layers = evidence.job, evidence.layers
    settings, axis = job.run.settings, job.run.survey.axis
    stages = {
        "plain": "plain mean",
        "aligned": "aligned" if settings.stack.source == "aligned" else "filtered and aligned",
        "weighted": "weighted",
        "denoised": "denoised",
    }
    snr = {
        stage: snr_db(job.tally[f"{stage}.power"], job.tally[f"{stage}.noise"])
        for stage in stages
        if f"{stage}.power" in job.tally
    }
    metrics: dict[str, Any] = {
        "unit": axis.unit,
        "period": job.nodes.period * axis.interval,
        "estimated_snr_db": snr,
        "inputs": _per_input(evidence),
        "classes": _per_class(evidence),
        "training": {
            key: values[int(np.argmin(evidence.history[key[:3] + "/val_loss"]))]
            for key, values in evidence.history.items()
        },
    }
    numbers = [
        (f"Estimated SNR, {stages[stage]}", f"{value:.1f} dB") for stage, value in snr.items()
    ]
    if "denoised" in snr:
        removal = Removal.of(job.tally)
        metrics["denoise"] = vars(removal)
        numbers += removal.rows("Final filter")
    numbers.append(("Dominant period", f"{metrics['period']:.3g} {axis.unit}"))
    method = (
        "SNR is estimated from how the azimuths disagree. Noise that they share, such as multiples, "
        "counts as signal, and signal that a filter takes from all of them is not seen."
    )
    if layers.form != "stacks":
        method += " It is that of single offsets, before they are stacked."
    measures = {f"snr_{stage}": value for stage, value in snr.items()} | metrics["training"]
    return Findings(
        "Multi-azimuth stack",
        _verdict(evidence, snr),
        numbers,
        _pictures(evidence, metrics),
        metrics,
        method,
        [_input_table(metrics)],
        measures,
    )


def _verdict(evidence: Evidence, snr: dict[str, float]) -> str:
    count, layers = evidence.job.count, evidence.layers
    if not evidence.job.run.infers:
        return f"A model of {len(evidence.centres)} classes was trained on {count} azimuths. Apply it with seisml infer."
    before, after = snr["plain"], list(snr.values())[-1]
    offsets = "" if layers.form == "stacks" else f" at {len(layers.classes)} offsets"
    outcome = (
        "about as good as"
        if abs(after - before) < 0.5
        else f"{abs(after - before):.1f} dB {'cleaner' if after > before else 'noisier'} than"
    )
    return (
        f"The stack of {count} azimuths{offsets} is {outcome} their plain mean (estimated SNR "
        f"{before:.1f} to {after:.1f} dB)."
    )


def _per_input(evidence: Evidence) -> list[dict[str, Any]]:
    job, tally, run = evidence.job, evidence.job.tally, evidence.job.run
    axis, nodes, rows = run.survey.axis, np.maximum(tally["nodes"], 1), []
    for k, name in enumerate(evidence.layers.names):
        row: dict[str, Any] = {"name": name, "factor": evidence.scaling.factors[k]}
        if "weights" in tally:
            row["mean_weight"] = tally["weights"][k] / tally["weights"].sum()
        lag, search = evidence.scaling.bulk_lags[k], job.lengths.search
        if run.settings.align.passes:
            row["shift_rms"] = np.sqrt(tally["shift_squares"][k] / nodes[k]) * axis.interval
            row["shift_confidence"] = tally["confidence"][k] / nodes[k]
            row["shifts_at_limit"] = tally["at_limit"][k] / nodes[k]
            if abs(lag) > search or row["shifts_at_limit"] > _OFTEN_AT_LIMIT:
                run.warnings.append(
                    f"The shifts of {name} may exceed the search window of {search * axis.interval:.3g} "
                    f"{axis.unit}: overall it lags the others by {lag * axis.interval:g} {axis.unit}, "
                    f"and {row['shifts_at_limit']:.0%} of its shifts reach the limit. Raise "
                    "align.search, or check its start time."
                )
            elif row["shift_confidence"] < _LOW_CONFIDENCE:
                run.warnings.append(
                    f"The shifts of {name} are uncertain (mean confidence "
                    f"{row['shift_confidence']:.2f}). Raise align.window or align.radius."
                )
        rows.append(row)
    return rows


def _per_class(evidence: Evidence) -> list[dict[str, Any]]:
    rejection, tally = evidence.job.run.settings.stack.rejection, evidence.job.tally
    centres = evidence.centres
    weights, used = class_weights(centres, rejection), stacks_used(centres, rejection)
    rows = [
        {
            "class": k + 1,
            "centre": centres[k].tolist(),
            "weights": weights[k].tolist(),
            "stacks_used": int(used[k]),
            "effective_stacks": float(1 / weights[k].square().sum()),
        }
        for k in range(len(centres))
    ]
    if "members" in tally:
        for row, members in zip(rows, tally["members"], strict=True):
            row["share"] = members / tally["members"].sum()
    return rows


def _input_table(metrics: dict[str, Any]) -> list[list[str]]:
    columns = {
        "name": ("Azimuth", "{}"),
        "factor": ("Scaled by", "{:.3g}"),
        "mean_weight": ("Mean weight", "{:.0%}"),
        "shift_rms": (f"RMS shift ({metrics['unit']})", "{:.2f}"),
        "shift_confidence": ("Shift confidence", "{:.2f}"),
    }
    shown = {key: column for key, column in columns.items() if key in metrics["inputs"][0]}
    rows = [
        [form.format(row[key]) for key, (_, form) in shown.items()] for row in metrics["inputs"]
    ]
    return [[title for title, _ in shown.values()], *rows]


def _pictures(evidence: Evidence, metrics: dict[str, Any]) -> list[Picture]:
    views, layers, run = evidence.views, evidence.layers, evidence.job.run
    names, unit, pictures = layers.names, metrics["unit"], []
    where = "" if layers.form == "stacks" else f", offset {layers.classes[layers.shown].offset:g}"
    clip = figures.amplitude_clip(views["plain"])

    def add(title: str, caption: str, figure: Any) -> None:
        pictures.append(Picture(title, caption, figure))

    def per_input(kind: str) -> dict[str, Any]:
        return {name: views[kind].channel(k) for k, name in enumerate(names)}

    if run.infers:
        prefix = "" if layers.form == "stacks" else "offset_"
        before, after = views[prefix + "plain"], views[prefix + "stack"]
        add(
            "Before and after",
            "One colour scale. The difference holds the noise that went, and also the reflectors "
            "that alignment and weighting strengthened.",
            figures.amplitudes(
                views, {"Plain mean": before, "seisml": after, "Difference": before - after}
            ),
        )
    add(
        f"The inputs{where}",
        "After gain, on one colour scale.",
        figures.amplitudes(views, per_input("inputs"), clip, cuts=1),
    )
    add(
        f"What each step removed{where}",
        "Before minus after, at half the clip of the stacks. The filters should remove no reflectors. "
        "Alignment and weighting do show them, where they restore amplitude that the mean had lost.",
        figures.amplitudes(views, _removed(evidence), clip / 2, cuts=2),
    )
    if run.settings.align.passes:
        add(
            f"Shifts{where}",
            "Positive where the azimuth was late or deep. They should vary smoothly; an abrupt patch a period away from its surroundings is a skipped cycle.",
            figures.signed(views, per_input("shifts"), f"shift ({unit})"),
        )
        add(
            f"Confidence of the shifts{where}",
            "The correlation of each azimuth with its reference, at the shift.",
            figures.shares(views, per_input("confidence"), "confidence"),
        )
    if run.infers:
        add(
            f"Segments{where}",
            "The class of each sample. Class 1 weighs the azimuths most evenly.",
            figures.classes(views, views["segments"], len(evidence.centres)),
        )
        add(
            f"Weights{where}",
            "Each azimuth's share of the stack, after blending the classes.",
            figures.shares(views, per_input("weights"), "weight"),
        )
    attribute = run.settings.attribute.kind.replace("_", " ")
    add(
        "Class centres, and the stacks each class uses",
        f"The {attribute} of each azimuth in each class; rejected ones are in brackets. Uneven "
        "weights count as fewer stacks: the effective number is 1 / sum(weight²).",
        charts.class_centres(metrics["classes"], names, run.settings.stack.rejection),
    )
    if evidence.history:
        add(
            "Training",
            "Held-out losses come from blocks of traces that were not trained on.",
            charts.losses(evidence.history),
        )
    return pictures


def _removed(evidence: Evidence) -> dict[str, Any]:
    views, settings = evidence.views, evidence.job.run.settings
    removed = {
        "Steered median": views["plain"] - views["filtered_mean"],
        "Alignment": views["filtered_mean"] - views["prepared_mean"],
    }
    if not evidence.job.run.infers:
        return removed
    weighted = views["weighted" if settings.denoise.radius else "stack"]
    removed["UVQ weights"] = views["aligned_mean"] - views["uvq"]
    removed["MLP blending"] = views["uvq"] - weighted
    if settings.denoise.radius:
        removed["Final filter"] = weighted - views["stack"]
    return removed
