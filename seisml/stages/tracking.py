"""Gives a workflow the tracker that trains its models."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from seisml.stages.run import Run
from seisml.training.tracker import Tracker, lightning_rank


@contextmanager
def tracking(run: Run[Any]) -> Iterator[Tracker | None]:
    """A tracker if the run trains."""
    if not run.trains:
        yield None
        return
    parts = run.settings.trainer, run.settings.seed, run.engine, run.folder, run.checkpoint
    with lightning_rank(run.engine.processes.rank), closing(Tracker(*parts)) as tracker:
        yield tracker
