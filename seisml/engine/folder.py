"""The `out` folder of a run: results appear in it whole, or not at all."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from seisml.engine.lock import locked
from seisml.engine.stores import flush
from seisml.errors import InputError, ResumableError

METRICS = "metrics.json"
"""Moved in last, so it marks a finished run. Its "files" lists what the run wrote."""
DISK_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_PARTIAL, _IDENTITY, _COMPLETE = ".seisml-partial", "run.json", "complete"
_SWEPT = ".seisml-sweep"
"""The identity of a run of a finished sweep, by which the same sweep passes over it."""


class Identity(NamedTuple):
    """A digest of all that the results depend on, and whether the intermediates are on disk."""

    digest: str
    durable: bool


_ANONYMOUS = Identity("", False)


@dataclass(frozen=True)
class RunFolder:
    """Results are written to `staging`, and intermediates spill to `scratch`.

    `earlier` says what became of an interrupted run's work: it is "resumed", or "discarded"
    because it was another run's, or it was "finished" but for moving its files or for the rest of
    its sweep.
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
        (self.out / _SWEPT).unlink(missing_ok=True)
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
    """An input may be a store, which is a folder."""
    if path.is_dir() and place.resolve().is_relative_to(path.resolve()):
        return True
    return place.exists() and path.exists() and place.samefile(path)


@contextmanager
def run_folder(
    out: Path,
    inputs: Sequence[Path],
    overwrite: bool,
    scratch: Path | None,
    identity: Identity = _ANONYMOUS,
    in_sweep: bool = False,
) -> Iterator[RunFolder]:
    """Holds `out` for one run, and publishes its results if it ends well.

    If it is cut short, its work stays for the next run of the same `identity`. A run `in_sweep`
    still counts as such a run when it has finished, until `end_sweep`.
    """
    with ExitStack() as cleanup:
        is_held = _hold(out, cleanup)
        if scratch and not scratch.is_dir():
            raise InputError(f"scratch={scratch} is not a folder. Create it, or choose another.")
        partial, tag = out / _PARTIAL, hashlib.sha256(os.fsencode(out.resolve())).hexdigest()[:16]
        spill = (scratch or partial) / f"seisml-{tag}"
        folder = RunFolder(out, partial / "results", spill, inputs, overwrite)
        if in_sweep and not overwrite and _is_swept(out, identity):
            yield replace(folder, earlier="finished")
            return
        folder = _take_over(folder, identity)
        try:
            if folder.earlier != "finished":
                for path in (folder.staging, folder.journal, spill):
                    path.mkdir(parents=True, exist_ok=True)
            if folder.earlier in ("none", "discarded"):
                described = json.dumps({**identity._asdict(), "scratch": str(spill)})
                (partial / _IDENTITY).write_text(described, encoding="utf-8")
            yield folder
            if not is_held():
                raise ResumableError(
                    f"{out} was taken over by another run while this one stood still. Both may "
                    "have written there: stop that run too, and start again in a new out."
                )
            folder.publish()
        except BaseException as error:
            refused = isinstance(error, InputError) and not isinstance(error, ResumableError)
            worked = (partial / _COMPLETE).exists() or any(folder.journal.rglob("*.pickle"))
            if is_held() and (refused or not worked):
                _discard(folder, spill)
            raise
        if in_sweep:
            for path in {spill, *(path for path in partial.iterdir() if path.is_dir())}:
                shutil.rmtree(path, ignore_errors=True)
        else:
            _discard(folder, spill)


def end_sweep(outs: Iterable[Path]) -> None:
    """From now on the runs in `outs` are finished, so `overwrite` makes them again."""
    for out in outs:
        if (out / _PARTIAL / _COMPLETE).exists() and not (out / _PARTIAL / "results").exists():
            with suppress(FileNotFoundError):  # under a launcher, another process may come first
                (out / _PARTIAL / _IDENTITY).replace(out / _SWEPT)
            shutil.rmtree(out / _PARTIAL, ignore_errors=True)


def _is_swept(out: Path, identity: Identity) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        digest = json.loads((out / _SWEPT).read_text(encoding="utf-8"))["digest"]
        return bool(digest == identity.digest and (out / METRICS).exists())
    return False


def _take_over(folder: RunFolder, identity: Identity) -> RunFolder:
    partial, earlier, spill = folder.out / _PARTIAL, None, folder.scratch
    with suppress(OSError, ValueError, KeyError, TypeError):
        described = json.loads((partial / _IDENTITY).read_text(encoding="utf-8"))
        spill = Path(described["scratch"])
        earlier = Identity(described["digest"], described["durable"])
    if (partial / _COMPLETE).exists():
        folder.publish()
        if earlier and earlier.digest == identity.digest and (folder.out / METRICS).exists():
            return replace(folder, earlier="finished")
    if (folder.out / METRICS).exists() and not folder.overwrite:
        raise InputError(
            f"{folder.out} holds a finished run. Choose another out, or set overwrite=true."
        )
    interrupted = partial.exists() and not (partial / _COMPLETE).exists()
    if interrupted and earlier == identity and spill == folder.scratch and spill.is_dir():
        return replace(folder, earlier="resumed")
    _discard(folder, spill)
    _discard(folder, folder.scratch)
    return replace(folder, earlier="discarded" if interrupted else "none")


def _discard(folder: RunFolder, spill: Path) -> None:
    """The identity goes first, so that half a journal is never resumed."""
    (folder.out / _PARTIAL / _IDENTITY).unlink(missing_ok=True)
    if spill.name == folder.scratch.name:
        shutil.rmtree(spill, ignore_errors=True)
    shutil.rmtree(folder.out / _PARTIAL, ignore_errors=True)


def _hold(out: Path, cleanup: ExitStack) -> Callable[[], bool]:
    try:
        if not out.is_dir():
            out.mkdir(parents=True, exist_ok=True)
            cleanup.callback(_remove_if_empty, out)
        return cleanup.enter_context(locked(out))
    except OSError as error:
        raise InputError(
            f"out={out} cannot be written to ({error.strerror}). Choose another folder."
        ) from error


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
