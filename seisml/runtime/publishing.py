"""Does a run's workflow, and writes its report, config, metrics and checkpoints."""

import json
import shutil
import time
from typing import Any

import torch
import yaml

from seisml.engine.folder import METRICS
from seisml.io.converting import store_kind, write_as
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import open_volume
from seisml.io.surfaces.maps import write_rows
from seisml.qc.canvas import DRAWING
from seisml.qc.report import Report, write_report
from seisml.qc.reports.screening import TABLE, screening_rows, screening_warning, with_screening
from seisml.runtime.names import CONFIG, MODEL, REPORT
from seisml.runtime.registry import find_task
from seisml.schema import plain
from seisml.stages.footprint import warn_of_stripes
from seisml.stages.run import Run


def perform_and_write(run: Run[Any]) -> None:
    start, engine = time.perf_counter(), run.engine
    names = (REPORT, CONFIG, METRICS, *([MODEL] if run.trains else []))
    paths = {name: run.folder.claim(name) for name in names}
    token = DRAWING.set(DRAWING.get() and run.settings.pictures and engine.processes.leads)
    try:
        report = find_task(run.settings.task).workflow.perform(run)
        report = with_screening(report, run.findings)
        _look_for_stripes(run, report)
    finally:
        DRAWING.reset(token)
    engine.processes.gather(None)
    if not engine.processes.leads:
        return
    if engine.memory_needed > engine.memory:
        run.warnings.append(
            f"memory={run.settings.memory} is less than the smallest useful tile takes, so up to "
            f"{engine.memory_needed / 1e6:.0f}MB was used."
        )
    if run.findings:
        rows = screening_rows(run.findings)
        write_rows(run.folder.claim(TABLE), [rows[0], *(row.values() for row in rows)])
        run.warnings.insert(0, screening_warning(run.findings))
    _write_stores(run)
    if run.trains:
        run.checkpoint.save(paths[MODEL])
        for name in run.checkpoint.models:
            run.checkpoint.save_model(name, run.folder.claim(f"checkpoints/{name}.ckpt"))
    origin = {} if run.checkpoint.path is None else {"checkpoint": str(run.checkpoint.path)}
    config = yaml.safe_dump({**origin, **plain(run.settings)}, sort_keys=False, allow_unicode=True)
    paths[CONFIG].write_text(config, encoding="utf-8")
    warnings = run.survey.warnings + run.warnings
    write_report(paths[REPORT], report, warnings, run.survey, run.detected, config, engine.device)
    metrics = {
        "task": run.settings.task,
        "verdict": report.verdict,
        "objective": report.objective,
        **report.metrics,
        "warnings": warnings,
        "detected": run.detected,
        "device": str(engine.device),
        "processes": engine.processes.size,
        "threads": torch.get_num_threads(),
        "memory_bytes": engine.memory,
        "tiles": engine.most_tiles,
        "resumed_tiles": engine.journal.resumed_tiles,
        "spilled_bytes": engine.spilled_bytes,
        "seconds": {"total": time.perf_counter() - start, **engine.progress.seconds},
        "volumes": run.volumes,
        "files": sorted({*run.folder.files(), METRICS}),
    }
    paths[METRICS].write_text(json.dumps(metrics, indent=1, allow_nan=False), encoding="utf-8")


def _look_for_stripes(run: Run[Any], report: Report) -> None:
    """In the first input, unless the run has dealt with them or does not judge its inputs."""
    first, steps = run.survey.volumes[0], report.metrics.get("steps", ())
    is_done = any(step["step"] == "footprint" for step in steps)
    if run.settings.screen and run.engine.processes.leads and not (is_done or first.is_gathers):
        plane = Survey([first]).plane(first)
        warn_of_stripes(run, first.path.name, plane, plane.live)


def _write_stores(run: Run[Any]) -> None:
    """A copy of each stack, beside its SEG-Y file."""
    kind = store_kind(run.settings.store, run.survey.volumes[0])
    for name, options in run.volumes.items() if kind != "segy" else ():
        volume = open_volume(run.folder.staging / name, **options)
        if volume.is_gathers:
            run.warnings.append(f"{name} holds gathers, which are written only as SEG-Y.")
            continue
        path = run.folder.claim(f"{name.removesuffix('.sgy')}.{kind}")
        shutil.rmtree(path, ignore_errors=True)  # of an attempt that was cut short
        write_as(kind, volume, path)
