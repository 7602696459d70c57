"""What the report of a multi-azimuth run says: its verdict, numbers and warnings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.ops.stacking import filtered_errors
from seisml.ops.weights import class_weights, stacks_used
from seisml.qc.measures import Totals, snr_db
from seisml.qc.report import Report
from seisml.qc.reports.maz_pictures import pictures
from seisml.qc.reports.network import (
    fallback_sentence,
    network_metrics,
    network_rows,
    network_warnings,
)
from seisml.qc.reports.tie import gain_range_db, tie_warnings, wavelet_outcome
from seisml.qc.training import best_epochs
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.stages.refinement import Refinement
    from seisml.stages.stacking.job import Job, Tie
    from seisml.stages.stacking.layers import Layers
    from seisml.stages.stacking.learning import Classes
    from seisml.stages.stacking.scaling import Scaling

_OFTEN_AT_LIMIT = 0.05
"""A stack gets a warning if this share of its shifts reach the search's limit. Chosen by hand."""
_LOW_CONFIDENCE = 0.4
"""So does one whose picks correlate less than this on average, which is an SNR of -2 dB."""
_CONTINUOUS_NOISE = 3.5
"""Noise that is correlated over more traces than this is called continuous. It is the median's
width."""
_FILTER_RESOLUTION = 0.07
"""The share of the dominant frequency over which a filter of about three periods is smooth."""
_COMMON_ERROR = 0.01
"""Azimuths that differ in wavelet or position also share an error, which no trial can see. This is
its power over the signal's: modelled and migrated azimuths without noise stack to about 20 dB. Half
of it is taken to come from the tie, and the plain mean's estimated error holds that half."""
_AFTER_A_TIE = (
    " The tie has changed the wavelets, gains or positions, so the plain mean is first given the "
    "one filter that brings it nearest to the stack, and an unseen error of -20 dB is allowed for."
)
_UNSEEN = (
    " It cannot see errors that all azimuths share, such as multiples, a common shadow or a common "
    "timing error: they pass for signal."
)
_BY_TRIALS = (
    "The gain is measured by leaving out each azimuth in turn, and seeing how much better the "
    "others predict it after each step. The range allows for the choice of "
    "windows, and for those trials having one azimuth fewer than the stack." + _UNSEEN
)
_BY_DISAGREEMENT = (
    "SNR is estimated from how the azimuths disagree, and counts signal lost to a filter as noise."
    + _UNSEEN
)


@dataclass(frozen=True)
class Results:
    job: Job
    layers: Layers
    scaling: Scaling
    views: Views
    classes: Classes | None
    refinement: Refinement


def maz_report(results: Results) -> Report:
    job, layers, refinement = results.job, results.layers, results.refinement
    settings, axis = job.run.settings, job.run.survey.axis
    history = (results.classes.history if results.classes else {}) | refinement.history
    snr, gain = _by_trials(job, refinement) if refinement.sums else (_estimates(job.totals), {})
    sideways = job.tie.decision.gain if job.tie else 0.0
    metrics: dict[str, Any] = {
        "unit": axis.unit,
        "period": job.nodes.period * axis.interval,
        "noise_length": job.noise_length,
        "methods": job.methods._asdict(),
        "estimated_snr_db": snr,
        **({"estimated_gain_db": gain} if gain else {}),
        **({"network": network_metrics(refinement, sideways)} if refinement.network else {}),
        **({"tie": _tie_metrics(job.tie)} if job.tie else {}),
        "weights_by_dip": {"used": refinement.by_dip.kept, "gain_db": refinement.by_dip.gain},
        "fallback": refinement.fallback,
        "inputs": _per_input(results),
        "classes": _per_class(results),
        "training": best_epochs(history),
    }
    stages = {"plain": "plain mean"}
    stages |= {"aligned": "filtered and aligned"} if settings.stack.source == "prepared" else {}
    numbers = [(f"Estimated SNR, {stages.get(s, s)}", f"{db:.1f} dB") for s, db in snr.items()]
    if gain:
        numbers.append(("Gain over the plain mean", f"{gain['low']:.1f} to {gain['high']:.1f} dB"))
    if gain and refinement.network:
        numbers.append(("The network's share of that gain", f"{gain['network']:.1f} dB"))
    numbers += network_rows(refinement) if refinement.network else []
    if refinement.by_dip.kept and not refinement.fallback:
        numbers.append(("Gain from weights by dip", f"{refinement.by_dip.gain:.1f} dB"))
    numbers.append(("Dominant period", f"{metrics['period']:.3g} {axis.unit}"))
    numbers.append(("Correlation length of the noise", f"{job.noise_length:.1f} traces"))
    job.run.warnings += network_warnings(refinement, "classical stack")
    if job.tie:
        job.run.warnings += tie_warnings(layers.names, job.tie.corrections.gains, job.tie.shared)
    scope = "" if layers.form == "stacks" else " It is that of single offsets, before their stack."
    objective = refinement.objective or metrics["training"].get(f"{settings.model.name}/val_loss")
    return Report(
        "Multi-azimuth stack",
        _verdict(results, snr, gain),
        numbers,
        pictures(job, layers, results.views, metrics["classes"], history),
        metrics,
        (_BY_TRIALS + _AFTER_A_TIE * job.is_untied if gain else _BY_DISAGREEMENT) + scope,
        [_input_table(metrics)],
        {f"snr_{stage}": db for stage, db in snr.items()} | metrics["training"],
        objective=objective,
    )


def _by_trials(job: Job, refinement: Refinement) -> tuple[dict[str, float], dict[str, float]]:
    """Each stage's SNR, and the whole gain with its range and the network's share, all in dB."""
    sums, share, first = refinement.sums, refinement.decision.share, _estimates(job.totals)
    assert sums
    weights = sums.weighting_gain().db * (refinement.fallback != "plain")
    classical, network = sums.classical_gain().db, sums.network_gain(share).db
    if refinement.fallback:
        classical, network = weights, 0.0
    snr = {stage: first[stage] for stage in ("plain", "aligned")}
    snr |= {"weighted": snr["aligned"] + weights, "denoised": snr["aligned"] + classical + network}
    if job.is_untied:
        width = _FILTER_RESOLUTION * job.nodes.samples / job.nodes.period
        plain, aligned = (snr_db(1 - e, e) for e in filtered_errors(job.totals["spectra"], width))
        result = max(snr["denoised"], aligned + weights)
        snr = {
            "plain": plain,
            "aligned": aligned,
            "weighted": aligned + weights,
            "denoised": result,
        }
        unseen = dict.fromkeys(snr, _COMMON_ERROR) | {"plain": _COMMON_ERROR / 2}
        snr = {k: -10 * math.log10(10 ** (-db / 10) + unseen[k]) for k, db in snr.items()}
    gain, margin = snr["denoised"] - snr["plain"], sums.margin_db(share)
    return snr, {"best": gain, "low": gain - margin, "high": gain + margin, "network": network}


def _tie_metrics(tie: Tie) -> dict[str, Any]:
    return {
        "moved_sideways": bool(tie.moves),
        "sideways_share": tie.decision.gain,
        "band_weights": tie.bands.factors.tolist() if tie.bands else None,
        "noise_correlations": tie.shared.correlations.tolist(),
    }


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


def _verdict(results: Results, snr: dict[str, float], gain: dict[str, float]) -> str:
    job, layers = results.job, results.layers
    inputs = f"{len(layers.names)} azimuths"
    inputs += "" if layers.form == "stacks" else f" at {len(layers.classes)} offsets"
    if not job.run.infers:
        classes = results.classes
        learned = f"{len(classes.uvq.codebook)} classes were" if classes else "A model was"
        return f"{learned} learned from {inputs}, for seisml infer."
    before, after = snr["plain"], list(snr.values())[-1]
    whole, about = round(after - before), "about"
    if not gain and job.noise_length > _CONTINUOUS_NOISE:
        about = "at best"
        job.run.warnings.append(
            f"The noise is continuous over {job.noise_length:.0f} traces. Shifts and weights by "
            "class then follow it in part, and the estimated gain can be 5 dB too high. The "
            "default preset stacks such data better, and measures its gain on data left out."
        )
    outcome = (
        f"{abs(whole)} dB {'cleaner' if whole > 0 else 'worse'} than" if whole else "as good as"
    )
    return (
        f"{fallback_sentence(results.refinement)}The stack of {inputs} is {about} {outcome} their "
        f"plain mean (estimated SNR {before:.0f} dB before, {after:.0f} dB after).{_tied(job)}"
    )


def _tied(job: Job) -> str:
    if not job.tie:
        return ""
    corrections = job.tie.corrections
    found = ["gains"] * bool(np.any(corrections.gains != 1))
    found += ["wavelets"] * any(map(corrections.reshapes, range(job.azimuths)))
    found += ["lateral positions"] * bool(job.tie.moves)
    listed = " and ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))
    return f" Their {listed} differed, and were matched." if found else ""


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
            if tie := results.job.tie:
                curve = tie.corrections.gains[k]
                row |= {"gain": float(np.median(curve)), "gain_range_db": gain_range_db(curve)}
                row["phase"] = float(np.degrees(tie.corrections.turns[0, k]))
                row["wavelet"] = wavelet_outcome(tie.corrections, k)
                row["move_rms"] = np.sqrt(totals["move_squares"][k] / nodes) if tie.moves else 0.0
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
    if not results.classes:
        return []
    centres = results.classes.uvq.codebook.cpu()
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
        "move_rms": ("RMS move (traces)", "{:.2f}"),
        "gain": ("Gain", "{:.2f}"),
        "phase": ("Phase (°)", "{:z.0f}"),
        "wavelet": ("Wavelet", "{}"),
        "shift_confidence": ("Shift confidence", "{:.2f}"),
    }
    shown = {key: column for key, column in columns.items() if key in metrics["inputs"][0]}
    rows = [
        [form.format(row[key]) for key, (_, form) in shown.items()] for row in metrics["inputs"]
    ]
    return [[title for title, _ in shown.values()], *rows]
