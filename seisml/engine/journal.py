"""What a run has finished, on disk, so that the same command can go on from there."""

import dataclasses
import pickle
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from seisml.engine.process_group import ProcessGroup
from seisml.engine.stores import flush
from seisml.engine.tile_results import Record

T = TypeVar("T")
_BUILDERS = {
    *(("builtins", name) for name in ("slice", "Ellipsis")),
    *(("numpy", name) for name in ("dtype", "ndarray")),
    *(("numpy._core.multiarray", name) for name in ("_reconstruct", "scalar")),
    ("numpy._core.numeric", "_frombuffer"),
}


class _Values(pickle.Unpickler):
    """Loads arrays and plain values, and nothing that could run code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _BUILDERS:
            raise pickle.UnpicklingError(f"{module}.{name} is no plain value")
        return super().find_class(module, name)


@dataclasses.dataclass
class Journal:
    """Unless it is `durable` the volumes are in memory, and only trained models are kept.

    Nothing is entered before the files in `folders` are on the disk, so the journal is never
    ahead of them, even after a power cut.
    """

    folder: Path | None = None
    durable: bool = False
    folders: Sequence[Path] = ()
    processes: ProcessGroup = dataclasses.field(default_factory=ProcessGroup)
    resumed_tiles: int = 0
    _values: int = 0

    def once(self, compute: Callable[[], T]) -> T:
        """A plain value that the first process works out, in the first attempt only."""
        self._values += 1
        name, value = f"value-{self._values}", None
        if self.processes.leads:
            value = self._load(name) if self.durable else None
            if value is None:
                value = (compute(),)
                if self.durable:
                    self._save(name, value)
        result: T = self.processes.agree(value)[0]
        return result

    def recall(self, name: str) -> Any:
        """What `keep` was given, or None."""
        return self.processes.agree(self._load(f"kept-{name}") if self.processes.leads else None)

    def keep(self, name: str, value: Any) -> None:
        if self.processes.leads and self.folder:
            self._save(f"kept-{name}", value)

    def open_stage(self, stage: int, traces: int, count: int) -> tuple[int, dict[int, Record]]:
        """The size of tile to use, and the records of the tiles that are done.

        A stage that was left unfinished in tiles of another size starts again.
        """
        if not self.durable or not self.folder:
            return traces, {}
        folder = self.folder / f"stage-{stage}"
        records: dict[int, Record] = {}
        earlier = self._load(f"{folder.name}/tiling")
        for path in folder.glob("tiles-*.pickle"):
            records |= self._load(f"{folder.name}/{path.stem}") or {}
        if earlier and (earlier[0] == traces or len(records) == earlier[1]):
            return earlier[0], records
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        self._save(f"{folder.name}/tiling", (traces, count), sync=False)
        return traces, {}

    def commit(self, stage: int, records: dict[int, Record]) -> None:
        if self.durable and records:
            self._save(f"stage-{stage}/tiles-{min(records)}", records)

    def _load(self, name: str) -> Any:
        try:
            with (Path(str(self.folder)) / f"{name}.pickle").open("rb") as file:
                return _Values(file).load()
        except FileNotFoundError:
            return None

    def _save(self, name: str, value: Any, sync: bool = True) -> None:
        for folder in self.folders if sync else ():
            for path in folder.rglob("*"):
                if path.suffix in (".sgy", ".bin"):
                    with suppress(FileNotFoundError):  # a released store, on its way out
                        flush(path)
        path = Path(str(self.folder)) / f"{name}.new"
        path.write_bytes(pickle.dumps(value, protocol=5))
        flush(path)
        path.replace(path.with_suffix(".pickle"))
