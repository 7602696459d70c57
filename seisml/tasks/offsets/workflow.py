"""Matches each angle stack or offset to a target, and gives it its average amplitude back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from seisml.engine.stores import Sink, Store, Tee
from seisml.errors import InputError
from seisml.io.segy.offsets import classes_of_gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Plane
from seisml.qc.report import Report
from seisml.qc.reports.avo import with_avo
from seisml.qc.reports.matching import Labels, matching_report
from seisml.stages.inputs import short_names
from seisml.stages.matching.following import follow_target
from seisml.stages.matching.gradient import AngleStacks, write_gradient
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_all
from seisml.stages.matching.restoring import write_restored
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.stages.tracking import tracking
from seisml.tasks.offsets.settings import OffsetsSettings

_WIDEST_ANGLE = 60
"""In degrees. Beyond it lie critical reflections, and amplitude is no line in the squared sine."""


@dataclass(frozen=True)
class _Partitions:
    """The angle stacks or offset classes. `sinks` is empty when the run only trains."""

    planes: list[Plane]
    names: list[str]
    target: int
    sinks: list[Sink]
    offsets: Sequence[float] = ()


def perform(run: Run[OffsetsSettings]) -> Report:
    volumes = run.survey.volumes
    partitions = _classes(run) if len(volumes) == 1 and volumes[0].is_gathers else _stacks(run)
    angles, pairing = _angles(run, partitions), Pairing(run)
    files = _term_files(run, partitions) if angles and run.infers else []
    statistics = measure_survey(run, partitions.planes)
    require_data([statistics])
    names = {k: name for k, name in enumerate(partitions.names) if k != partitions.target}
    pairs, target = pairing.pairs(statistics, partitions.target, names), partitions.target
    samples, follows = run.survey.axis.count, _follows(run)
    for tile in run.engine.tiles("Copying the target", 0, 3 * samples) if run.infers else ():
        tile.write(partitions.sinks[target], tile.read(statistics.planes[target]))
    kept = {k: run.engine.store(length=samples) for k in names if files}

    def deliver(result: MatchResult, matched: Store) -> None:
        k = partitions.names.index(result.pair.name)
        followed = [follow_target(run, result, matched)] if follows else []
        sink = Tee(partitions.sinks[k], *[kept[k]] if kept else [])
        write_restored(run, result, (followed or [matched])[0], sink, follows)
        run.engine.release(*followed)

    with tracking(run) as tracker:
        results = match_all(run, pairs, deliver, tracker)
        report = matching_report(run, results, Labels("Offset equalization", "target", "input"))
        if files:
            matched = [kept.get(k, plane) for k, plane in enumerate(statistics.planes)]
            stacks = AngleStacks(angles, statistics.planes, matched, statistics.spans.values)
            report = with_avo(report, write_gradient(run, stacks, pairs[0], files))
        if tracker:
            tracker.loggers.log_report(report)
    return report


def _follows(run: Run[OffsetsSettings]) -> bool:
    given, fitted = run.settings.follow, run.checkpoint.fitted
    if run.trains:
        fitted["follows"] = run.settings.preset != "published"
    return bool(fitted.get("follows")) if given is None else given


def _angles(run: Run[OffsetsSettings], partitions: _Partitions) -> list[float]:
    given, count = run.settings.angles, len(partitions.names)
    if given == "offsets" and not partitions.offsets:
        raise InputError("angles=offsets is for gathers. List one angle for each stack.")
    angles = list(partitions.offsets if isinstance(given, str) else given)
    listed = f"angles=[{','.join(f'{angle:g}' for angle in angles)}]"
    if angles and len(angles) != count:
        raise InputError(
            f"{listed} has {len(angles)} angles for {count} stacks. Give one for each."
        )
    if len(set(angles)) < len(angles):
        raise InputError(f"{listed} repeats an angle. Give each stack its own mean angle.")
    if not all(0 <= angle <= _WIDEST_ANGLE for angle in angles):
        raise InputError(
            f"{listed} has an angle outside 0 to {_WIDEST_ANGLE}°, where no line holds. Give "
            "angles of incidence in degrees, and leave wider stacks out."
        )
    return angles


def _term_files(run: Run[OffsetsSettings], partitions: _Partitions) -> list[Sink]:
    """Stacks, with a trace wherever the target has one."""
    planes = [[partitions.planes[partitions.target]]]
    traces = OutputTraces(run.survey, planes, [0] if partitions.offsets else None)
    return [run.writer(f"{name}.sgy", traces) for name in ("intercept", "gradient")]


def _stacks(run: Run[OffsetsSettings]) -> _Partitions:
    survey, target = run.survey, run.settings.target
    paths = [volume.path for volume in survey.volumes]
    if len(paths) < 2:
        raise InputError(
            f"{paths[0]}: task=offsets needs two angle stacks or more, or one file of gathers, "
            "and this is a single stack. List the others."
        )
    if run.settings.bin is not None:
        raise InputError("bin= does not apply, as the inputs are stacks. Remove it.")
    planes, names = [survey.plane(volume) for volume in survey.volumes], short_names(paths)
    named = Path(target) if isinstance(target, str) and Path(target).exists() else None
    found = [k for k, path in enumerate(paths) if named and path.samefile(named)]
    if not found:
        cause = "No target is set" if target is None else f"target={target} is not an input"
        raise InputError(f"{cause}. Set target= to one of: {', '.join(map(str, paths))}.")
    sinks: list[Sink] = [
        run.writer(f"equalized/{name}.sgy", OutputTraces(survey, [[plane]]))
        for name, plane in zip(names, planes, strict=True)
        if run.infers
    ]
    return _Partitions(planes, names, found[0], sinks)


def _classes(run: Run[OffsetsSettings]) -> _Partitions:
    survey, settings, path = run.survey, run.settings, run.survey.volumes[0].path
    classes = classes_of_gathers(survey, settings.bin, "bin")
    offsets = [layer.offset for layer in classes]
    if settings.target not in offsets or len(offsets) < 2:
        raise InputError(
            f"{path}: target={settings.target} is not one of two or more offsets of these gathers. "
            f"Set target= to one of: {', '.join(f'{offset:g}' for offset in offsets)}."
        )
    sinks: list[Sink] = []
    if run.infers:
        output_traces = OutputTraces(
            survey, [layer.planes for layer in classes], offsets if settings.bin else None
        )
        writer = run.writer(f"equalized/{path.stem}.sgy", output_traces)
        sinks = [writer.layer(k) for k in range(len(classes))]
    names = [f"offset_{offset:g}" for offset in offsets]
    return _Partitions(
        [layer.planes[0] for layer in classes],
        names,
        offsets.index(settings.target),
        sinks,
        offsets,
    )
