"""Gives a workflow its processes, folder and engine."""

import contextlib
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from seisml.engine.allocator import freed_memory_below, resident_bytes
from seisml.engine.disk import DiskBudget
from seisml.engine.engine import SHARE, Engine
from seisml.engine.folder import METRICS, Identity, RunFolder, run_folder
from seisml.engine.journal import Journal
from seisml.engine.launcher import Launch
from seisml.engine.process_group import ProcessGroup
from seisml.engine.progress import Progress
from seisml.errors import InputError
from seisml.io.segy.survey import Survey
from seisml.runtime.budget import library_bytes, thread_count, working_memory
from seisml.runtime.device import (
    choose_device,
    process_count,
    processes_on,
    require_gpus,
    tile_limit,
)
from seisml.runtime.gpu_faults import why_no_gpu
from seisml.runtime.identity import run_digest
from seisml.runtime.isolation import isolated
from seisml.runtime.own_modules import module_digest, packed
from seisml.runtime.publishing import perform_and_write
from seisml.runtime.registry import find_task
from seisml.runtime.rendezvous import existing_processes, join_processes
from seisml.runtime.retries import FAILURE, retry_with_smaller_tiles, sharing_failures
from seisml.runtime.unpacking import packed_cubes, unpack
from seisml.schema import plain
from seisml.stages.inputs import files_read
from seisml.stages.run import Run
from seisml.stages.settings import RunSettings
from seisml.training.checkpoint import Checkpoint

_KEPT = 0.8
"""Of the budget. The rest is for what is allocated before the heap is next looked at."""


@dataclass
class Runner:
    settings: RunSettings
    survey: Survey
    checkpoint: Checkpoint | None
    infers: bool
    in_sweep: bool = False
    module: Callable[..., Any] | None = None
    _memory: int = field(init=False)
    _device: torch.device = field(init=False)
    _warnings: list[str] = field(init=False)

    def make(self) -> dict[str, Any]:
        """Every process of the run comes through here, and gets the content of `metrics.json`."""
        settings, trainer, launch = self.settings, self.settings.trainer, existing_processes()
        require_gpus(trainer, bool(launch))
        path = self.checkpoint and self.checkpoint.path
        request = {
            "settings": plain(settings),
            "checkpoint": path and str(path),
            "infers": self.infers,
            "module": None if launch or process_count(trainer) == 1 else packed(self.module),
        }
        with isolated():
            torch.set_num_threads(thread_count(settings, launch))
            with join_processes(
                process_count(trainer), trainer.nodes, json.dumps(request).encode()
            ) as processes:
                self._settle(processes, launch)
                self._in_folder(processes, [*files_read(settings), *([path] if path else [])])
                # Another machine may not see the new file at once.
                finished = Path(str(settings.out), METRICS)
                metrics: dict[str, Any] = processes.agree(
                    processes.leads and json.loads(finished.read_bytes())
                )
                return metrics

    def _settle(self, processes: ProcessGroup, launch: Launch | None) -> None:
        """Chooses the device and the memory, and says at once if either is in doubt."""
        accelerator, place = self.settings.trainer.accelerator, processes.local_rank
        devices = self.settings.trainer.devices
        listed = devices if isinstance(devices, tuple) else ()
        self._device = processes.together(
            lambda: choose_device(
                accelerator, listed[place] if listed else place if processes.size > 1 else None
            )
        )
        if len(set(processes.gather(self._device.type))) > 1:
            raise InputError(
                "Only some of the processes have a GPU. Give each one, or set trainer=cpu."
            )
        on_device = tile_limit(self._device) / processes_on(self._device, processes)
        memories, shortages = zip(
            *processes.gather(working_memory(self.settings, launch, on_device)), strict=True
        )
        self._memory, self._warnings = min(memories), [*filter(None, shortages)][:1]
        unasked = accelerator == "auto" and self._device.type == "cpu"
        if unasked and processes.leads and (cause := why_no_gpu()):
            self._warnings.append(f"The run uses the CPU. {cause} trainer=cpu hides this warning.")
        for warning in self._warnings if processes.leads else ():
            print(f"Warning: {warning}", file=sys.stderr, flush=True)

    def _in_folder(self, processes: ProcessGroup, read: list[Path]) -> None:
        settings = self.settings
        with contextlib.ExitStack() as stack:

            def hold() -> RunFolder:
                scratch = Path(settings.scratch) if settings.scratch else None
                place = Path(str(settings.out)), read, settings.overwrite, scratch
                digest = run_digest(settings, read, self.infers)
                if self.module:
                    digest += module_digest(self.module, len(self.survey.volumes), settings)
                identity = Identity(digest, self._durable(processes))
                folder = stack.enter_context(run_folder(*place, identity, self.in_sweep))
                # After a failure nobody may still be writing when the folder is let go.
                stack.push(lambda failure, *_: processes.stop_children() if failure else None)
                (folder.journal / FAILURE).unlink(missing_ok=True)
                return folder

            held = processes.together(hold if processes.leads else lambda: None)
            folder = replace(processes.agree(held), rank=processes.rank)
            if folder.earlier != "finished":
                with sharing_failures(folder, processes):
                    self._work(folder, processes)

    def _work(self, folder: RunFolder, processes: ProcessGroup) -> None:
        def new_engine(tile_bytes: float) -> Engine:
            flushed = folder.staging, folder.scratch
            journal = Journal(folder.journal, self._durable(processes), flushed, processes)
            progress = Progress(self.settings.progress and processes.leads)
            place = folder.scratch, self._device, progress, journal, tile_bytes
            return Engine(self.survey.grid.shape, self._memory, *place)

        def work(engine: Engine, retry: int) -> None:
            run = self._run(engine, folder, retry)
            for cube in packed_cubes(self.survey.volumes):
                unpack(engine, cube)
            perform_and_write(run)

        with freed_memory_below(max(library_bytes(), resident_bytes()) + _KEPT * self._memory):
            retry_with_smaller_tiles(work, new_engine, self._device, processes, self.settings)

    def _sizes(self) -> tuple[float, float]:
        """The bytes of the inputs and of the intermediates, as float32 on the survey's grid."""
        size = 4 * math.prod(self.survey.grid.shape) * self.survey.axis.count
        folds = [volume.index.shape[2] for volume in self.survey.volumes]
        unpacked = len(packed_cubes(self.survey.volumes))
        return size * sum(folds), size * (self.settings.intermediates(folds) + unpacked)

    def _durable(self, processes: ProcessGroup) -> bool:
        """Whether all intermediates go to disk, where other processes and attempts find them."""
        return processes.size > 1 or max(self._sizes()) > SHARE * self._memory

    def _run(self, engine: Engine, folder: RunFolder, retry: int) -> Run[Any]:
        settings, disk = self.settings, None
        if settings.check_disk and engine.processes.leads:
            spills = self._sizes()[1] if engine.journal.durable else 0
            disk = DiskBudget(folder.staging, folder.scratch, spills)
            # Each output is reserved when it is opened, which some tasks do after reading.
            disk.require(
                self.infers * 4 * self.survey.axis.count * self.survey.volumes[0].live.sum()
            )
        trains = find_task(settings.task).learns(settings) and self.checkpoint is None
        learned = self.checkpoint or Checkpoint(plain(settings))
        run = Run(settings, self.survey, engine, folder, learned, trains, self.infers, disk)
        run.warnings, run.module = [*self._warnings], self.module
        if folder.earlier == "discarded":
            run.warnings.append(
                "An interrupted run in this folder had other inputs or settings, or another "
                "version of seisml, so its work was not used."
            )
        if retry:
            run.warnings.append(f"Memory ran out, so the tiles were made {2**retry} times smaller.")
        return run
