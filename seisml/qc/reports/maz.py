"""What the report of a multi-azimuth run says: its verdict, numbers and warnings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from seisml.ops.weights import class_weights, stacks_used
from seisml.qc.measures import Totals, snr_db
from seisml.qc.report import Report
from seisml.qc.reports.maz_pictures import pictures
from seisml.qc.training import History, best_epochs
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.stages.stacking.job import Job
    from seisml.stages.stacking.layers import Layers
    from seisml.stages.stacking.scaling import Scaling

_OFTEN_AT_LIMIT = 0.05
_LOW_CONFIDENCE = 0.4
_METHOD = (
    "SNR is estimated from how the azimuths disagree, and counts signal lost to a filter as noise. "
    "Errors that they share, such as multiples, pass for signal, so it can be a few dB high."
)


@dataclass(frozen=True)
class Results:
    job: Job
    layers: Layers
    scaling: Scaling
    views: Views
    centres: Tensor
    history: History


def maz_report(results: Results) -> Report:
    job, layers = results.job, results.layers
    settings, axis = job.run.settings, job.run.survey.axis
    snr = _estimates(job.totals)
    metrics: dict[str, Any] = {
        "unit": axis.unit,
        "period": job.nodes.period * axis.interval,
        "estimated_snr_db": snr,
        "inputs": _per_input(results),
        "classes": _per_class(results),
        "training": best_epochs(results.history),
    }
    stages = {"plain": "plain mean"}
    stages |= {"aligned": "filtered and aligned"} if settings.stack.source == "prepared" else {}
    numbers = [(f"Estimated SNR, {stages.get(s, s)}", f"{db:.1f} dB") for s, db in snr.items()]
    numbers.append(("Dominant period", f"{metrics['period']:.3g} {axis.unit}"))
    scope = "" if layers.form == "stacks" else " It is that of single offsets, before their stack."
    return Report(
        "Multi-azimuth stack",
        _verdict(results, snr),
        numbers,
        pictures(job.run, layers, results.views, metrics["classes"], results.history),
        metrics,
        _METHOD + scope,
        [_input_table(metrics)],
        {f"snr_{stage}": db for stage, db in snr.items()} | metrics["training"],
        objective=metrics["training"].get(f"{settings.model.name}/val_loss"),
    )


def _estimates(totals: Totals) -> dict[str, float]:
    """Each stage's SNR in dB."""
    # The plain mean's signal is its part along the aligned signal: its blur counts as noise.
    signal = max(totals["aligned.whole"] - totals["aligned.noise"], 1e-30)
    plain = min(totals["plain.shared"] ** 2 / signal, totals["plain.whole"])
    snr, lost = {"plain": snr_db(plain, totals["plain.whole"] - plain)}, 0.0
    unseen = 0.0
    for stage, step in (("aligned", "median"), ("weighted", None), ("denoised", "denoised")):
        if f"{stage}.whole" in totals:
            lost += max(totals.get(f"{step}.lost", 0.0), 0.0)
            unseen += max(totals.get(f"{stage}.unseen", 0.0), 0.0)
            noise = totals[f"{stage}.noise"] + unseen
            snr[stage] = snr_db(totals[f"{stage}.whole"] - noise, noise + lost)
    return snr


def _verdict(results: Results, snr: dict[str, float]) -> str:
    layers = results.layers
    inputs = f"{len(layers.names)} azimuths"
    inputs += "" if layers.form == "stacks" else f" at {len(layers.classes)} offsets"
    if not results.job.run.infers:
        return f"{len(results.centres)} classes were learned from {inputs}, for seisml infer."
    before, after = snr["plain"], list(snr.values())[-1]
    gain = round(after - before)
    outcome = f"{abs(gain)} dB {'cleaner' if gain > 0 else 'worse'} than" if gain else "as good as"
    return (
        f"The stack of {inputs} is about {outcome} their plain mean (estimated SNR {before:.0f} "
        f"dB before, {after:.0f} dB after)."
    )


def _per_input(results: Results) -> list[dict[str, Any]]:
    totals, run, rows = results.job.totals, results.job.run, []
    for k, name in enumerate(results.layers.names):
        row: dict[str, Any] = {"name": name, "factor": results.scaling.factors[k]}
        if "weights" in totals:
            row["mean_weight"] = totals["weights"][k] / totals["weights"].sum()
        if run.settings.align.passes:
            nodes, picks = totals["nodes"][k], totals["picks"][k]
            row["shift_rms"] = (
                np.sqrt(totals["shift_squares"][k] / nodes) * run.survey.axis.interval
            )
            row["shift_confidence"] = totals["confidence"][k] / picks
            row["shifts_at_limit"] = totals["at_limit"][k] / picks
            _check_shifts(results.job, row, results.scaling.bulk_lags[k])
        rows.append(row)
    return rows


def _check_shifts(job: Job, row: dict[str, Any], lag: int) -> None:
    axis, search = job.run.survey.axis, job.lengths.search
    if abs(lag) > search or row["shifts_at_limit"] > _OFTEN_AT_LIMIT:
        job.run.warnings.append(
            f"The shifts of {row['name']} may exceed the search window of "
            f"{search * axis.interval:.3g} {axis.unit}: overall it lags the others by "
            f"{lag * axis.interval:g} {axis.unit}, and {row['shifts_at_limit']:.0%} of its shifts "
            "reach the limit. Raise align.search, or check its start time."
        )
    elif row["shift_confidence"] < _LOW_CONFIDENCE:
        job.run.warnings.append(
            f"The shifts of {row['name']} are uncertain (mean confidence "
            f"{row['shift_confidence']:.2f}). Raise align.window or align.radius."
        )


def _per_class(results: Results) -> list[dict[str, Any]]:
    rejection, totals = results.job.run.settings.stack.rejection, results.job.totals
    centres = results.centres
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
    if "members" in totals:
        for row, members in zip(rows, totals["members"], strict=True):
            row["share"] = members / totals["members"].sum()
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
