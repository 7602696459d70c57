"""The `out` folder of a run: results appear in it whole, or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from seisml.errors import InputError

METRICS = "metrics.json"
"""Moved in last, so it marks a finished run. Its "files" lists what the run wrote."""
_PARTIAL, _LOCK = ".seisml-partial", ".seisml-lock"


@dataclass(frozen=True)
class RunFolder:
    """Results are written to `staging`, and intermediates spill to `scratch`."""

    out: Path
    staging: Path
    scratch: Path
    inputs: Sequence[Path]
    overwrite: bool

    def claim(self, name: str) -> Path:
        """Where to write the result `name`, if it may take that name in `out`."""
        final = self.out / name
        for path in self.inputs:
            if _holds(final, path):
                raise InputError(f"{final} would replace the input {path}. Choose another out.")
        if os.path.lexists(final) and not self.overwrite:
            raise InputError(f"{final} exists. Choose another out, or set overwrite=true.")
        (self.staging / name).parent.mkdir(parents=True, exist_ok=True)
        return self.staging / name

    def files(self) -> list[str]:
        found = (path for path in self.staging.rglob("*") if path.is_file())
        return sorted(path.relative_to(self.staging).as_posix() for path in found)

    def publish(self) -> None:
        names = sorted(self.files(), key=lambda name: name == METRICS)
        for name in names:
            with (self.staging / name).open("r+b") as file:
                os.fsync(file.fileno())
        self._remove_earlier_run()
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
    out: Path, inputs: Sequence[Path], overwrite: bool, scratch: Path | None
) -> Iterator[RunFolder]:
    """Holds `out` for one run, and publishes its results if it ends well."""
    with ExitStack() as cleanup:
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
        if (out / METRICS).exists() and not overwrite:
            raise InputError(
                f"{out} holds a finished run. Choose another out, or set overwrite=true."
            )
        partial = out / _PARTIAL
        shutil.rmtree(partial, ignore_errors=True)  # left by a run that was killed
        cleanup.callback(shutil.rmtree, partial, ignore_errors=True)
        (partial / "results").mkdir(parents=True)
        if scratch and not scratch.is_dir():
            raise InputError(f"scratch={scratch} is not a folder. Create it, or choose another.")
        spill = tempfile.TemporaryDirectory(prefix="seisml-", dir=scratch or partial)
        folder = RunFolder(
            out, partial / "results", Path(cleanup.enter_context(spill)), inputs, overwrite
        )
        yield folder
        folder.publish()


def _remove_lock(lock: FileLock) -> None:
    if os.name == "nt":  # which cannot remove an open file
        lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
