"""Gives a workflow its processes, folder and engine, and sees it through faults."""

import contextlib
import hashlib
import json
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
import yaml

import seisml
from seisml.engine.device import choose_device, is_out_of_memory, tile_limit
from seisml.engine.disk import DiskBudget
from seisml.engine.engine import SHARE, Engine
from seisml.engine.folder import DISK_FULL, METRICS, RunFolder, run_folder
from seisml.engine.journal import Journal
from seisml.engine.ledger import keeping
from seisml.engine.progress import Progress
from seisml.engine.team import PeerLostError, Team, assemble
from seisml.errors import InputError, ResumableError
from seisml.io.survey import Survey
from seisml.qc.canvas import DRAWING
from seisml.qc.report import write_report
from seisml.schema import flatten, plain
from seisml.tasks.checkpoint import Checkpoint
from seisml.tasks.execute import CONFIG, MODEL, REPORT
from seisml.tasks.inputs import files_read
from seisml.tasks.plugins import plugin_files
from seisml.tasks.registry import find_task
from seisml.tasks.run import Run
from seisml.tasks.settings import RunSettings

_RETRIES, _FAILURE = 4, "failure.json"
_PLUGIN_KEYS = "steps", "prepare", "custom.module"
_NO_BEARING = (
    "memory",
    "progress",
    "pictures",
    "overwrite",
    "check_disk",
    "trainer.devices",
    "trainer.nodes",
)
"""These may change between the attempts at a run."""


@dataclass(frozen=True)
class Attempt:
    settings: RunSettings
    survey: Survey
    checkpoint: Checkpoint | None
    infers: bool

    def make(self) -> None:
        """Every process of the run comes through here."""
        settings, trainer = self.settings, self.settings.trainer
        on_gpu = choose_device(trainer.accelerator, trainer.devices).type == "cuda"
        path = self.checkpoint and self.checkpoint.path
        request = {
            "settings": plain(settings),
            "checkpoint": path and str(path),
            "infers": self.infers,
        }
        with contextlib.ExitStack() as stack:
            team = stack.enter_context(
                assemble(trainer.devices, trainer.nodes, on_gpu, json.dumps(request).encode())
            )
            read, folder = [*files_read(settings), *([path] if path else [])], None
            if team.leads:
                scratch = Path(settings.scratch) if settings.scratch else None
                identity = self._identity(read, team)
                held = run_folder(
                    Path(str(settings.out)), read, settings.overwrite, scratch, identity
                )
                folder = stack.enter_context(held)
                # After a failure nobody may still be writing when the folder is let go.
                stack.push(lambda failure, *_: team.stop_children() if failure else None)
                if folder.earlier != "finished":
                    (folder.journal / _FAILURE).unlink(missing_ok=True)
            folder = replace(team.agree(folder), rank=team.rank)
            if folder.earlier != "finished":
                self._with_team(folder, team)

    def _sizes(self) -> tuple[float, float]:
        """The bytes of the inputs and of the intermediates, as float32 on the survey's grid."""
        size = 4 * math.prod(self.survey.grid.shape) * self.survey.axis.count
        folds = [volume.index.shape[2] for volume in self.survey.volumes]
        return size * sum(folds), size * self.settings.intermediates(folds)

    def _durable(self, team: Team) -> bool:
        """Whether all intermediates go to disk, where other processes and attempts find them."""
        return team.size > 1 or max(self._sizes()) > SHARE * self.settings.memory_bytes

    def _identity(self, read: list[Path], team: Team) -> str:
        values = {k: v for k, v in flatten(plain(self.settings)).items() if k not in _NO_BEARING}
        files = [*read, *plugin_files(values.get(key) for key in _PLUGIN_KEYS)]
        states = [path.stat() for path in files if path.exists()]
        stamps = [(state.st_size, state.st_mtime_ns, state.st_ctime_ns) for state in states]
        whole = _code_digest(), values, [*map(str, files)], stamps, self.infers, self._durable(team)
        return hashlib.sha256(json.dumps(whole).encode()).hexdigest()

    def _with_team(self, folder: RunFolder, team: Team) -> None:
        """Passes the cause of a failure on to the other processes, which only see this one end."""
        note = folder.journal / _FAILURE
        try:
            try:
                self._with_retries(folder, team)
            except OSError as error:
                if error.errno not in DISK_FULL:
                    raise
                raise ResumableError(
                    f"{error.filename or folder.out}: the disk is full ({error.strerror}). Free "
                    "some space, and run the same command to go on."
                ) from error
            except RuntimeError as error:
                if team.size > 1 and "gloo" in str(error).lower():
                    raise PeerLostError from error
                raise
        except PeerLostError:
            with contextlib.suppress(OSError, ValueError):
                message, resumable = json.loads(note.read_text(encoding="utf-8"))
                raise (ResumableError if resumable else InputError)(message) from None
            raise
        except InputError as error:
            if not team.leads:
                with contextlib.suppress(OSError):
                    cause = str(error), isinstance(error, ResumableError)
                    note.write_text(json.dumps(cause), encoding="utf-8")
            raise

    def _with_retries(self, folder: RunFolder, team: Team) -> None:
        settings = self.settings
        device = choose_device(settings.trainer.accelerator, team.per_node, team.rank)
        limit = min(team.gather(tile_limit(device)))
        for retry in range(_RETRIES + 1):
            journal = Journal(
                folder.journal, self._durable(team), (folder.staging, folder.scratch), team
            )
            progress = Progress(settings.progress and team.leads)
            place = folder.scratch, device, progress, journal, limit
            engine = Engine(self.survey.grid.shape, settings.memory_bytes, *place)
            try:
                with keeping(engine.books), contextlib.closing(engine):
                    return _perform(self._run(engine, folder, retry))
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if retry == _RETRIES or team.size > 1:
                    raise ResumableError(
                        f"The {device.type} ran out of memory. Run the same command with a lower "
                        f"memory= than {settings.memory}; it goes on from the last finished stage."
                    ) from error
            limit = engine.largest_tile_bytes / 2
            torch.cuda.empty_cache()
        return None

    def _run(self, engine: Engine, folder: RunFolder, retry: int) -> Run[Any]:
        settings, disk = self.settings, None
        if settings.check_disk and engine.team.leads:
            spills = self._sizes()[1] if engine.journal.durable else 0
            disk = DiskBudget(folder.staging, folder.scratch, spills)
            # Each output is reserved when it is opened, which some tasks do after reading.
            disk.require(
                self.infers * 4 * self.survey.axis.count * self.survey.volumes[0].live.sum()
            )
        trains = find_task(settings.task).learns and self.checkpoint is None
        learned = self.checkpoint or Checkpoint(plain(settings))
        run = Run(settings, self.survey, engine, folder, learned, trains, self.infers, disk)
        if folder.earlier == "discarded":
            run.warnings.append(
                "An interrupted run in this folder had other inputs or settings, or another "
                "version of seisml, so its work was not used."
            )
        if retry:
            run.warnings.append(f"Memory ran out, so the tiles were made {2**retry} times smaller.")
        return run


def _code_digest() -> str:
    """The journal numbers stages as the code has them, and a checkout changes within a version."""
    sources = sorted(Path(seisml.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _perform(run: Run[Any]) -> None:
    start, engine = time.perf_counter(), run.engine
    names = (REPORT, CONFIG, METRICS, *([MODEL] if run.trains else []))
    paths = {name: run.folder.claim(name) for name in names}
    token = DRAWING.set(DRAWING.get() and run.settings.pictures and engine.team.leads)
    try:
        findings = find_task(run.settings.task).workflow.perform(run)
    finally:
        DRAWING.reset(token)
    engine.team.gather(None)
    if not engine.team.leads:
        return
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
        "processes": engine.team.size,
        "tiles": engine.most_tiles,
        "resumed_tiles": engine.journal.resumed_tiles,
        "spilled_bytes": engine.spilled_bytes,
        "seconds": {"total": time.perf_counter() - start, **engine.progress.seconds},
        "files": sorted({*run.folder.files(), METRICS}),
    }
    paths[METRICS].write_text(json.dumps(metrics, indent=1, allow_nan=False), encoding="utf-8")
