"""What the report of a merge says: its verdict, numbers and warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.io.mosaic import Mosaic
from seisml.ops.tie.wavelets import DEEPEST_CUT_DB
from seisml.qc.browser import before_and_after
from seisml.qc.report import Picture, Report
from seisml.qc.reports.merge_pictures import pictures
from seisml.qc.reports.network import (
    fallback_sentence,
    network_metrics,
    network_rows,
    network_warnings,
)
from seisml.qc.reports.tie import gain_range_db, tie_warnings, wavelet_outcome
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.ops.survey_weights import BandWeights
    from seisml.stages.merging.settings import MergingSettings
    from seisml.stages.merging.tying import Tied
    from seisml.stages.refinement import Refinement
    from seisml.stages.run import Run
    from seisml.stages.steps.step_qc import StepLog

_WEAK_TIE = 0.25
"""A survey whose best overlap correlates less than this gets a warning. It is an SNR of -5 dB."""
_MUCH_HELD = 0.05
"""So does one with this share of its power in bands that the reference lacks. Chosen by hand."""
_METHOD = (
    "Gain is the factor K that a survey was multiplied by. Its phase and delay, against the "
    "reference survey, were taken out before its wavelet was matched. Share is its mean weight "
    "over the whole image. NRMS before is that after gain, phase and delay alone. The NRMS that is "
    "left includes the noise of both surveys."
)
_BY_TRIALS = (
    " The gain in the overlaps is measured by leaving out each survey in turn, and seeing how much "
    "better the others predict it. It does not count the ties, the weights by band, or the filter "
    "where a survey is alone, and it cannot see errors that the surveys share."
)


@dataclass(frozen=True)
class Results:
    run: Run[MergingSettings]
    names: list[str]
    tied: Tied
    weights: dict[str, np.ndarray]
    noise: float
    views: Views
    edges: Views
    step_log: StepLog
    refinement: Refinement
    bands: BandWeights | None


def merge_report(results: Results, more: list[Picture]) -> Report:
    run, names, tied, refinement = results.run, results.names, results.tied, results.refinement
    axis, surveys, mis_ties = run.survey.axis, _surveys(results), _mis_ties(results)
    run.warnings += [*_tie_warnings(results), *_wavelet_warnings(results)]
    run.warnings += tie_warnings(names, tied.corrections.gains, tied.shared)
    run.warnings += network_warnings(refinement, "classical stack")
    metrics: dict[str, Any] = {
        "surveys": surveys,
        "overlaps": {name: row["correlation"] for name, row in mis_ties.items()},
        "mis_ties": mis_ties,
        "fallback": refinement.fallback,
        "method": run.settings.method,
        "noise_length": tied.after.noise_length,
        "unshared_detail": results.noise,
        "steps": results.step_log.metrics,
    }
    verdict, numbers = f"{len(names)} surveys were merged onto {run.survey.grid}, {axis}.", []
    if flipped := [name for name, row in surveys.items() if abs(row["phase"]) > 90]:
        verdict += f" The polarity of {', '.join(flipped)} was reversed."
    if matched := [name for name, row in surveys.items() if row["wavelet"] != "kept"]:
        verdict += f" The wavelet of {', '.join(matched)} was matched."
    if tied.residuals.moves.any():
        verdict += " Their lateral positions differed, and were matched."
    verdict = fallback_sentence(refinement) + verdict
    if refinement.sums and refinement.shows_noise and not refinement.fallback:
        network, margin = (
            refinement.sums.network_gain(refinement.decision.share).db,
            refinement.sums.margin_db(refinement.decision.share),
        )
        best = refinement.sums.classical_gain().db + network
        gain = {"best": best, "low": best - margin, "high": best + margin, "network": network}
        metrics["estimated_gain_db"] = gain
        title = "Gain over the plain mean of the tied surveys, where they overlap"
        numbers.append((title, f"{gain['low']:z.1f} to {gain['high']:z.1f} dB"))
        numbers += [("The network's share of that gain", f"{network:z.1f} dB")] * bool(
            refinement.network
        )
    if refinement.network:
        metrics["network"] = network_metrics(refinement, tied.residuals.sideways_share)
        numbers += network_rows(refinement)
    if run.settings.denoise.radius:
        numbers.append(("Fine detail that the surveys do not share", f"{results.noise:.0%}"))
    shown = pictures(results.views, results.edges, names, tied, results.weights)
    return Report(
        "Merged surveys",
        verdict,
        numbers + results.step_log.numbers,
        [*shown, *results.step_log.pictures, *more],
        metrics,
        _METHOD + _BY_TRIALS * ("estimated_gain_db" in metrics),
        _tables(surveys, mis_ties, axis.unit),
        browsers=before_and_after(results.views, "plain", "final"),
        objective=refinement.objective,
    )


def _surveys(results: Results) -> dict[str, dict[str, Any]]:
    tied, mosaic, rows = results.tied, results.run.survey, {}
    assert isinstance(mosaic, Mosaic)
    for k, (name, weights) in enumerate(zip(results.names, results.weights.values(), strict=True)):
        rows[name] = {
            "gain": float(tied.gains[k]),
            "gain_range_db": gain_range_db(tied.corrections.gains[k]),
            "phase": float(np.degrees(tied.corrections.turns[0, k])),
            "bulk_shift": float(tied.corrections.turns[1, k] * mosaic.axis.interval),
            "wavelet": wavelet_outcome(tied.corrections, k),
            "inline_move": float(tied.residuals.moves[0, k]),
            "crossline_move": float(tied.residuals.moves[1, k]),
            "residual_shift": float(tied.residuals.shifts[k] * mosaic.axis.interval),
            "share": float(np.nanmean(weights)),
            "regridded": bool(mosaic.placements[k].interpolates),
            **({"band_weights": results.bands.factors[k].tolist()} if results.bands else {}),
        }
    return rows


def _mis_ties(results: Results) -> dict[str, dict[str, float]]:
    tied, names, interval = results.tied, results.names, results.run.survey.axis.interval
    each = zip(tied.overlaps.links, tied.before.mis_ties, tied.after.mis_ties.tolist(), strict=True)
    return {
        f"{names[link.a]} and {names[link.b]}": {
            "traces": round(traces),
            "correlation": link.correlation,
            "nrms_before": float(before[3]),
            "nrms": nrms,
            "shift": shift * interval,
            "phase": float(np.degrees(phase)),
        }
        for link, before, (traces, shift, phase, nrms) in each
    }


def _tables(surveys: dict[str, Any], mis_ties: dict[str, Any], unit: str) -> list[list[list[str]]]:
    by_survey = {
        "gain": ("Gain", ".4g"),
        "gain_range_db": ("Its change with time, dB", ".1f"),
        "phase": ("Phase, °", "z.0f"),
        "bulk_shift": (f"Late by, {unit}", "z.1f"),
        "wavelet": ("Wavelet", ""),
        "inline_move": ("Inlines off", "z.1f"),
        "crossline_move": ("Crosslines off", "z.1f"),
        "residual_shift": ("Residual shift, RMS", ".1f"),
        "share": ("Share", ".0%"),
    }
    by_overlap = {
        "traces": ("Traces", "d"),
        "correlation": ("Correlation", ".2f"),
        "nrms_before": ("NRMS before, %", ".0f"),
        "nrms": ("NRMS left, %", ".0f"),
        "shift": (f"Shift left, {unit}", "z.1f"),
        "phase": ("Phase left, °", "z.0f"),
    }
    tables = [
        [[title, *(heading for heading, _ in columns.values())]]
        + [
            [name, *(format(row[k], form) for k, (_, form) in columns.items())]
            for name, row in rows.items()
        ]
        for title, columns, rows in (
            ("Survey", by_survey, surveys),
            ("Overlap", by_overlap, mis_ties),
        )
    ]
    bins = ["Bins", *("regridded" if row["regridded"] else "kept" for row in surveys.values())]
    return [[[*row, size] for row, size in zip(tables[0], bins, strict=True)], tables[1]]


def _tie_warnings(results: Results) -> Iterator[str]:
    names, tied = results.names, results.tied
    if len(set(tied.groups)) > 1:
        apart = "; ".join(
            ", ".join(np.array(names)[tied.groups == group]) for group in np.unique(tied.groups)
        )
        remedy = " They are balanced by RMS; set tie.gains if you know better."
        yield (
            "Gains, polarity and time could not be tied between surveys that share no area "
            f"({apart}).{'' if results.run.settings.tie.gains else remedy}"
        )
    for k, name in enumerate(names):
        links = (link for link in tied.overlaps.links if k in (link.a, link.b))
        if (best := max((link.correlation for link in links), default=1)) < _WEAK_TIE:
            yield (
                f"{name} correlates at only {best:.2f} with the surveys it overlaps, so its gain, "
                "phase and time are uncertain. Check its domain and its place."
            )


def _wavelet_warnings(results: Results) -> Iterator[str]:
    names, tied, axis = results.names, results.tied, results.run.survey.axis
    if not (matching := tied.matching):
        return
    for link, used in zip(tied.overlaps.links, matching.designed_on, strict=True):
        if not used:
            joined = matching.groups[link.a] == matching.groups[link.b]
            outcome = (
                "Their wavelets are compared through other overlaps."
                if joined
                else "They are tied by gain, bulk phase and shift only."
            )
            yield (
                f"The overlap of {names[link.a]} and {names[link.b]} is too small or too noisy to "
                f"design a filter on. {outcome}"
            )
    frequencies = 1000 * tied.overlaps.windows.frequencies / axis.interval
    for name, held, power in zip(names, matching.held, tied.before.spectra, strict=True):
        if held.any() and power[held].sum() > _MUCH_HELD * power.sum():
            centre = np.average(frequencies[held], weights=power[held])
            yield (
                f"{name} has signal that the reference lacks, around a {axis.frequency_title} of "
                f"{centre:.0f}, and that band was cut by {DEEPEST_CUT_DB:.0f} dB. To keep it "
                "whole, name that survey as reference=."
            )
