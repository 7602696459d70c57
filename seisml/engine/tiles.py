"""Tiles of whole traces, each with the halo of neighbours that a stage needs."""

import itertools
import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from seisml.engine.overlaps import Place, in_bins
from seisml.engine.stores import Sink, Source, Tee
from seisml.engine.transfer import Transfer
from seisml.io.geometry.grid import Region


@dataclass(frozen=True)
class TileNeeds:
    """What a model or a filter declares, so that the engine can cut its tiles.

    Args:
        halo: How many traces it reaches each way.
        floats: The most values that it holds for each trace of a tile, its input included.
        grain: Tiles start on multiples of this many traces.
        core_floats: The further values that it holds for each trace of the core.
    """

    halo: int = 0
    floats: float = 0
    grain: int = 1
    core_floats: float = 0


@dataclass(frozen=True)
class Tile:
    """Tensors cover `padded`; only their `core` is kept. They end in (inline, crossline, n)."""

    core: Region
    padded: Region
    device: torch.device
    transfer: Transfer | None = None
    place: Place | None = None
    following: Place | None = None
    """That of the next tile, which is read ahead."""

    def read(self, source: Source) -> Tensor:
        assert self.transfer
        return self.transfer.read(source, self.place or Place(-1, self.padded), self.following)

    def binned(self, side: int) -> "Tile":
        """The same tile on a grid of bins. It must have been cut with a `grain` of `side`."""
        core, padded = in_bins(self.core, side), in_bins(self.padded, side)
        place, following = (place and place.binned(side) for place in (self.place, self.following))
        return replace(self, core=core, padded=padded, place=place, following=following)

    def widened(self, grain: int, shape: tuple[int, int]) -> "Tile":
        """A tile whose core is all of this one, with a halo of whole grains."""
        rows, columns = (
            slice(
                max(lines.start // grain - 1, 0) * grain,
                min((1 - -lines.stop // grain) * grain, size),
            )
            for lines, size in zip(self.padded, shape, strict=True)
        )
        return replace(self, core=self.padded, padded=(rows, columns), place=None, following=None)

    @property
    def within(self) -> Region:
        """Where the core lies in the tile's tensors."""
        rows, columns = (
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )
        return rows, columns

    def without_halo(self) -> "Tile":
        """For writing tensors that cover only the core."""
        return replace(self, padded=self.core, place=None, following=None)

    def crop(self, block: Tensor) -> Tensor:
        return block[..., *self.within, :]

    def write(self, sink: Sink, block: Tensor) -> None:
        """`block` is copied, so the caller may go on to change it."""
        self._send(sink, block, copy=True)

    def hand_over(self, sink: Sink, block: Tensor) -> None:
        """As `write`, without the copy: the caller may go on to read `block`, but not change it."""
        self._send(sink, block, copy=False)

    def _send(self, sink: Sink, block: Tensor, copy: bool) -> None:
        assert self.transfer
        if not isinstance(sink, Tee) or sink.sinks:
            core = self.crop(block)
            values = core.clone(memory_format=torch.contiguous_format) if copy else core
            self.transfer.write(sink, self.core, values)


def smallest_traces(shape: tuple[int, int], halo: int, grain: int = 1) -> int:
    """The traces of the smallest padded tile worth using: below it, the halo is all the work."""
    core = max(3 * halo // 4, 8)
    side = core + -core % grain + 2 * (halo + -halo % grain)
    return math.prod(min(size + -size % grain, side) for size in shape)


def cut(
    shape: tuple[int, int], halo: int, traces: int, device: torch.device, grain: int = 1
) -> list[Tile]:
    """Tiles that cover a grid once and, with their halos, hold at most `traces` traces.

    They and their halos start on multiples of `grain`.
    """
    traces = max(traces, smallest_traces(shape, halo, grain)) // grain**2
    inlines, crosslines, halo = (-(-size // grain) for size in (*shape, halo))
    side = math.isqrt(traces)
    # Whole inlines are contiguous on disk, so they win unless the halo would dominate.
    if traces // crosslines >= max(12 * halo, 1) or crosslines <= side:
        width = crosslines
    else:
        width = min(crosslines, traces // min(inlines, side))
    return [
        Tile((rows[0], columns[0]), (rows[1], columns[1]), device)
        for rows in _intervals(shape[0], halo, traces // width, grain)
        for columns in _intervals(shape[1], halo, width, grain)
    ]


def padded(core: Region, halo: int, shape: tuple[int, int]) -> Region:
    """Returns `core` with so many traces around it, as far as a grid of this `shape` has them."""
    rows, columns = (
        slice(max(lines.start - halo, 0), min(lines.stop + halo, size))
        for lines, size in zip(core, shape, strict=True)
    )
    return rows, columns


def traces_of(region: Region) -> int:
    return math.prod(lines.stop - lines.start for lines in region)


def _intervals(length: int, halo: int, largest: int, grain: int) -> list[tuple[slice, slice]]:
    """`halo` and `largest` count grains."""
    grains = -(-length // grain)
    count = 1 if largest >= grains else math.ceil(grains / (largest - 2 * halo))
    edges, halo = [min(grains * k // count * grain, length) for k in range(count + 1)], halo * grain
    return [
        (slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length)))
        for start, stop in itertools.pairwise(edges)
    ]
