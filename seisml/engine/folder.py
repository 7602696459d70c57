"""The `out` folder of a run: results appear in it whole, or not at all."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from seisml.engine.stores import flush
from seisml.errors import InputError, ResumableError

METRICS = "metrics.json"
"""Moved in last, so it marks a finished run. Its "files" lists what the run wrote."""
DISK_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_PARTIAL, _LOCK, _IDENTITY, _COMPLETE = ".seisml-partial", ".seisml-lock", "run.json", "complete"


@dataclass(frozen=True)
class RunFolder:
    """Results are written to `staging`, and intermediates spill to `scratch`.

    `earlier` says what became of an interrupted run's work: it is "resumed", or "discarded"
    because it was another run's, or it was "finished" but for moving its files.
    """

    out: Path
    staging: Path
    scratch: Path
    inputs: Sequence[Path]
    overwrite: bool
    earlier: Literal["none", "resumed", "discarded", "finished"] = "none"
    rank: int = 0

    @property
    def journal(self) -> Path:
        return self.out / _PARTIAL / "journal"

    def claim(self, name: str, shared: bool = False) -> Path:
        """Where to write the result `name`, if it may take that name in `out`.

        Of a file that is not `shared` between the processes, only the first one's copy counts.
        """
        final = self.out / name
        for path in self.inputs:
            if _holds(final, path):
                raise InputError(f"{final} would replace the input {path}. Choose another out.")
        if os.path.lexists(final) and not self.overwrite:
            raise InputError(f"{final} exists. Choose another out, or set overwrite=true.")
        root = (
            self.staging if shared or not self.rank else self.out / _PARTIAL / f"rank-{self.rank}"
        )
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        return root / name

    def files(self) -> list[str]:
        found = (path for path in self.staging.rglob("*") if path.is_file())
        return sorted(path.relative_to(self.staging).as_posix() for path in found)

    def publish(self) -> None:
        """Can be taken up again if it is cut short."""
        names, complete = (
            sorted(self.files(), key=lambda name: name == METRICS),
            self.out / _PARTIAL / _COMPLETE,
        )
        if not complete.exists():
            for name in names:
                flush(self.staging / name)
            self._remove_earlier_run()
            complete.touch()
        for name in names:
            (self.out / name).parent.mkdir(parents=True, exist_ok=True)
            (self.staging / name).replace(self.out / name)

    def _remove_earlier_run(self) -> None:
        """Its results must not pass for this run's. Files that it did not write are left alone."""
        try:
            names = json.loads((self.out / METRICS).read_text(encoding="utf-8"))["files"]
            earlier = [self.out / name for name in (METRICS, *names)]
        except (OSError, ValueError, KeyError, TypeError):
            return
        for path in earlier:
            ours = path.is_file() and path.resolve().is_relative_to(self.out.resolve())
            if ours and not any(_holds(path, source) for source in self.inputs):
                path.unlink()


def _holds(place: Path, path: Path) -> bool:
    return place.exists() and path.exists() and place.samefile(path)


@contextmanager
def run_folder(
    out: Path, inputs: Sequence[Path], overwrite: bool, scratch: Path | None, identity: str = ""
) -> Iterator[RunFolder]:
    """Holds `out` for one run, and publishes its results if it ends well.

    If it is cut short, its work stays for the next run of the same `identity`.
    """
    with ExitStack() as cleanup:
        _hold(out, cleanup)
        if scratch and not scratch.is_dir():
            raise InputError(f"scratch={scratch} is not a folder. Create it, or choose another.")
        partial, tag = out / _PARTIAL, hashlib.sha256(os.fsencode(out.resolve())).hexdigest()[:16]
        spill = (scratch or partial) / f"seisml-{tag}"
        folder = _take_over(RunFolder(out, partial / "results", spill, inputs, overwrite), identity)
        if folder.earlier == "finished":
            yield folder
            return
        try:
            for path in (folder.staging, folder.journal, spill):
                path.mkdir(parents=True, exist_ok=True)
            if folder.earlier != "resumed":
                described = json.dumps({"identity": identity, "scratch": str(spill)})
                (partial / _IDENTITY).write_text(described, encoding="utf-8")
            yield folder
            folder.publish()
        except BaseException as error:
            refused = isinstance(error, InputError) and not isinstance(error, ResumableError)
            worked = (partial / _COMPLETE).exists() or any(folder.journal.rglob("*.pickle"))
            if refused or not worked:
                _discard(folder, spill)
            raise
        _discard(folder, spill)


def _take_over(folder: RunFolder, identity: str) -> RunFolder:
    partial, same, spill = folder.out / _PARTIAL, False, folder.scratch
    with suppress(OSError, ValueError, KeyError, TypeError):
        described = json.loads((partial / _IDENTITY).read_text(encoding="utf-8"))
        spill = Path(described["scratch"])
        same = described["identity"] == identity and spill == folder.scratch
    if (partial / _COMPLETE).exists():
        folder.publish()
        _discard(folder, spill)
        if same:
            return replace(folder, earlier="finished")
    if (folder.out / METRICS).exists() and not folder.overwrite:
        raise InputError(
            f"{folder.out} holds a finished run. Choose another out, or set overwrite=true."
        )
    if same and spill.is_dir():
        return replace(folder, earlier="resumed")
    interrupted = partial.exists()
    _discard(folder, spill)
    _discard(folder, folder.scratch)
    return replace(folder, earlier="discarded" if interrupted else "none")


def _discard(folder: RunFolder, spill: Path) -> None:
    """The identity goes first, so that half a journal is never resumed."""
    (folder.out / _PARTIAL / _IDENTITY).unlink(missing_ok=True)
    if spill.name == folder.scratch.name:
        shutil.rmtree(spill, ignore_errors=True)
    shutil.rmtree(folder.out / _PARTIAL, ignore_errors=True)


def _hold(out: Path, cleanup: ExitStack) -> None:
    try:
        if not out.is_dir():
            out.mkdir(parents=True)
            cleanup.callback(_remove_if_empty, out)
        lock = FileLock(out / _LOCK, timeout=0)
        cleanup.enter_context(lock)
    except Timeout as error:
        raise InputError(f"{out} is in use by another run. Choose another out.") from error
    except OSError as error:
        raise InputError(
            f"out={out} cannot be written to ({error.strerror}). Choose another folder."
        ) from error
    cleanup.callback(_remove_lock, lock)


def _remove_lock(lock: FileLock) -> None:
    if os.name == "nt":  # which cannot remove an open file
        lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
