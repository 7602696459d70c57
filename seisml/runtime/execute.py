"""What every run does: open the inputs, do the workflow, report, publish."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seisml.errors import InputError
from seisml.runtime.names import REPORT
from seisml.runtime.registry import find_task
from seisml.stages.inputs import open_survey, with_absolute_paths
from seisml.stages.settings import RunSettings

if TYPE_CHECKING:
    from seisml.training.checkpoint import Checkpoint


@dataclass(frozen=True)
class Result:
    """A finished run: its folder, and the content of its `metrics.json`."""

    out: Path
    metrics: dict[str, Any]

    @property
    def report(self) -> Path:
        return self.out / REPORT


def execute(
    settings: RunSettings,
    checkpoint: "Checkpoint | None" = None,
    infers: bool = True,
    in_sweep: bool = False,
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
    with _collector_paused():
        from seisml.runtime.runner import Runner

        _ = task.workflow

    metrics = Runner(settings, survey, checkpoint, infers, in_sweep).make()
    return Result(Path(str(settings.out)), metrics)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Imports make a million objects that all stay, and searching them for garbage takes long."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
