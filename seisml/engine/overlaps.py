"""Keeps the traces that a tile shares with later ones, so that a stage reads each trace once."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seisml.engine.stores import Array, MemoryStore, Source
from seisml.io.geometry.grid import Region


class Place(NamedTuple):
    """A tile's number and padded region, and those of the next tiles across and down."""

    number: int
    region: Region
    later: tuple[tuple[int, Region], ...] = ()

    def binned(self, side: int) -> "Place":
        later = tuple((number, in_bins(region, side)) for number, region in self.later)
        return Place(self.number, in_bins(self.region, side), later)


def in_bins(region: Region, side: int) -> Region:
    rows, columns = (slice(lines.start // side, -(-lines.stop // side)) for lines in region)
    return rows, columns


def places(regions: dict[int, Region]) -> list[Place]:
    """Of the padded `regions` that one process works through, by their numbers."""
    found: list[Place] = []
    nearest: dict[tuple[int, int, int], int] = {}
    for number, region in reversed(regions.items()):
        lanes = [(axis, lines.start, lines.stop) for axis, lines in enumerate(region)]
        after = dict.fromkeys(nearest[lane] for lane in lanes if lane in nearest)
        later = [(k, regions[k]) for k in after if _overlap(region, regions[k])]
        found.append(Place(number, region, tuple(later)))
        nearest |= dict.fromkeys(lanes, number)
    return found[::-1]


def _overlap(first: Region, second: Region) -> bool:
    return all(a.start <= b.start < a.stop for a, b in zip(first, second, strict=True))


class _Strip(NamedTuple):
    """`values` fill `region`, which is the first rows or the first columns of the tile `within`."""

    source: Source
    within: Region
    region: Region
    values: Array


class Overlaps:
    """It holds at most `most_bytes`. What does not fit is read again."""

    def __init__(self, most_bytes: float) -> None:
        self._room, self._lock = most_bytes, threading.Lock()
        self._strips: dict[int, list[_Strip]] = {}

    def read(self, source: Source, place: Place) -> Array:
        if isinstance(source, MemoryStore):
            return source.read(place.region)
        strips = self._take(
            place.number, lambda strip: strip.source is source and strip.within == place.region
        )
        block = _completed(source, place.region, strips)
        for number, region in place.later:
            rows, columns = (
                slice(theirs.start, ours.stop)
                for ours, theirs in zip(place.region, region, strict=True)
            )
            values = _part(block, place.region, (rows, columns))
            with self._lock:
                if 0 < values.nbytes <= self._room:
                    self._room -= values.nbytes
                    strip = _Strip(source, region, (rows, columns), values.copy())
                    self._strips.setdefault(number, []).append(strip)
        return block

    def forget(self, number: int) -> None:
        """What a tile that is done did not ask for."""
        self._take(number, lambda _: True)

    def _take(self, number: int, is_wanted: Callable[[_Strip], bool]) -> list[_Strip]:
        with self._lock:
            strips = self._strips.pop(number, [])
            if rest := [strip for strip in strips if not is_wanted(strip)]:
                self._strips[number] = rest
            taken = [strip for strip in strips if is_wanted(strip)]
            self._room += sum(strip.values.nbytes for strip in taken)
        return taken


def _completed(source: Source, region: Region, strips: list[_Strip]) -> Array:
    if not strips:
        return source.read(region)
    rows, columns = region
    like = strips[0].values
    shape = *like.shape[:-3], rows.stop - rows.start, columns.stop - columns.start, like.shape[-1]
    block = np.empty(shape, like.dtype)
    for strip in strips:
        _part(block, region, strip.region)[...] = strip.values
        if strip.region[1] == region[1]:
            rows = slice(max(rows.start, strip.region[0].stop), rows.stop)
        else:
            columns = slice(max(columns.start, strip.region[1].stop), columns.stop)
    if (rest := _part(block, region, (rows, columns))).size:
        rest[...] = source.read((rows, columns))
    return block


def _part(block: Array, whole: Region, part: Region) -> Array:
    rows, columns = (
        slice(inner.start - outer.start, inner.stop - outer.start)
        for inner, outer in zip(part, whole, strict=True)
    )
    return block[..., rows, columns, :]
