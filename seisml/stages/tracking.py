"""Gives a workflow the tracker that trains its models."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from seisml.stages.run import Run

if TYPE_CHECKING:
    from seisml.training.tracker import Tracker


@contextmanager
def tracking(run: Run[Any]) -> Iterator["Tracker | None"]:
    """Yields a tracker if `run` trains and has a network or a logger for it, or else None."""
    settings, engine = run.settings, run.engine
    if not (run.trains and settings.needs_lightning):
        yield None
        return
    from seisml.training.loggers import Loggers
    from seisml.training.tracker import Tracker, lightning_rank

    with lightning_rank(engine.processes.rank):
        loggers = Loggers(settings.logger, run.checkpoint.settings, run.folder, engine.journal)
        with closing(loggers):
            chosen = settings.trainer, settings.callbacks, loggers, settings.seed
            yield Tracker(*chosen, engine, run.folder, run.checkpoint)
