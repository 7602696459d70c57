"""The report of several monitors: what has changed, where, since when, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.qc import study_figures
from seisml.qc.report import Picture, Report
from seisml.qc.reports.change import what_happened
from seisml.qc.study_figures import DateMap
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.stages.change.study import Findings
    from seisml.stages.run import Run


@dataclass(frozen=True)
class StudyResults:
    """What a study has found.

    Args:
        findings: What each monitor that was matched shows.
        rows: Those of `monitors.csv`, for every monitor.
        years: Their dates, if they have any.
        first_changes: (inline, crossline), the number of the first monitor that shows a change.
        wells: The grid indices of each well, by name.
    """

    findings: Sequence[Findings]
    rows: Sequence[dict[str, Any]]
    years: Sequence[float]
    first_changes: np.ndarray
    wells: Mapping[str, tuple[int, int]]

    @property
    def used(self) -> list[Findings]:
        """Those of the `findings` that are part of the study, and in which a change was sought."""
        return [found for found in self.findings if found.is_used and found.anomalies]

    def title(self, number: int) -> str:
        """Returns the name of the monitor of this `number`, from 1, with its date."""
        row = self.rows[number - 1]
        name, date = str(row["name"]), str(row["date"] or "")
        return name if date in name else f"{name} ({date})"


def as_study(run: Run[Any], report: Report, study: StudyResults) -> Report:
    """Puts the answer before the `report` of the matching, and folds each monitor's part away."""
    unit, left_out = run.survey.axis.unit, [r["name"] for r in study.rows if r["used"] == "no"]
    answer = _answer(study, unit) + f"Left out: {', '.join(left_out)}. " * bool(left_out)
    pictures = [*_pictures(run, study)] if study.used and run.settings.pictures else []
    return replace(
        report,
        title="Monitoring study",
        verdict=answer + report.verdict,
        tables=[_monitors(study, unit), *report.tables],
        pictures=pictures + report.pictures,
        folds=True,
    )


def _answer(study: StudyResults, unit: str) -> str:
    listed = {f.number: f.anomalies.rows for f in study.used if f.anomalies and f.anomalies.rows}
    if not listed:
        return "No change stands out of the noise at any date. " if study.used else ""
    last = max(listed)
    foremost, count = listed[last][0], len(listed[last])
    numbers = {foremost["anomaly"], *map(int, foremost["joined"].split())}
    first = min(k for k, rows in listed.items() if any(row["anomaly"] in numbers for row in rows))
    found = "one anomaly stands out" if count == 1 else f"{count} anomalies stand out"
    areas = [study.rows[number - 1]["area"] for number in (first, last)]
    growth = "The changed area has gone from {:,.0f} to {:,.0f} since. " * (
        first < last and None not in areas
    )
    outside = ", outside the reservoir" * (foremost["in_reservoir"] == "no")
    gone = f"Nothing stands out after {study.title(last)}. " * (last < study.used[-1].number)
    return (
        f"In {study.title(last)}, {found}. Anomaly {foremost['anomaly']} lies at inline "
        f"{foremost['inline']}, crossline {foremost['crossline']}, from {foremost['top']:g} to "
        f"{foremost['base']:g} {unit}{outside}, "
        f"and is real with a probability of {foremost['probability']:.2f}. "
        f"{what_happened(foremost, unit)} It first shows in {study.title(first)}. "
        f"{growth.format(*areas)}{gone}"
    )


def _monitors(study: StudyResults, unit: str) -> list[list[str]]:
    columns = {
        "name": ("Monitor", ""),
        "date": ("Date", ""),
        "nrms": ("NRMS, %", ".1f"),
        "anomalies": ("Anomalies", "d"),
        "area": ("Changed area", ",.0f"),
        "delay": (f"Its mean delay, {unit}", "+.1f"),
        "weakest_change": ("Weakest change it could show, RMS", ".3g"),
        "used": ("In the study", ""),
    }
    return [[title for title, _ in columns.values()]] + [
        ["" if row[key] is None else format(row[key], form) for key, (_, form) in columns.items()]
        for row in study.rows
    ]


def _pictures(run: Run[Any], study: StudyResults) -> Iterator[Picture]:
    grid, unit, used = run.survey.grid, run.survey.axis.unit, study.used
    delays, amplitudes = (
        [
            DateMap(study.title(found.number), found.maps[name], found.anomalies.changed)
            for found in used
            if found.anomalies
        ]
        for name in ("delay", "amplitude_change")
    )
    if min(grid.shape) > 1:
        outlines = "An anomaly's outline is where it has half its strength."
        for title, quantity, maps in (
            ("The delay across the reservoir", f"delay, {unit}", delays),
            ("The change of its amplitude", "change of RMS", amplitudes),
        ):
            pixels = study_figures.all_dates(grid, maps, quantity, study.wells)
            yield Picture(title, f"All dates on one colour scale. {outlines}", pixels)
    frames = study_figures.frames(_sections(run, used), delays, study.wells)
    caption = "Move the slider. The sections go through the foremost anomaly of the last date."
    yield Picture(
        "Through the dates",
        caption,
        frames[-1],
        frames=list(zip([m.title for m in delays], frames, strict=True)),
    )
    rows = [study.rows[found.number - 1] for found in used]
    times = [study.years[found.number - 1] if study.years else found.number for found in used]
    size = "area" if rows[0]["area"] is not None else "traces"
    curves = {f"changed {size}": size, f"its mean delay, {unit}": "delay"}
    values = {title: [row[key] for row in rows] for title, key in curves.items()}
    yield Picture(
        "Against time",
        "Within the outlines of all anomalies in the reservoir.",
        study_figures.curves(times, "year" if study.years else "monitor", values),
    )
    if min(grid.shape) > 1 and not np.isnan(study.first_changes).all():
        titles = [study.title(number) for number in range(1, len(study.rows) + 1)]
        yield Picture(
            "First arrival",
            "The first monitor that shows a change at each trace.",
            study_figures.arrivals(grid, study.first_changes, titles, study.wells),
        )


def _sections(run: Run[Any], used: Sequence[Findings]) -> list[Views]:
    place = next((f.place for f in reversed(used) if f.anomalies and f.anomalies.rows), None)
    sections = []
    for found in used:
        spans = found.monitor.pair.shared[None]
        views = Views(run.survey, spans, sections_only=True, through=place or used[-1].place)
        del views.cuts[1:]
        sources = {name: found.files.writers[name] for name in ("change", "velocity_change")}
        views.read_back(sources, run.engine.journal)
        sections.append(views)
    return sections
