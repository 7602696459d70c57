"""The small results of tiles: sums, maps and sections that stay in memory.

A tile may have been done by another process, or before an interruption. So a stage never changes
an array of its own: it makes entries in `TileResults`, which every process applies in tile order
when the stage ends.
"""

import itertools
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisml.engine.stores import Array
from seisml.io.geometry.grid import Region

Entry = tuple[int, Any, bool, Any, Array, tuple[int, ...], float]
"""Its owner's number, a key, whether to add, an index, values, and a new array's shape and fill."""
Record = list[Entry]


class ResultRegistry:
    """Numbers a run's `TileResults` as they are made, the same in every process and attempt."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._registered: weakref.WeakValueDictionary[int, TileResults] = (
            weakref.WeakValueDictionary()
        )

    def register(self, tile_results: "TileResults") -> int:
        self._registered[number := next(self._numbers)] = tile_results
        return number

    def apply(self, record: Record) -> None:
        for entry in record:
            if (tile_results := self._registered.get(entry[0])) is not None:
                tile_results.apply(entry)


_REGISTRY: ContextVar[ResultRegistry | None] = ContextVar("registry", default=None)
_RECORD: ContextVar[Record | None] = ContextVar("record", default=None)


@contextmanager
def registering(registry: ResultRegistry) -> Iterator[None]:
    """`TileResults` made inside belong to `registry`."""
    token = _REGISTRY.set(registry)
    try:
        yield
    finally:
        _REGISTRY.reset(token)
        _RECORD.set(None)


def record_into(record: Record | None) -> None:
    _RECORD.set(record)


class TileResults(dict[Any, Any]):
    """Arrays by key. One that is absent is made by its first entry, of `shape` and `fill`.

    Make them outside the loop over tiles, and read them after it.
    """

    def __init__(self, **arrays: Array) -> None:
        super().__init__(arrays)
        registry = _REGISTRY.get()
        self._number = registry.register(self) if registry else -1

    def put(
        self, key: Any, index: Any, values: Any, shape: Sequence[int] = (), fill: float = 0
    ) -> None:
        self._enter((self._number, key, False, index, np.array(values), tuple(shape), fill))

    def add_to(self, key: Any, values: Any, index: Any = ...) -> None:
        values = np.array(values)
        self._enter((self._number, key, True, index, values, values.shape, 0))

    def add_coarse(self, key: Any, region: Region, steps: Sequence[int], values: Array) -> None:
        """Adds (inline, crossline, ...) over `region` to cells that are `steps` traces wide."""
        index, values = [], values.astype(np.float64)
        for axis, (lines, step) in enumerate(zip(region, steps, strict=True)):
            cells, starts = np.unique(np.arange(lines.start, lines.stop) // step, return_index=True)
            values = np.add.reduceat(values, starts, axis)
            index.append(slice(int(cells[0]), int(cells[-1]) + 1))
        self.add_to(key, values, tuple(index))

    def sink(self, key: Any, *channel: int) -> "_Sink":
        """For an array that ends in (inline, crossline, n)."""
        return _Sink(self, key, channel)

    def _enter(self, entry: Entry) -> None:
        record = _RECORD.get()
        if record is None or self._number < 0:
            self.apply(entry)
        else:
            record.append(entry)

    def apply(self, entry: Entry) -> None:
        _, key, adds, index, values, shape, fill = entry
        if key not in self:
            self[key] = np.full(shape, fill, values.dtype)
        if adds:
            self[key][index] += values
        else:
            self[key][index] = values


@dataclass(frozen=True)
class _Sink:
    tile_results: TileResults
    key: Any
    channel: tuple[int, ...]

    def write(self, region: Region, block: Array) -> None:
        self.tile_results.put(self.key, (*self.channel, ..., *region, slice(None)), block)
