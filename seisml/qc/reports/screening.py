"""What every report says of the samples and traces that screening left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.qc import map_figures
from seisml.qc.report import Picture, Report

if TYPE_CHECKING:
    from seisml.stages.screening import Finding

TABLE = "screened.csv"
_MOST_ROWS, _MOST_MAPS = 15, 8
"""The most findings and inputs that the report shows, which bounds its size."""


def screening_rows(findings: Sequence[Finding]) -> list[dict[str, Any]]:
    """Returns a row of `screened.csv` for each of the `findings`, with the loudest first."""
    return [_row(finding) for finding in sorted(findings, key=lambda finding: -finding.times)]


def _row(finding: Finding) -> dict[str, Any]:
    volume, (inlines, crosslines) = finding.plane.volume, _lines(finding)
    trace = finding.plane.index[*finding.cells[0], 0]
    return {
        "input": str(volume.path),
        "kind": finding.kind,
        "traces": len(finding.cells),
        "first_inline": int(inlines.min()),
        "last_inline": int(inlines.max()),
        "first_crossline": int(crosslines.min()),
        "last_crossline": int(crosslines.max()),
        "offset": float(volume.trace_offsets[trace]) if volume.is_gathers else None,
        "top": finding.axis.start + finding.axis.interval * finding.samples[0],
        "base": finding.axis.start + finding.axis.interval * (finding.samples[1] - 1),
        "times_louder": float(f"{min(finding.times, 1e38):.3g}"),
    }


def _lines(finding: Finding) -> tuple[np.ndarray, np.ndarray]:
    i, j = finding.cells.T
    grid = finding.grid
    return (
        grid.inlines.first + grid.inlines.step * i,
        grid.crosslines.first + grid.crosslines.step * j,
    )


def _counts(findings: Sequence[Finding]) -> Counter[str]:
    counts = Counter(wild_samples=0, bad_traces=0)
    for finding in findings:
        if finding.kind == "wild samples":
            counts["wild_samples"] += finding.samples[1] - finding.samples[0]
        else:
            counts["bad_traces"] += len(finding.cells)
    return counts


def screening_warning(findings: Sequence[Finding]) -> str:
    """Returns the sentences that warn of the `findings`, of which there is at least one."""
    counts = _counts(findings)
    samples, traces = counts["wild_samples"], counts["bad_traces"]
    found = [f"{samples} wild sample{'s' * (samples > 1)}"] * bool(samples)
    found += [f"{traces} bad trace{'s' * (traces > 1)}"] * bool(traces)
    done = ["A wild sample is filled in from its own trace."] * bool(samples)
    done += ["A bad trace counts as dead."] * bool(traces)
    names = ", ".join(dict.fromkeys(finding.name for finding in findings))
    return (
        f"Screening found {' and '.join(found)} in {names}. {' '.join(done)} They are listed in "
        f"{TABLE}. If they are real, set screen=false."
    )


def with_screening(report: Report, findings: Sequence[Finding]) -> Report:
    """Returns the `report` with the counts of the `findings`, and their table and map."""
    report = replace(report, metrics=report.metrics | {"screened": dict(_counts(findings))})
    if not findings:
        return report
    loudest = sorted(findings, key=lambda finding: -finding.times)[:_MOST_ROWS]
    heading = ["Screened out of", "Kind", "Inline", "Crossline", "Offset"]
    table = [[*heading, f"From, to ({findings[0].axis.unit})", "Times louder"]]
    for finding, row in zip(loudest, map(_row, loudest), strict=True):
        lines = [_range(row[f"first_{k}"], row[f"last_{k}"]) for k in ("inline", "crossline")]
        offset = "" if row["offset"] is None else f"{row['offset']:g}"
        where = *lines, offset, _range(row["top"], row["base"])
        table.append([finding.name, finding.kind, *where, f"{row['times_louder']:g}"])
    caption = f"The table lists the {len(loudest)} loudest, and {TABLE} all {len(findings)}."
    picture = Picture("Screening", caption, _map(findings), table=table)
    return replace(report, pictures=[*report.pictures[:1], picture, *report.pictures[1:]])


def _range(first: float, last: float) -> str:
    return f"{first:.10g}" if first == last else f"{first:.10g} to {last:.10g}"


def _map(findings: Sequence[Finding]) -> np.ndarray:
    panels = []
    for volume in list(dict.fromkeys(finding.plane.volume for finding in findings))[:_MOST_MAPS]:
        found = [finding for finding in findings if finding.plane.volume is volume]
        points: dict[str, np.ndarray] = {
            kind: np.concatenate([_lines(f) for f in found if f.kind == kind], axis=1)
            for kind in {finding.kind for finding in found}
        }
        panels.append((found[0].name, found[0].grid, points))
    return map_figures.screened(panels)
