"""Intermediate volumes, in memory or spilled to a file. Shapes end in (inline, crossline, n)."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.grid import Region
from seisml.io.paths import lengthen

Array = NDArray[Any]


class Source(Protocol):
    def read(self, region: Region) -> Array:
        """A new array, which the caller may change."""


class Sink(Protocol):
    def write(self, region: Region, block: Array) -> None: ...


@dataclass
class MemoryStore:
    values: Array

    def read(self, region: Region) -> Array:
        return self.values[..., region[0], region[1], :].copy()

    def write(self, region: Region, block: Array) -> None:
        self.values[..., region[0], region[1], :] = block


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


class FileStore:
    """Plain reads and writes: the pages of a mapped file would count as the process's memory."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: type) -> None:
        self.path, self._shape, self._dtype = path, shape, np.dtype(dtype)

    def create(self) -> None:
        with self.path.open("wb") as file:
            lengthen(file, math.prod(self._shape) * self._dtype.itemsize)

    def read(self, region: Region) -> Array:
        rows, columns = self._ranges(region)
        block = np.empty((*self._shape[:-3], len(rows), len(columns), self._shape[-1]), self._dtype)
        # The usual buffer would read past each run.
        with io.BufferedReader(io.FileIO(self.path), buffer_size=1) as file:
            for at, run in self._runs(region, block):
                file.seek(at)
                if file.readinto(run.data) != run.nbytes:
                    raise OSError(f"the scratch file {self.path} was cut short")
        return block

    def write(self, region: Region, block: Array) -> None:
        with self.path.open("r+b") as file:
            for at, run in self._runs(region, block):
                file.seek(at)
                file.write(np.ascontiguousarray(run, self._dtype).data)

    def _ranges(self, region: Region) -> tuple[range, range]:
        return range(self._shape[-3])[region[0]], range(self._shape[-2])[region[1]]

    def _runs(self, region: Region, block: Array) -> Iterator[tuple[int, Array]]:
        """The contiguous pieces of `block`, each with its place in the file."""
        (rows, columns), (inlines, crosslines, length) = self._ranges(region), self._shape[-3:]
        for channel, place in enumerate(np.ndindex(self._shape[:-3])):
            runs = block[place][None] if len(columns) == crosslines else block[place]
            for row, run in zip(rows, runs, strict=False):
                cell = (channel * inlines + row) * crosslines + columns.start
                yield cell * length * self._dtype.itemsize, run


Store = MemoryStore | FileStore


class Tee:
    """A sink that writes to all of `sinks`, which may be none."""

    def __init__(self, *sinks: Sink) -> None:
        self.sinks = sinks

    def write(self, region: Region, block: Array) -> None:
        for sink in self.sinks:
            sink.write(region, block)


@dataclass(frozen=True)
class Split:
    """A sink that hands each channel of a block to a sink of its own."""

    sinks: Sequence[Sink]

    def write(self, region: Region, block: Array) -> None:
        for sink, channel in zip(self.sinks, block, strict=True):
            sink.write(region, channel)


@dataclass(frozen=True)
class Scaled:
    """A source or sink whose values are multiplied by `factor` on their way."""

    inner: Any
    factor: float

    def read(self, region: Region) -> Array:
        block: Array = self.inner.read(region)
        return np.multiply(block, self.factor, out=block)

    def write(self, region: Region, block: Array) -> None:
        self.inner.write(region, block * self.factor)
