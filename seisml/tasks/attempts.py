"""Gives a workflow its processes, folder and engine, and sees it through faults."""

import contextlib
import hashlib
import json
import math
import sys
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
import yaml

import seisml
from seisml.engine.device import (
    choose_device,
    gpu_count,
    is_out_of_memory,
    processes_on,
    release_memory,
    tile_limit,
)
from seisml.engine.disk import DiskBudget
from seisml.engine.engine import SHARE, Engine
from seisml.engine.folder import DISK_FULL, METRICS, Identity, RunFolder, run_folder
from seisml.engine.gpu_faults import why_no_gpu
from seisml.engine.journal import Journal
from seisml.engine.launcher import Launch
from seisml.engine.ledger import keeping
from seisml.engine.progress import Progress
from seisml.engine.rendezvous import assemble, existing_processes
from seisml.engine.team import PeerLostError, Team
from seisml.errors import InputError, ResumableError
from seisml.io.segy.survey import Survey
from seisml.qc.canvas import DRAWING
from seisml.qc.report import write_report
from seisml.schema import flatten, plain
from seisml.tasks.budget import thread_count, working_memory
from seisml.tasks.checkpoint import Checkpoint
from seisml.tasks.execute import CONFIG, MODEL, REPORT
from seisml.tasks.inputs import files_read
from seisml.tasks.isolation import isolated
from seisml.tasks.plugins import plugin_files
from seisml.tasks.registry import find_task
from seisml.tasks.run import Run
from seisml.tasks.settings import RunSettings

_RETRIES, _FAILURE = 4, "failure.json"
_PLUGIN_KEYS = "steps", "prepare", "custom.module"
_SAMPLE_KEYS = "sample_size", "model.samples", "model.windows"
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


@dataclass
class Attempt:
    settings: RunSettings
    survey: Survey
    checkpoint: Checkpoint | None
    infers: bool
    in_sweep: bool = False
    _memory: int = field(init=False)
    _device: torch.device = field(init=False)
    _warnings: list[str] = field(init=False)

    def make(self) -> dict[str, Any]:
        """Every process of the run comes through here, and gets the content of `metrics.json`."""
        settings, trainer, launch = self.settings, self.settings.trainer, existing_processes()
        if not launch and 0 < (gpus := gpu_count(trainer.accelerator)) < trainer.devices:
            raise InputError(
                f"trainer.devices={trainer.devices}, and torch sees {gpus} GPUs. Ask for fewer, "
                "or set trainer=cpu."
            )
        path = self.checkpoint and self.checkpoint.path
        request = {
            "settings": plain(settings),
            "checkpoint": path and str(path),
            "infers": self.infers,
        }
        with isolated():
            torch.set_num_threads(thread_count(settings, launch))
            with assemble(trainer.devices, trainer.nodes, json.dumps(request).encode()) as team:
                self._settle(team, launch)
                self._in_folder(team, [*files_read(settings), *([path] if path else [])])
                # Another machine may not see the new file at once.
                finished = Path(str(settings.out), METRICS)
                metrics: dict[str, Any] = team.agree(
                    team.leads and json.loads(finished.read_bytes())
                )
                return metrics

    def _settle(self, team: Team, launch: Launch | None) -> None:
        """Chooses the device and the memory, and says at once if either is in doubt."""
        accelerator, place = self.settings.trainer.accelerator, team.local_rank
        self._device = team.together(
            lambda: choose_device(accelerator, place if team.size > 1 else None)
        )
        if len(set(team.gather(self._device.type))) > 1:
            raise InputError(
                "Only some of the processes have a GPU. Give each one, or set trainer=cpu."
            )
        memories, shortages = zip(*team.gather(working_memory(self.settings, launch)), strict=True)
        self._memory, self._warnings = min(memories), [*filter(None, shortages)][:1]
        unasked = accelerator == "auto" and self._device.type == "cpu"
        if unasked and team.leads and (cause := why_no_gpu()):
            self._warnings.append(f"The run uses the CPU. {cause} trainer=cpu hides this warning.")
        for warning in self._warnings if team.leads else ():
            print(f"Warning: {warning}", file=sys.stderr, flush=True)

    def _in_folder(self, team: Team, read: list[Path]) -> None:
        settings = self.settings
        with contextlib.ExitStack() as stack:

            def hold() -> RunFolder:
                scratch = Path(settings.scratch) if settings.scratch else None
                place = Path(str(settings.out)), read, settings.overwrite, scratch
                identity = Identity(self._digest(read), self._durable(team))
                folder = stack.enter_context(run_folder(*place, identity, self.in_sweep))
                # After a failure nobody may still be writing when the folder is let go.
                stack.push(lambda failure, *_: team.stop_children() if failure else None)
                (folder.journal / _FAILURE).unlink(missing_ok=True)
                return folder

            held = team.together(hold if team.leads else lambda: None)
            folder = replace(team.agree(held), rank=team.rank)
            if folder.earlier != "finished":
                self._with_team(folder, team)

    def _sizes(self) -> tuple[float, float]:
        """The bytes of the inputs and of the intermediates, as float32 on the survey's grid."""
        size = 4 * math.prod(self.survey.grid.shape) * self.survey.axis.count
        folds = [volume.index.shape[2] for volume in self.survey.volumes]
        return size * sum(folds), size * self.settings.intermediates(folds)

    def _durable(self, team: Team) -> bool:
        """Whether all intermediates go to disk, where other processes and attempts find them."""
        return team.size > 1 or max(self._sizes()) > SHARE * self._memory

    def _digest(self, read: list[Path]) -> str:
        values = {k: v for k, v in flatten(plain(self.settings)).items() if k not in _NO_BEARING}
        files = [*read, *plugin_files(values.get(key) for key in _PLUGIN_KEYS)]
        states = [path.stat() for path in files if path.exists()]
        stamps = [(state.st_size, state.st_mtime_ns, state.st_ctime_ns) for state in states]
        whole = _code_digest(), values, [*map(str, files)], stamps, self.infers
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
        settings, device = self.settings, self._device
        limit = min(team.gather(tile_limit(device) / processes_on(device, team)))
        for retry in range(_RETRIES + 1):
            journal = Journal(
                folder.journal, self._durable(team), (folder.staging, folder.scratch), team
            )
            progress = Progress(settings.progress and team.leads)
            place = folder.scratch, device, progress, journal, limit
            engine = Engine(self.survey.grid.shape, self._memory, *place)
            try:
                with keeping(engine.books), contextlib.closing(engine):
                    return _perform(self._run(engine, folder, retry))
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if retry == _RETRIES or team.size > 1:
                    raise self._out_of_memory(engine, error) from error
            limit = (engine.largest_tile_bytes or engine.tile_bytes) / 2
            release_memory(device)
        return None

    def _out_of_memory(self, engine: Engine, error: Exception) -> ResumableError:
        samples = [key for key in _SAMPLE_KEYS if key in flatten(plain(self.settings))]
        return ResumableError(
            f"The {'GPU' if engine.device.type == 'cuda' else 'machine'} ran out of memory "
            f"({(str(error) or type(error).__name__).splitlines()[0]}). Free some, or run the same "
            f"command with a lower memory= than {self._memory / 1e6:.3g}MB; it goes on from the "
            "last finished stage."
            + (f" The training sample is set apart, by {' and '.join(samples)}." if samples else "")
        )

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
        run.warnings += self._warnings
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
        for name in run.checkpoint.models:
            run.checkpoint.save_model(name, run.folder.claim(f"checkpoints/{name}.ckpt"))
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
        "threads": torch.get_num_threads(),
        "memory_bytes": engine.memory,
        "tiles": engine.most_tiles,
        "resumed_tiles": engine.journal.resumed_tiles,
        "spilled_bytes": engine.spilled_bytes,
        "seconds": {"total": time.perf_counter() - start, **engine.progress.seconds},
        "files": sorted({*run.folder.files(), METRICS}),
    }
    paths[METRICS].write_text(json.dumps(metrics, indent=1, allow_nan=False), encoding="utf-8")
