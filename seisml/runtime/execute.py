"""What every run does: open the inputs, do the workflow, report, publish."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seisml.collector import collector_paused
from seisml.errors import InputError
from seisml.io.converting import require_library, store_kind
from seisml.io.segy.volume import Floats, Volume, open_volume
from seisml.runtime.checks import check_classes
from seisml.runtime.names import REPORT
from seisml.runtime.registry import APPLY, find_task
from seisml.stages.inputs import open_survey, with_absolute_paths
from seisml.stages.settings import RunSettings

if TYPE_CHECKING:
    from seisml.training.checkpoint import Checkpoint


@dataclass(frozen=True)
class Result:
    """A finished run.

    Attributes:
        out: Its folder.
        metrics: The content of its `metrics.json`.
    """

    out: Path
    metrics: dict[str, Any]

    @property
    def report(self) -> Path:
        """The path of `report.html`."""
        return self.out / REPORT

    def open(self, name: str) -> Volume:
        """One of the run's SEG-Y files, such as "stack" or "equalized/near", as a volume."""
        volumes, file = self.metrics["volumes"], f"{name.removesuffix('.sgy')}.sgy"
        if file not in volumes:
            held = ", ".join(file.removesuffix(".sgy") for file in volumes) or "none"
            raise InputError(f"{self.out} holds no volume '{name}'. Its volumes: {held}.")
        return open_volume(self.out / file, **volumes[file])

    def read(self, name: str) -> Floats:
        """That volume as a float32 array of (inline, crossline, sample)."""
        return self.open(name).read()


def execute(
    settings: RunSettings,
    checkpoint: "Checkpoint | None" = None,
    infers: bool = True,
    in_sweep: bool = False,
    module: Callable[..., Any] | None = None,
) -> Result:
    """Trains unless given a `checkpoint`, and applies the result to the inputs if it `infers`."""
    task = find_task(settings.task)
    if not infers and not task.learns(settings):
        how = " with these settings" if task.model_base else ""
        raise InputError(f"task={task.name} learns nothing{how}. Use seisml run.")
    if task is APPLY and not callable(module):
        raise InputError("task=apply needs a network. In Python, call seisml.apply(module, ...).")
    if not settings.out:
        raise InputError("No output folder is set. Add out=FOLDER.")
    settings = with_absolute_paths(settings)
    survey, settings = open_survey(settings)
    require_library(store_kind(settings.store, survey.volumes[0]), f"store={settings.store}")

    # Imported late, so that a wrong path or header is reported before torch has loaded.
    with collector_paused():
        from seisml.runtime.runner import Runner

        _ = task.workflow
        check_classes(task, settings, checkpoint is None)

    metrics = Runner(settings, survey, checkpoint, infers, in_sweep, module).make()
    return Result(Path(str(settings.out)), metrics)
