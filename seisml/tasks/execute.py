"""The course that every run takes: open the inputs, do the workflow, report, publish."""

import errno
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from seisml.errors import InputError
from seisml.schema import plain
from seisml.tasks.inputs import files_read, open_survey, with_absolute_paths
from seisml.tasks.registry import find_task
from seisml.tasks.settings import RunSettings

if TYPE_CHECKING:
    from seisml.tasks.checkpoint import Checkpoint
    from seisml.tasks.run import Run

REPORT, CONFIG, MODEL = "report.html", "config.yaml", "model.ckpt"


@dataclass(frozen=True)
class Result:
    """A finished run: its folder, and the content of its `metrics.json`."""

    out: Path
    metrics: dict[str, Any]

    @property
    def report(self) -> Path:
        return self.out / REPORT


def execute(
    settings: RunSettings, checkpoint: "Checkpoint | None" = None, infers: bool = True
) -> Result:
    """Trains unless given a `checkpoint`, and applies the result to the inputs if it `infers`."""
    task = find_task(settings.task)
    if not infers and not task.learns:
        raise InputError(f"task={task.name} learns nothing. Use seisml run.")
    if not settings.out:
        raise InputError("No output folder is set. Add out=FOLDER.")
    settings = with_absolute_paths(settings)
    survey = open_survey(settings)

    # Imported late, so that a wrong path or header is reported before torch has loaded.
    from seisml.engine.device import choose_device
    from seisml.engine.engine import Engine
    from seisml.engine.folder import run_folder
    from seisml.engine.progress import Progress
    from seisml.tasks.checkpoint import Checkpoint
    from seisml.tasks.run import Run

    device = choose_device(settings.trainer.accelerator)
    out, scratch = Path(str(settings.out)), Path(settings.scratch) if settings.scratch else None
    read = files_read(settings)
    read += [checkpoint.path] if checkpoint and checkpoint.path else []
    try:
        with run_folder(out, read, settings.overwrite, scratch) as folder:
            progress = Progress(settings.progress)
            engine = Engine(
                survey.grid.shape, settings.memory_bytes, folder.scratch, device, progress
            )
            trains = task.learns and checkpoint is None
            learned = checkpoint or Checkpoint(plain(settings))
            metrics = _perform(Run(settings, survey, engine, folder, learned, trains, infers))
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"{error.filename or out}: the disk is full ({error.strerror}), and no result was "
            "kept. Free some space, or choose another out or scratch."
        ) from error
    return Result(out, metrics)


def _perform(run: "Run[Any]") -> dict[str, Any]:
    from seisml.engine.folder import METRICS
    from seisml.qc.report import write_report

    start, engine = time.perf_counter(), run.engine
    names = (REPORT, CONFIG, METRICS, *([MODEL] if run.trains else []))
    paths = {name: run.folder.claim(name) for name in names}
    findings = find_task(run.settings.task).workflow.perform(run)
    if engine.memory_needed > engine.memory:
        run.warnings.append(
            f"memory={run.settings.memory} is less than the smallest useful tile takes, so up to "
            f"{engine.memory_needed / 1e6:.0f}MB was used."
        )
    if run.trains:
        run.checkpoint.save(paths[MODEL])
    origin = {} if run.checkpoint.path is None else {"checkpoint": str(run.checkpoint.path)}
    config = yaml.safe_dump({**origin, **plain(run.settings)}, sort_keys=False, allow_unicode=True)
    paths[CONFIG].write_text(config, encoding="utf-8")
    warnings = run.survey.warnings + run.warnings
    write_report(paths[REPORT], findings, warnings, run.survey, run.detected, config, engine.device)
    metrics = {
        "task": run.settings.task,
        "verdict": findings.verdict,
        **findings.metrics,
        "warnings": warnings,
        "detected": run.detected,
        "device": str(engine.device),
        "tiles": engine.most_tiles,
        "spilled_bytes": engine.spilled_bytes,
        "seconds": {"total": time.perf_counter() - start, **engine.progress.seconds},
        "files": sorted([*run.folder.files(), METRICS]),
    }
    paths[METRICS].write_text(json.dumps(metrics, indent=1, allow_nan=False), encoding="utf-8")
    return metrics
