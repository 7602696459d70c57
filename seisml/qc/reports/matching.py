"""The verdict, tables and warnings of a matching run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.io.geometry.axis import Axis
from seisml.qc.repeatability import BASELINE, DEFINITIONS, INPUT
from seisml.qc.report import Findings, Picture
from seisml.qc.reports.matching_pictures import (
    WINDOWS,
    anomaly_picture,
    audit_browsers,
    audit_pictures,
)
from seisml.qc.training import training_picture

if TYPE_CHECKING:
    from seisml.stages.matching.result import Outcome
    from seisml.stages.run import Run

_FAITHFUL, _HARM, _UNRELATED_NRMS = 0.15, 1.03, 110


@dataclass(frozen=True)
class Words:
    """What a task calls its report, the volume that stays, and those that are changed."""

    title: str
    base: str
    monitor: str


def findings(run: Run[Any], outcomes: Sequence[Outcome], words: Words) -> Findings:
    axis, several = run.survey.axis, len(outcomes) > 1
    tables, pictures = [_overview(outcomes)] if several else [], []
    for outcome in outcomes:
        name = outcome.pair.name
        run.warnings += [f"{name}: {text}" for text in _warnings(outcome, words, run.trains)]
        if outcome.pictured:
            tables += [_decisions(outcome, axis), *_measures(outcome, axis)]
            own = list(_pictures(outcome, words, axis))
            pictures += [p.retitled(f"{name}: {p.title}") for p in own] if several else own
    first, last = np.mean([outcome.held_out for outcome in outcomes], axis=0)
    kept = min((outcome.survival.kept for outcome in outcomes), key=lambda k: -abs(k - 1))
    verdict = (
        f"{'On average, ' if several else ''}NRMS in the held-out block "
        f"{'falls' if last < first else 'goes'} from {first:.1f}% to {last:.1f}%. "
        f"An injected anomaly keeps {kept:.0%} of its strength{' at worst' if several else ''}."
    )
    method = (
        "No operator is fitted to the held-out block, the deepest part of the design window. It "
        "does choose the stages and stop the training, so it flatters them a little; the reservoir "
        "window is untouched, but real change raises its NRMS. Stages are judged on a sample of "
        f"traces. 'Before' means after the gain alone. {DEFINITIONS}"
    )
    metrics = {
        "period": outcomes[0].pair.period * axis.interval,
        "matched": {outcome.pair.name: _metrics(outcome, axis) for outcome in outcomes},
    }
    numbers = [] if several else _numbers(outcomes[0])
    measures = {"held_out_nrms": float(last), "anomaly_kept": kept}
    browsers = audit_browsers(
        outcomes[0].audit, words.base, outcomes[0].pair.name if several else words.monitor
    )
    return Findings(
        words.title, verdict, numbers, pictures, metrics, method, tables, measures, browsers
    )


def _numbers(outcome: Outcome) -> list[tuple[str, str]]:
    rows = []
    for window in ("held_out", "reservoir"):
        if values := outcome.nrms(window):
            text = "{:.1f}% before, {:.1f}% by classical Wiener, {:.1f}% after".format(*values)
            rows.append((f"NRMS, {WINDOWS[window]}", text))
    stages = ", ".join(stage.title for stage in outcome.chain.kept) or "none"
    return [*rows, ("Stages kept", stages)]


def _overview(outcomes: Sequence[Outcome]) -> list[list[str]]:
    return [["Input", "Held-out NRMS before", "After", "Anomaly kept", "Stages kept"]] + [
        [
            outcome.pair.name,
            *(f"{value:.1f}%" for value in outcome.held_out),
            f"{outcome.survival.kept:.0%}",
            ", ".join(stage.title for stage in outcome.chain.kept) or "none",
        ]
        for outcome in outcomes
    ]


def _decisions(outcome: Outcome, axis: Axis) -> list[list[str]]:
    heading = [f"Stages for {outcome.pair.name}", "", "Held-out NRMS without", "With", "Found"]
    return [heading] + [
        [
            decision.stage.title,
            "kept"
            if decision.kept
            else "dropped" + ": too small a gain" * (decision.after < decision.before),
            f"{decision.before:.2f}%",
            f"{decision.after:.2f}%",
            decision.stage.summary(axis),
        ]
        for decision in outcome.chain.decisions
    ]


def _measures(outcome: Outcome, axis: Axis) -> Iterator[list[list[str]]]:
    if not (audit := outcome.audit):
        return
    heading = ["NRMS %", "Predictability %", "RMS ratio", f"Shift, {axis.unit}", "Phase, °"]
    forms = ".1f", ".1f", ".3g", "z.2f", "z.1f"
    for window in audit.records[INPUT]:
        yield [[WINDOWS[window].capitalize(), *heading]] + [
            [stage, *map(format, audit.records[stage][window].numbers().values(), forms)]
            for stage in (*audit.chain, BASELINE)
            if window in audit.records[stage]
        ]


def _metrics(outcome: Outcome, axis: Axis) -> dict[str, Any]:
    records = outcome.audit.records if outcome.audit else {}
    return {
        "stages": [
            {
                "stage": decision.stage.name,
                "kept": decision.kept,
                "held_out_nrms_without": decision.before,
                "held_out_nrms_with": decision.after,
                "found": decision.stage.summary(axis),
            }
            for decision in outcome.chain.decisions
        ],
        "repeatability": {
            stage: {window: record.numbers() for window, record in windows.items()}
            for stage, windows in records.items()
        },
        "anomaly": {"kept": outcome.survival.kept, "likeness": outcome.survival.likeness},
        **outcome.metrics,
    }


def _pictures(outcome: Outcome, words: Words, axis: Axis) -> Iterator[Picture]:
    shown = audit_pictures(outcome.audit, words.base, words.monitor, axis) if outcome.audit else []
    yield from (*shown[:2], *outcome.pictures, *shown[2:])
    yield anomaly_picture(outcome.pair, outcome.survival, axis)
    if outcome.history:
        yield training_picture(outcome.history, "the deepest part of the design window")


def _warnings(outcome: Outcome, words: Words, trained_here: bool) -> Iterator[str]:
    survival, (first, last), pair = outcome.survival, outcome.held_out, outcome.pair
    if abs(survival.kept - 1) > _FAITHFUL:
        remedy = (
            "It lay in the design window: move that off the reservoir, or set window.exclude."
            if survival.in_design_window
            else "Try wiener.neighbours=false with model=wiener, or a longer design window."
        )
        yield (
            f"An injected anomaly {survival.width} traces wide came out at {survival.kept:.0%} of "
            f"its strength, so real ones are distorted too. {remedy}"
        )
    if last > _UNRELATED_NRMS:
        yield (
            f"It hardly resembles the {words.base} even after matching (NRMS {last:.0f}%). Check "
            "the line numbers and the window, or raise search.bulk."
        )
    if last > _HARM * first + 0.01:
        remedy = "Use preset=default." if trained_here else "Train on these inputs."
        yield f"Matching raised the held-out NRMS from {first:.1f}% to {last:.1f}%. {remedy}"
    deep = outcome.nrms("reservoir")
    if deep and deep[2] > _HARM * deep[0] + 0.01:
        yield (
            f"Matching raised the NRMS in the reservoir window from {deep[0]:.1f}% to "
            f"{deep[2]:.1f}%. Unless real change explains that, the operators do not hold there: "
            "move the design window closer."
        )
    holes = np.count_nonzero((pair.live[..., 1] > 0) & ~pair.design.area)
    if holes and any(stage.is_local for stage in outcome.chain.kept):
        yield (
            f"{holes} traces have no design window of their own. Their local corrections are "
            "interpolated from around them, so they match less well."
        )
