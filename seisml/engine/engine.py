"""Runs stages over a survey within a memory budget."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

from seisml.engine.progress import Progress
from seisml.engine.stores import FileStore, MemoryStore, Store
from seisml.engine.tiles import Tile, cut, smallest_traces

_SHARE = 1 / 3
"""The last third is for what the allocator holds on to, per-trace tables and the report."""
_EFFICIENT_CPU_BYTES = 1 << 27
"""Past this, a tile's arrays come fresh from the system each time, and page faults dominate."""


class Engine:
    """The tile in hand and the intermediates each get a share of `memory`; what is more spills.

    A stage is a loop over `tiles`. Its result must depend on no trace beyond its halo.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        memory: int = 1 << 31,
        scratch: Path | None = None,
        device: torch.device | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.shape, self.memory, self._scratch = shape, memory, scratch
        self.device, self.progress = device or torch.device("cpu"), progress or Progress(False)
        self._free_bytes, self._files = int(_SHARE * memory), 0
        self.memory_needed = memory
        """More than `memory` if a stage's smallest tile did not fit."""
        self.most_tiles, self.spilled_bytes = 0, 0

    @contextmanager
    def reshaped(self, shape: tuple[int, int]) -> Iterator[None]:
        """Works on another grid for a while, within the same budget."""
        self.shape, earlier = shape, self.shape
        try:
            yield
        finally:
            self.shape = earlier

    def store(self, *channels: int, length: int, dtype: type = np.float32) -> Store:
        """A zeroed volume of shape (*channels, inline, crossline, length)."""
        shape = (*channels, *self.shape, length)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size <= self._free_bytes:
            self._free_bytes -= size
            return MemoryStore(np.zeros(shape, dtype))
        if self._scratch is None:
            self._own_scratch = tempfile.TemporaryDirectory(prefix="seisml-")
            self._scratch = Path(self._own_scratch.name)
        self._files, self.spilled_bytes = self._files + 1, self.spilled_bytes + size
        return FileStore(self._scratch / f"{self._files}.bin", shape, dtype)

    def release(self, *stores: Store) -> None:
        for store in stores:
            if isinstance(store, FileStore):
                store.path.unlink()
            else:
                self._free_bytes += store.values.nbytes
                del store.values

    def tiles(self, stage: str, halo: int, floats: float) -> Iterator[Tile]:
        """The tiles for a stage that holds, at its peak, `floats` values for each trace."""
        per_trace = 4 * floats
        needed = math.ceil(smallest_traces(self.shape, halo) * per_trace / _SHARE)
        self.memory_needed = max(self.memory_needed, needed)
        traces = int(_SHARE * self.memory / per_trace)
        if self.device.type == "cpu":
            traces = min(traces, max(int(_EFFICIENT_CPU_BYTES / per_trace), (24 * halo) ** 2))
        tiles = cut(self.shape, halo, traces, self.device)
        self.most_tiles = max(self.most_tiles, len(tiles))
        with self.progress.stage(stage, len(tiles)) as advance:
            for tile in tiles:
                yield tile
                advance()
