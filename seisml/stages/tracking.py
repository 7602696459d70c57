"""Gives a workflow the tracker that trains its models."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from seisml.stages.run import Run
from seisml.training.loggers import Loggers
from seisml.training.tracker import Tracker, lightning_rank


@contextmanager
def tracking(run: Run[Any]) -> Iterator[Tracker | None]:
    """A tracker if the run trains."""
    if not run.trains:
        yield None
        return
    settings, engine = run.settings, run.engine
    with lightning_rank(engine.processes.rank):
        loggers = Loggers(settings.logger, run.checkpoint.settings, run.folder, engine.journal)
        with closing(loggers):
            chosen = settings.trainer, settings.callbacks, loggers, settings.seed
            yield Tracker(*chosen, engine, run.folder, run.checkpoint)
