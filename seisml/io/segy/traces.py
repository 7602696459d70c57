"""Raw trace records and their header words, read in bulk."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Integers
from seisml.io.paths import open_input
from seisml.io.segy.layout import TRACE_HEADER_BYTES, Layout
from seisml.io.segy.made_headers import trace_headers
from seisml.io.segy.words import IBM_WORD, Bytes, Numbers, Word, word

TRACE_CODE, DEAD_CODES = (29, "i2"), (2, 3)
"""Dead and dummy traces."""
CDP, COORDINATE_SCALAR = (21, "i4"), (71, "i2")
DELAY, TIME_SCALAR = (109, "i2"), (215, "i2")
SHOTPOINT, SHOTPOINT_SCALAR, SOURCE_POINT = (197, "i4"), (201, "i2"), (17, "i4")
COORDINATE_UNITS = 89, "i2"
SOURCE, RECEIVER = 73, 81
"""The bytes of their X. Y follows it."""
WEIGHTING = 169, "i2"
SAMPLE_COUNT, INTERVAL = (115, "u2"), (117, "u2")
LEGAL_SCALARS = [sign * 10**power for sign in (1, -1) for power in range(5)]

_CHUNK_BYTES = 1 << 20  # decoded while still in cache
_SCAN_BYTES = 1 << 24
_PREVIEW_BLOCKS, _PREVIEW_RUN = 64, 128


def scale_factors(scalars: Integers) -> NDArray[np.float64]:
    """A positive scalar multiplies and a negative one divides; zero and junk count as 1."""
    size = np.where(np.isin(scalars, LEGAL_SCALARS), np.abs(scalars.astype(np.float64)), 1.0)
    return np.where(scalars < 0, 1 / size, size)


def runs(numbers: Integers) -> Iterator[tuple[int, int]]:
    """The (start, stop) positions in `numbers` of its runs of consecutive values."""
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    return zip(edges, edges[1:] if len(numbers) else [], strict=False)


def records(layout: Layout, traces: Integers) -> Iterator[tuple[int, Bytes]]:
    """Whole records of ascending `traces` in chunks, each with its position. Chunks share memory.

    Every call opens the file anew, so threads and forked processes never share a position.
    """
    for part, first in layout.parts:
        start, stop = np.searchsorted(traces, [first, first + part.traces]).tolist()
        for position, held in records(part, traces[start:stop] - first):
            yield start + position, held
    if layout.parts:
        return
    rows = max(1, min(_CHUNK_BYTES // layout.trace_bytes, len(traces)))
    buffer = np.empty((rows, layout.trace_bytes), np.uint8)
    with open_input(layout.path) as file:
        for position in range(0, len(traces), rows):
            chunk = traces[position : position + rows]
            unbroken = chunk[-1] - chunk[0] == len(chunk) - 1
            if layout.starts is None:
                spans = [(0, len(chunk))] if unbroken else runs(chunk)
                first, size = len(layout.head), layout.trace_bytes
                pieces = [(first + int(chunk[a]) * size, buffer[a:b]) for a, b in spans]
            else:
                buffer[...] = 0
                ends = zip(layout.starts[chunk], layout.starts[chunk + 1], buffer, strict=False)
                pieces = [(int(start), row[: stop - start]) for start, stop, row in ends]
            for at, piece in pieces:
                file.seek(at)
                if file.readinto(piece) != piece.size:  # type: ignore[attr-defined]
                    raise InputError(
                        f"{layout.path}: truncated while it was being read. Let the copy or "
                        "export finish, then run again."
                    )
            yield position, buffer[: len(chunk)]


def read_headers(layout: Layout, traces: Integers) -> Bytes:
    """The headers, with any extensions, of `traces` in the order given."""
    if layout.cube:
        return trace_headers(layout.cube, traces)
    wanted, back = np.unique(traces, return_inverse=True)
    headers = np.empty((len(wanted), layout.header_bytes), np.uint8)
    for position, chunk in records(layout, wanted):
        headers[position : position + len(chunk)] = chunk[:, : layout.header_bytes]
    return headers[back]


def preview_traces(layout: Layout) -> Integers:
    """All traces of a small file; of a large one, runs spread evenly through it."""
    if layout.traces <= _PREVIEW_BLOCKS * _PREVIEW_RUN:
        return np.arange(layout.traces)
    starts = np.linspace(0, layout.traces - _PREVIEW_RUN, _PREVIEW_BLOCKS).astype(np.int64)
    return (starts[:, None] + np.arange(_PREVIEW_RUN)).ravel()


def mapped_headers(layout: Layout, first: int, count: int) -> Bytes:
    """Headers of consecutive traces, mapped so that the samples between them are not copied."""
    for part, start in layout.parts:
        if start <= first and first + count <= start + part.traces:
            return mapped_headers(part, first - start, count)
    if layout.cube or layout.parts or layout.starts is not None:
        return read_headers(layout, np.arange(first, first + count))[:, :TRACE_HEADER_BYTES]
    at = len(layout.head) + first * layout.trace_bytes
    mapped = np.memmap(layout.path, np.uint8, "r", at, (count, layout.trace_bytes))
    return np.asarray(mapped)[:, :TRACE_HEADER_BYTES]


def preview_headers(layout: Layout, traces: Integers) -> Bytes:
    parts = (mapped_headers(layout, int(traces[a]), b - a).copy() for a, b in runs(traces))
    return np.concatenate(list(parts))


def scan(layout: Layout, places: Iterable[Word]) -> dict[Word, Numbers]:
    """The given words of every trace, in one pass."""
    floats = {"f4": "f8", IBM_WORD: "f8"}
    columns = {place: np.empty(layout.traces, floats.get(place[1], place[1])) for place in places}
    rows = max(1, _SCAN_BYTES // layout.trace_bytes)
    for first in range(0, layout.traces, rows):
        headers = mapped_headers(layout, first, min(rows, layout.traces - first))
        for place, column in columns.items():
            column[first : first + rows] = word(headers, place, layout.order)
    return columns
