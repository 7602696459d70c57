"""Tiles of whole traces, each with the halo of neighbours that a stage needs."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.engine.stores import Sink, Source, Tee
from seisml.engine.transfer import Transfer
from seisml.io.grid import Region


@dataclass(frozen=True)
class Tile:
    """Tensors cover `padded`; only their `core` is kept. They end in (inline, crossline, n)."""

    core: Region
    padded: Region
    device: torch.device
    transfer: Transfer | None = None

    def read(self, source: Source) -> Tensor:
        assert self.transfer
        return self.transfer.read(source, self.padded)

    def crop(self, block: Tensor) -> Tensor:
        rows, columns = (
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )
        return block[..., rows, columns, :]

    def write(self, sink: Sink, block: Tensor) -> None:
        assert self.transfer
        if not isinstance(sink, Tee) or sink.sinks:
            self.transfer.write(sink, self.core, self.crop(block))


def smallest_traces(shape: tuple[int, int], halo: int) -> int:
    """The traces of the smallest padded tile worth using: below it, the halo is all the work."""
    side = max(2 * halo, 8) + 2 * halo
    return min(shape[0], side) * min(shape[1], side)


def cut(shape: tuple[int, int], halo: int, traces: int, device: torch.device) -> list[Tile]:
    """Tiles that cover a grid once and, with their halos, hold at most `traces` traces."""
    inlines, crosslines = shape
    traces = max(traces, smallest_traces(shape, halo))
    side = math.isqrt(traces)
    # Whole inlines are contiguous on disk, so they win unless the halo would dominate.
    if traces // crosslines >= max(12 * halo, 1) or crosslines <= side:
        width = crosslines
    else:
        width = min(crosslines, traces // min(inlines, side))
    return [
        Tile((rows[0], columns[0]), (rows[1], columns[1]), device)
        for rows in _intervals(inlines, halo, traces // width)
        for columns in _intervals(crosslines, halo, width)
    ]


def _intervals(length: int, halo: int, largest: int) -> list[tuple[slice, slice]]:
    count = 1 if largest >= length else math.ceil(length / (largest - 2 * halo))
    edges = [length * k // count for k in range(count + 1)]
    return [
        (slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length)))
        for start, stop in itertools.pairwise(edges)
    ]
