"""The loggers of a run, each with a folder of its name in `out`."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger

from seisml.engine.folder import RunFolder
from seisml.engine.journal import Journal
from seisml.plugins import accepted, instantiate, load_subclass
from seisml.qc.report import Report
from seisml.schema import flatten
from seisml.training.settings import Components


class Loggers:
    """One logger serves all the models of a run, except that each model has its own CSV table."""

    def __init__(
        self, settings: Components, values: Mapping[str, Any], folder: RunFolder, journal: Journal
    ) -> None:
        self._configs, self._folder, self._journal = settings.active, folder, journal
        self._hparams = {
            key: value if isinstance(value, int | float) else ascii(value).strip("'")
            for key, value in flatten(values).items()
        }
        self._shared = [self._built(name) for name in self._configs if not self._is_table(name)]
        self._boards = [logger for logger in self._shared if isinstance(logger, TensorBoardLogger)]
        # An attempt that was cut short logged steps which this one will log again.
        kept = journal.recall("events") or ()
        for path in folder.staging.rglob("events.out.tfevents*") if not folder.rank else ():
            if path.name not in kept:
                path.unlink()
        for logger in self._shared:
            if isinstance(logger, TensorBoardLogger):
                logger.hparams = self._hparams  # which the first fit saves as hparams.yaml
            else:
                logger.log_hyperparams(self._hparams)

    def _class(self, name: str) -> Any:
        return load_subclass(self._configs[name]["_target_"], f"logger.{name}._target_", Logger)

    def _is_table(self, name: str) -> bool:
        return issubclass(self._class(name), CSVLogger)

    def _built(self, name: str, **offered: Any) -> Logger:
        config = self._configs[name]
        given = accepted(self._class(name), {"save_dir": str(self._folder.claim(name)), **offered})
        logger: Logger = instantiate(given | config, f"logger.{name}")
        return logger

    def for_model(self, model: str) -> list[Logger]:
        tables = [
            self._built(name, version=model) for name in self._configs if self._is_table(name)
        ]
        for table in tables:
            table.log_hyperparams(self._hparams)
        return [*self._shared, *tables]

    def keep(self) -> None:
        """What is logged so far belongs to finished models, and survives a restart."""
        events = self._folder.staging.rglob("events.out.tfevents*")
        self._journal.keep("events", [path.name for path in events])

    def log_report(self, report: Report) -> None:
        """The report's pictures, and the settings beside its measures, to compare a sweep by."""
        measures = {f"final/{key}": value for key, value in report.measures.items()}
        for logger in self._shared:
            if logger not in self._boards:
                logger.log_metrics(measures)
        for board in self._boards:
            for picture in report.pictures:
                if picture.tracked and picture.pixels.size:
                    board.experiment.add_image(picture.title, picture.pixels, dataformats="HWC")
            board.log_hyperparams(self._hparams, measures)

    def close(self) -> None:
        for logger in self._shared:
            logger.finalize("success")
