"""Matches each monitor to the base, and finds what has happened to the rock between them."""

from collections.abc import Sequence
from dataclasses import replace

from seisml.engine.stores import Store
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.report import Report
from seisml.qc.reports.matching import Labels, matching_report
from seisml.qc.reports.study import StudyResults, as_study
from seisml.stages.change import summary
from seisml.stages.change.earlier import adopt_earlier
from seisml.stages.change.inverting import invert_rock
from seisml.stages.change.monitor import measure_monitor
from seisml.stages.change.study import Findings, Study
from seisml.stages.change.volumes import MonitorFiles
from seisml.stages.inputs import short_names
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_each
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.stages.tracking import tracking
from seisml.tasks.equalize.settings import EqualizeSettings


def perform(run: Run[EqualizeSettings]) -> Report:
    settings, names = run.settings, _names(run)
    wells = {well.name: well.cell for well in run.wells(settings.wells)}
    if settings.earlier and run.trains:
        adopt_earlier(run)
    pairs = _pairs(run, names)
    files = _files(run, pairs, names) if run.infers else {}
    with tracking(run) as tracker:
        matches = list(match_each(run, pairs, tracker, run.infers or settings.learns_change))
        study = Study(run, tracker, names, files)
        metrics = _find_changes(study, [(result, store) for result, store in matches if store])
        labels = Labels("Time-lapse equalization", "base", "monitor")
        report = matching_report(run, [result for result, _ in matches], labels)
        if run.infers:
            rows = _write_summary(run, names, study.findings)
            report = replace(report, metrics=report.metrics | metrics | {"monitors": rows})
            if len(names) > 1:
                found = study.findings, rows, settings.years, summary.first_changes(study.findings)
                report = as_study(run, report, StudyResults(*found, wells))
        if tracker:
            tracker.loggers.log_report(report)
    return report


def _names(run: Run[EqualizeSettings]) -> list[str]:
    if not run.settings.base or not run.settings.monitor:
        raise InputError("task=equalize needs two surveys. Set both base= and monitor=.")
    for key in ("search", "window"):
        run.in_samples(f"shifts.{key}", getattr(run.settings.shifts, key), 0)
    paths = [volume.path for volume in run.survey.volumes[1:]]
    names = short_names(paths)
    if names != [path.stem for path in paths]:
        run.warnings.append(
            f"Two monitors have one file name, so the monitors are called {', '.join(names)}. "
            "Rename the files to choose the names."
        )
    return names


def _pairs(run: Run[EqualizeSettings], names: Sequence[str]) -> list[Pair]:
    """A pair for each monitor, but those of a study that have nothing to be matched on."""
    pairing = Pairing(run)
    statistics = measure_survey(run, [run.survey.plane(volume) for volume in run.survey.volumes])
    numbered = dict(enumerate(names, start=1))
    usable = {k: name for k, name in numbered.items() if pairing.overlaps(statistics, 0, k)}
    if not usable:  # either of these says what is wrong
        require_data([statistics])
        return pairing.pairs(statistics, 0, numbered)
    run.warnings += [
        f"{name} is left out of the study: it has no data where the base's design window is. "
        f"Check {statistics.planes[k].volume.path}, or move the window."
        for k, name in numbered.items()
        if k not in usable
    ]
    return pairing.pairs(statistics, 0, usable)


def _files(
    run: Run[EqualizeSettings], pairs: Sequence[Pair], names: Sequence[str]
) -> dict[str, MonitorFiles]:
    files: dict[str, MonitorFiles] = {}
    for pair in pairs:
        plane = run.survey.plane(run.survey.volumes[1 + names.index(pair.name)])
        folder = f"{pair.name}/" * (len(names) > 1)
        files[pair.name] = MonitorFiles(
            run, OutputTraces(run.survey, [[plane]]), folder, bool(files)
        )
    return files


def _find_changes(study: Study, matches: Sequence[tuple[MatchResult, Store]]) -> dict[str, object]:
    """Solves the monitors together, and works through them. Returns the inversion's metrics."""
    run = study.run
    monitors = [measure_monitor(run, result, matched) for result, matched in matches]
    related = [monitor for monitor in monitors if not monitor.result.is_unrelated]
    inversion = invert_rock(run, related) if related else None
    for number, monitor in enumerate(monitors, start=1):
        name, is_used = monitor.pair.name, len(monitors) == 1 or not monitor.result.is_unrelated
        if not is_used:
            run.warnings.append(
                f"{name} is left out of the study, since it hardly resembles the base. Its folder "
                "holds what it shows alone, which is not to be trusted."
            )
        network = f"change_{number}" if len(monitors) > 1 else "change"
        study.add(monitor, inversion.changes.get(name) if inversion else None, network, is_used)
    return {"inversion": inversion.metrics} if inversion else {}


def _write_summary(
    run: Run[EqualizeSettings], names: Sequence[str], findings: Sequence[Findings]
) -> list[dict[str, object]]:
    by_name = {found.monitor.pair.name: found for found in findings}
    dates = zip(names, run.settings.dates or [None] * len(names), strict=True)
    rows = [summary.monitor_row(run, name, date, by_name.get(name)) for name, date in dates]
    summary.write_table(run, rows)
    if "maps" in run.settings.save:
        summary.write_maps(run, findings)
    if "increments" in run.settings.save:
        summary.write_increments(run, findings)
    return rows
