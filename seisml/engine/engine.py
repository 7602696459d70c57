"""Runs stages over a survey within a memory budget."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from seisml.engine.allocator import resident_bytes, return_freed_memory
from seisml.engine.journal import Journal
from seisml.engine.overlaps import places
from seisml.engine.progress import Progress
from seisml.engine.stores import FileStore, MemoryStore, Store
from seisml.engine.tile_results import Record, ResultRegistry, record_into
from seisml.engine.tiles import Tile, cut, padded, smallest_traces, traces_of
from seisml.engine.transfer import Transfer
from seisml.io.geometry.grid import Region

SHARE = 1 / 3
"""The last third is for tiles on their way, per-trace tables, the allocator and the report."""
_EFFICIENT_CPU_BYTES = 1 << 26, 1 << 28
"""Without and with a halo. A larger tile gains nothing but a smaller share of halo, and the first
is not read ahead."""
_COMMIT_SECONDS = 3.0


class Engine:
    """The tile in hand and the intermediates each get a share of `memory`; what is more spills.

    A stage is a loop over `tiles`. Its result must depend on no trace beyond its halo. As a tile
    may be done twice, or elsewhere, it must not write to a store that it reads, and must keep its
    other results in a `TileResults`.

    Args:
        tile_bytes: the most that a tile may take, if that is less than its share of `memory`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        memory: int = 1 << 31,
        scratch: Path | None = None,
        device: torch.device | None = None,
        progress: Progress | None = None,
        journal: Journal | None = None,
        tile_bytes: float = math.inf,
    ) -> None:
        self.shape, self.memory, self._scratch = shape, memory, scratch
        self.device, self.progress = device or torch.device("cpu"), progress or Progress(False)
        self.journal, self.registry = journal or Journal(), ResultRegistry()
        self.processes, self.tile_bytes = self.journal.processes, min(SHARE * memory, tile_bytes)
        self._free_bytes = 0 if self.journal.durable else int(SHARE * memory)
        self._files = self._stages = 0
        self._deleter = ThreadPoolExecutor(1, "seisml-delete")
        self.memory_needed = memory
        """More than `memory` if a stage's smallest tile did not fit."""
        self.most_tiles = self.spilled_bytes = self.largest_tile_bytes = 0

    @contextmanager
    def reshaped(self, shape: tuple[int, int]) -> Iterator[None]:
        """Works on another grid for a while, within the same budget."""
        self.shape, earlier = shape, self.shape
        try:
            yield
        finally:
            self.shape = earlier

    def store(self, *channels: int, length: int, dtype: type = np.float32, side: int = 1) -> Store:
        """A zeroed volume of shape (*channels, inline, crossline, length), in bins of `side`."""
        shape = (*channels, *(-(-size // side) for size in self.shape), length)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size <= self._free_bytes:
            self._free_bytes -= size
            return MemoryStore(np.zeros(shape, dtype))
        if self._scratch is None:
            self._own_scratch = tempfile.TemporaryDirectory(prefix="seisml-")
            self._scratch = Path(self._own_scratch.name)
        self._files, self.spilled_bytes = self._files + 1, self.spilled_bytes + size
        store = FileStore(self._scratch / f"{self._files}.bin", shape, dtype)
        self.journal.once(store.create)
        return store

    def release(self, *stores: Store) -> None:
        for store in stores:
            if isinstance(store, MemoryStore):
                self._free_bytes += store.values.nbytes
                del store.values
            elif self.processes.leads:
                # Deleting a large file takes seconds. One that is left goes with its folder.
                self._deleter.submit(store.path.unlink, missing_ok=True)

    def close(self) -> None:
        """Waits until the released stores are gone."""
        self._deleter.shutdown()

    def tiles(
        self, stage: str, halo: int, floats: float, grain: int = 1, core_floats: float = 0
    ) -> Iterator[Tile]:
        """This process's tiles of a stage that holds, at its peak, `floats` values a trace.

        Tiles start on multiples of `grain`. A trace of the core takes `core_floats` more.
        """
        halo += -halo % grain
        traces = self._tile_traces(halo, grain, 4 * floats, 4 * core_floats)
        return self._stage(stage, traces, lambda n: cut(self.shape, halo, n, self.device, grain))

    def work_for_a_trace(
        self, halo: int, floats: float, grain: int = 1, core_floats: float = 0
    ) -> float:
        """How many times a stage works on each trace, as its tiles overlap. See `tiles`."""
        halo += -halo % grain
        traces = self._tile_traces(halo, grain, 4 * floats, 4 * core_floats)
        tiles = cut(self.shape, halo, traces, self.device, grain)
        return sum(traces_of(tile.padded) for tile in tiles) / math.prod(self.shape)

    def blocks(
        self, stage: str, cores: Sequence[Region], halo: int, floats: float
    ) -> Iterator[Tile]:
        """As `tiles`, for a stage that chooses its own `cores`, which must not overlap."""
        tiles = [Tile(core, padded(core, halo, self.shape), self.device) for core in cores]
        traces = max(traces_of(tile.padded) for tile in tiles)
        self.largest_tile_bytes = max(self.largest_tile_bytes, int(4 * floats * traces))
        self.memory_needed = max(self.memory_needed, math.ceil(4 * floats * traces / SHARE))
        return self._stage(stage, traces, lambda _: tiles)

    def _stage(
        self, stage: str, traces: int, tiling: Callable[[int], list[Tile]]
    ) -> Iterator[Tile]:
        """`tiling` cuts tiles of so many traces. A resumed stage may keep an earlier size."""
        self._stages += 1
        records: dict[int, Record] = {}
        if self.processes.leads:
            traces, records = self.journal.open_stage(self._stages, traces, len(tiling(traces)))
        traces, done = self.processes.agree((traces, set(records)))
        tiles = tiling(traces)
        self.most_tiles = max(self.most_tiles, len(tiles))
        self.journal.resumed_tiles += len(done)
        left = [number for number in range(len(tiles)) if number not in done]
        mine = {
            number: tiles[number] for number in left[self.processes.rank :: self.processes.size]
        }
        if len(tiles) > 1:
            return_freed_memory()
        yield from self._worked(stage, mine, records)
        everyones = {
            k: record for some in self.processes.gather(records) for k, record in some.items()
        }
        for number in sorted(everyones):
            self.registry.apply(everyones[number])

    def cheap_halo(self, floats: float) -> float:
        """The widest halo that adds little work to a stage of `floats` values a trace."""
        traces = self.tile_bytes / (4 * floats)
        return math.inf if traces >= math.prod(self.shape) else math.sqrt(traces) / 12

    def _tile_traces(self, halo: int, grain: int, per_trace: float, per_core: float) -> int:
        smallest, cells = smallest_traces(self.shape, halo, grain), math.prod(self.shape)
        traces = int(self.tile_bytes / per_trace)
        if self.device.type == "cpu":
            efficient = _EFFICIENT_CPU_BYTES[halo > 0] / (per_trace + per_core)
            traces = min(traces, max(int(efficient), (24 * halo) ** 2))
        if self.processes.size > 1:
            shared = cells + 2 * halo * min(self.shape) * self.processes.size
            traces = min(traces, shared // self.processes.size)

        def size(most: int) -> float:
            if not per_core:
                return min(most, cells) * per_trace
            tiles = cut(self.shape, halo, most, self.device, grain)
            return max(
                traces_of(t.padded) * per_trace + traces_of(t.core) * per_core for t in tiles
            )

        while traces > smallest and size(traces) > self.tile_bytes:
            traces = min(traces, cells) * 9 // 10
        if traces <= smallest:
            self.memory_needed = max(self.memory_needed, math.ceil(size(smallest) / SHARE))
        self.largest_tile_bytes = max(self.largest_tile_bytes, int(size(traces)))
        return traces

    @property
    def _overlap_bytes(self) -> float:
        """From the intermediates' share, which a durable run leaves free."""
        return SHARE * self.memory / 2 if self.journal.durable else self._free_bytes / 2

    def _worked(
        self, stage: str, tiles: dict[int, Tile], records: dict[int, Record]
    ) -> Iterator[Tile]:
        finished: dict[int, Record] = {}
        order = places({number: tile.padded for number, tile in tiles.items()})
        due, usual = time.monotonic() + _COMMIT_SECONDS, resident_bytes() + self.tile_bytes

        def commit() -> None:
            batch = dict(finished)
            finished.clear()
            transfer.secure(lambda: self.journal.commit(self._stages, batch))

        with (
            self.progress.stage(stage, len(tiles)) as advance,
            closing(Transfer(self.device, self._overlap_bytes)) as transfer,
        ):
            try:
                for place, following in zip(order, [*order[1:], None], strict=False):
                    number = place.number
                    self.processes.check()
                    return_freed_memory(above=usual)
                    transfer.begin_tile()
                    record_into(records.setdefault(number, []))
                    yield replace(
                        tiles[number], transfer=transfer, place=place, following=following
                    )
                    transfer.overlaps.forget(number)
                    finished[number] = records[number]
                    if time.monotonic() >= due and not transfer.is_securing:
                        commit()
                        due = time.monotonic() + _COMMIT_SECONDS
                    advance()
            except GeneratorExit:  # the stage failed or was interrupted: keep what it finished
                with suppress(Exception):
                    commit()
                raise
            finally:
                record_into(None)
            commit()
            transfer.finish()
