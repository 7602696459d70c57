"""Matches each angle stack or offset to a target, and gives it its average amplitude back."""

from dataclasses import dataclass
from pathlib import Path

from seisml.engine.stores import Sink, Store
from seisml.errors import InputError
from seisml.io.segy.offsets import classes_of_gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Plane
from seisml.qc.report import Report
from seisml.qc.reports.matching import Labels
from seisml.stages.inputs import short_names
from seisml.stages.matching.pairing import Pairing
from seisml.stages.matching.pipeline import match_all
from seisml.stages.matching.restoring import write_restored
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data
from seisml.tasks.offsets.settings import OffsetsSettings


@dataclass(frozen=True)
class _Partitions:
    """The angle stacks or offset classes. `sinks` is empty when the run only trains."""

    planes: list[Plane]
    names: list[str]
    target: int
    sinks: list[Sink]


def perform(run: Run[OffsetsSettings]) -> Report:
    volumes = run.survey.volumes
    partitions = _classes(run) if len(volumes) == 1 and volumes[0].is_gathers else _stacks(run)
    pairing, samples = Pairing(run), run.survey.axis.count
    statistics = measure_survey(run, partitions.planes)
    require_data([statistics])
    names = {k: name for k, name in enumerate(partitions.names) if k != partitions.target}
    pairs = pairing.pairs(statistics, partitions.target, names)
    for tile in run.engine.tiles("Copying the target", 0, 3 * samples) if run.infers else ():
        tile.write(
            partitions.sinks[partitions.target], tile.read(statistics.planes[partitions.target])
        )

    def deliver(result: MatchResult, matched: Store) -> None:
        write_restored(
            run, result, matched, partitions.sinks[partitions.names.index(result.pair.name)]
        )

    return match_all(
        run, pairs, Labels("Offset equalization", "target", "input"), deliver, run.infers
    )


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
        [layer.planes[0] for layer in classes], names, offsets.index(settings.target), sinks
    )
