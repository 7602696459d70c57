"""The verdict, tables and warnings of a matching run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.io.geometry.axis import Axis
from seisml.qc.repeatability import BASELINE, DEFINITIONS, INPUT
from seisml.qc.report import Picture, Report
from seisml.qc.reports.matching_pictures import (
    WINDOWS,
    anomaly_picture,
    repeatability_browsers,
    repeatability_pictures,
)
from seisml.qc.training import training_picture

if TYPE_CHECKING:
    from seisml.stages.matching.result import MatchResult
    from seisml.stages.run import Run

_FAITHFUL = 0.15
"""The share by which a test anomaly may change its amplitude without a warning. Chosen by hand."""
_LEVELS = 1.5
"""Unmatched surveys whose RMS differs by this factor get a warning. Noise seldom does that."""
_HARM = 1.03
"""Matching that raises the NRMS by this factor gets a warning. Chance gives about 1%."""


@dataclass(frozen=True)
class Labels:
    """What a task calls its report, the volume that stays, and those that are changed."""

    title: str
    base: str
    monitor: str


def matching_report(run: Run[Any], results: Sequence[MatchResult], labels: Labels) -> Report:
    axis, several = run.survey.axis, len(results) > 1
    tables, pictures = [_overview(results)] if several else [], []
    remedy = "The other blocks gained." if run.settings.holdout.judge else "Use preset=default."
    for result in results:
        name = result.pair.name
        run.warnings += [
            f"{name}: {text}" for text in _warnings(result, labels, remedy * run.trains)
        ]
        if result.pictured:
            found = (
                [result.change.table(axis.unit)]
                if result.change and result.change.anomalies
                else []
            )
            tables += [*found, _decisions(result, axis), *_measures(result, axis)]
            shown = result.change.pictures(run.settings.change.share) if result.change else []
            shown += _pictures(result, labels, axis)
            named = [replace(p, title=f"{name}: {p.title}", subject=name) for p in shown]
            pictures += named if several else shown
    first, last = np.mean([result.held_out for result in results], axis=0)
    kept = min((result.recovery.kept for result in results), key=lambda k: -abs(k - 1))
    verdict = "".join(_first_words(result, several) for result in results)
    if (change := results[0].change) and len(run.survey.volumes) == 2:
        doubt = "The surveys hardly resemble each other, so they cannot show a change."
        verdict += f"{doubt if results[0].is_unrelated else change.verdict(axis.unit)} "
    verdict += (
        f"{'On average, ' if several else ''}NRMS in the held-out block "
        f"{'falls' if last < first else 'goes'} from {first:.1f}% to {last:.1f}%. "
        f"An injected anomaly keeps {kept:.0%} of its strength{' at worst' if several else ''}."
    )
    method = (
        "No operator is fitted to the held-out block, the deepest part of the design window. It "
        "helps to choose the stages and stops the training, so it flatters them a little. The "
        "reservoir window is untouched, but real change raises its NRMS. A stage's gain is the "
        "mean over three blocks of a sample of traces, each left out in turn, with its error. "
        f"'Before' means after the gain alone. {DEFINITIONS}"
    )
    metrics = {
        "period": results[0].pair.period * axis.interval,
        "matched": {result.pair.name: _metrics(result, axis) for result in results},
    }
    numbers = [] if several else _numbers(results[0])
    measures = {"held_out_nrms": float(last), "anomaly_kept": kept}
    browsers = repeatability_browsers(
        results[0].repeatability, labels.base, results[0].pair.name if several else labels.monitor
    )
    return Report(
        labels.title,
        verdict,
        numbers,
        pictures,
        metrics,
        method,
        tables,
        measures,
        browsers,
        float(last),
    )


def _first_words(result: MatchResult, several: bool) -> str:
    """What a reader must know before anything else: that the matching lost to something plainer."""
    start = f"{result.pair.name}: " * several
    if result.stale:
        return (
            f"{start}The stored operators do not suit these inputs: they leave an NRMS of "
            f"{result.stale[0]:.1f}%, and a fresh fit {result.stale[1]:.1f}%. "
        )
    lost = (
        "The stages lost to a plain Wiener filter on held-out data, so that was applied instead. "
    )
    return start + lost if result.chain.fallback else ""


def _numbers(result: MatchResult) -> list[tuple[str, str]]:
    rows = result.change.numbers() if result.change else []
    for window in ("held_out", "reservoir"):
        if values := result.nrms(window):
            text = "{:.1f}% before, {:.1f}% by classical Wiener, {:.1f}% after".format(*values)
            rows.append((f"NRMS, {WINDOWS[window]}", text))
    stages = ", ".join(stage.title for stage in result.chain.kept) or "none"
    return [*rows, ("Stages kept", stages)]


def _overview(results: Sequence[MatchResult]) -> list[list[str]]:
    return [["Input", "Held-out NRMS before", "After", "Anomaly kept", "Stages kept"]] + [
        [
            result.pair.name,
            *(f"{value:.1f}%" for value in result.held_out),
            f"{result.recovery.kept:.0%}",
            ", ".join(stage.title for stage in result.chain.kept) or "none",
        ]
        for result in results
    ]


def _decisions(result: MatchResult, axis: Axis) -> list[list[str]]:
    heading = [
        f"Stages for {result.pair.name}",
        "",
        "Held-out NRMS without",
        "With",
        "Gain",
        "Found",
    ]
    return [heading] + [
        [
            judged.stage.title,
            "kept" if judged.decision.kept else "dropped",
            f"{judged.decision.before:.2f}%",
            f"{judged.decision.after:.2f}%",
            f"{judged.decision.gain:z.1%}"
            + f" ± {judged.decision.error:.1%}" * bool(judged.decision.error),
            judged.stage.summary(axis),
        ]
        for judged in result.chain.stages
    ]


def _measures(result: MatchResult, axis: Axis) -> Iterator[list[list[str]]]:
    if not (repeatability := result.repeatability):
        return
    heading = ["NRMS %", "Predictability %", "RMS ratio", f"Shift, {axis.unit}", "Phase, °"]
    forms = ".1f", ".1f", ".3g", "z.2f", "z.1f"
    for window in repeatability.records[INPUT]:
        yield [[WINDOWS[window].capitalize(), *heading]] + [
            [stage, *map(format, repeatability.records[stage][window].numbers().values(), forms)]
            for stage in (*repeatability.chain, BASELINE)
            if window in repeatability.records[stage]
        ]


def _metrics(result: MatchResult, axis: Axis) -> dict[str, Any]:
    records = result.repeatability.records if result.repeatability else {}
    return {
        "stages": [
            {
                "stage": judged.stage.name,
                "kept": judged.decision.kept,
                "held_out_nrms_without": judged.decision.before,
                "held_out_nrms_with": judged.decision.after,
                "gain": judged.decision.gain,
                "gain_error": judged.decision.error,
                "found": judged.stage.summary(axis),
            }
            for judged in result.chain.stages
        ],
        "repeatability": {
            stage: {window: record.numbers() for window, record in windows.items()}
            for stage, windows in records.items()
        },
        "fallback": result.chain.fallback,
        **({"stored_nrms": result.stale[0], "fresh_nrms": result.stale[1]} if result.stale else {}),
        "anomaly": {"kept": result.recovery.kept, "likeness": result.recovery.likeness},
        **({"change": result.change.metrics} if result.change else {}),
        **result.metrics,
    }


def _pictures(result: MatchResult, labels: Labels, axis: Axis) -> Iterator[Picture]:
    shown = (
        repeatability_pictures(result.repeatability, labels.base, labels.monitor, axis)
        if result.repeatability
        else []
    )
    yield from (*shown[:2], *result.pictures, *shown[2:])
    yield anomaly_picture(result.pair, result.recovery, axis)
    if result.history:
        yield training_picture(result.history, "the deepest part of the design window")


def _warnings(result: MatchResult, labels: Labels, trained_here: str) -> Iterator[str]:
    recovery, (first, last), pair = result.recovery, result.held_out, result.pair
    yield from result.change.warnings() if result.change else ()
    if abs(recovery.kept - 1) > _FAITHFUL:
        remedy = (
            "It lay in the design window: move that off the reservoir, or set window.exclude."
            if recovery.in_design_window
            else "Try wiener.neighbours=false with model=wiener, or a longer design window."
        )
        yield (
            f"An injected anomaly {recovery.width} traces wide came out at {recovery.kept:.0%} of "
            f"its strength, so real ones are distorted too. {remedy}"
        )
    if result.is_unrelated:
        yield (
            f"It hardly resembles the {labels.base} even after matching (NRMS {last:.0f}%). Check "
            "the line numbers and the window, or raise search.bulk."
        )
    if result.stale:
        yield (
            f"The stored operators leave a held-out NRMS of {result.stale[0]:.1f}%, where a fresh "
            f"fit leaves {result.stale[1]:.1f}%. Train on these inputs, with seisml run."
        )
    if not result.chain.kept and (ratio := result.rms_ratio) and not 1 / _LEVELS < ratio < _LEVELS:
        yield (
            f"Nothing was matched, yet it is {ratio:.3g} times as loud as the {labels.base}, which "
            "will pass for a change. Set a design window, and leave stages at its default."
        )
    if scale := result.signal_scale:
        yield (
            f"It is {'noisier' if scale > 1 else 'cleaner'} than the {labels.base}, so at equal "
            f"RMS its signal was {1 / scale:.2f} of the {labels.base}'s. The signals were matched "
            "instead, which can raise the NRMS. level=rms turns that off."
        )
    elif last > _HARM * first + 0.01:
        remedy = trained_here or "Train on these inputs."
        yield f"Matching raised the held-out NRMS from {first:.1f}% to {last:.1f}%. {remedy}"
    deep = result.nrms("reservoir")
    if deep and not scale and deep[2] > _HARM * deep[0] + 0.01:
        yield (
            f"Matching raised the NRMS in the reservoir window from {deep[0]:.1f}% to "
            f"{deep[2]:.1f}%. Unless real change explains that, the operators do not hold there: "
            "move the design window closer."
        )
    holes = np.count_nonzero((pair.live[..., 1] > 0) & ~pair.design.area)
    if holes and any(stage.is_local for stage in result.chain.kept):
        yield (
            f"{holes} traces have no design window of their own. Their local corrections are "
            "interpolated from around them, so they match less well."
        )
