"""Writes SEG-Y tile by tile, as IEEE floats under the input's headers."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io import traces as raw
from seisml.io.axis import Axis
from seisml.io.grid import ABSENT, Region
from seisml.io.layout import TEXT_BYTES, Layout, open_input
from seisml.io.roster import Roster
from seisml.io.samples import IEEE
from seisml.io.text_header import blank_header, with_note
from seisml.io.traces import Bytes, Integers
from seisml.io.volume import Floats

_CHUNK_BYTES = 1 << 21
_LARGEST_SHORT = 65535


class SegyWriter:
    """A file with the traces of `roster`. It keeps the first input's byte order, so that header
    words of the user's own, whose sizes nobody else knows, stay readable."""

    def __init__(self, path: Path, roster: Roster, note: str, create: bool = True) -> None:
        self.path, self._roster, self._axis = path, roster, roster.survey.axis
        self._layout = layout = roster.template.layout
        self._head = _file_headers(layout, self._axis, len(roster), note)
        self._start, self._record = len(self._head), layout.header_bytes + 4 * self._axis.count
        self.size = self._start + len(roster) * self._record
        if create:
            self.create()

    def create(self) -> None:
        with open_input(self._layout.path) as source, self.path.open("wb") as file:
            file.write(self._head)
            file.truncate(file.seek(self.size))
            source.seek(-self._layout.trailer_bytes, 2)
            file.write(source.read(self._layout.trailer_bytes))
        nothing, unplaced = np.zeros((1, self._axis.count), np.float32), self._roster.unplaced
        self._write(unplaced, nothing, np.zeros_like(unplaced))

    def write(self, region: Region, block: Floats, layer: int = 0) -> None:
        """Writes one `layer` as (inline, crossline, sample), or all with a first axis of layers.
        Cells for which the file has no trace are dropped."""
        positions = self._roster.position[
            slice(None) if block.ndim == 4 else layer, *region
        ].ravel()
        rows = np.flatnonzero(positions != ABSENT)
        rows = rows[np.argsort(positions[rows], kind="stable")]
        self._write(positions[rows], block.reshape(-1, self._axis.count), rows)

    def layer(self, number: int) -> "Layer":
        return Layer(self, number)

    def _write(self, positions: Integers, traces: Floats, rows: Integers) -> None:
        header_bytes, order = self._layout.header_bytes, self._layout.order
        count = max(1, _CHUNK_BYTES // self._record)
        buffer = np.empty((min(count, len(rows)), self._record), np.uint8)
        with self.path.open("r+b") as file:
            for at in range(0, len(rows), count):
                chunk, values = positions[at : at + count], traces[rows[at : at + count]]
                if not np.isfinite(values).all():
                    raise InputError(
                        f"{self.path.name}: the result is not finite. The inputs' amplitudes may "
                        "be too large for float32: check them with seisml info, and clip spikes."
                    )
                records = buffer[: len(chunk)]
                records[:, :header_bytes] = self._roster.headers(chunk)
                _set_axis(records, self._layout, self._axis)
                records[:, header_bytes:].view(order + "f4")[...] = values
                for start, stop in raw.runs(chunk):
                    file.seek(self._start + int(chunk[start]) * self._record)
                    file.write(records[start:stop].data)


@dataclass(frozen=True)
class Layer:
    """One offset class of a file of gathers, to be written like a stack."""

    writer: SegyWriter
    number: int

    def write(self, region: Region, block: Floats) -> None:
        self.writer.write(region, block, self.number)


def _short_words(axis: Axis) -> tuple[int, int]:
    """The count and interval for two-byte words; 0 where they do not fit."""
    count, interval = axis.count, round(axis.interval * 1000)
    return count * (count <= _LARGEST_SHORT), interval * (interval <= _LARGEST_SHORT)


def _file_headers(layout: Layout, axis: Axis, traces: int, note: str) -> bytes:
    head = bytearray(layout.head or blank_header() + bytes(400))
    head[:TEXT_BYTES] = with_note(bytes(head[:TEXT_BYTES]), note)

    def put(byte: int, kind: str, value: float) -> None:
        struct.pack_into(layout.order + kind, head, byte - 1, value)

    count, interval = _short_words(axis)
    put(3217, "H", interval)
    put(3221, "H", count)
    put(3225, "h", IEEE)
    put(3505, "h", (len(head) - 3600) // TEXT_BYTES)  # many readers cannot take -1
    if not layout.head:
        head[3500] = 1
        put(3503, "h", 1)
    fits = count and abs(interval - axis.interval * 1000) < 1e-6
    if not fits and not layout.is_revision_2:
        head[3260:3300], head[3500:3502], head[3506:3532] = bytes(40), b"\x02\x00", bytes(26)
        put(3297, "I", 0x01020304)
    if not fits or layout.is_revision_2:
        # Revision 2's long words override the short ones wherever they are not zero.
        for byte, kind, value in ((3269, "I", axis.count), (3273, "d", axis.interval * 1000)):
            if not fits or layout.binary(byte, kind):
                put(byte, kind, value)
        if layout.is_revision_2 and layout.binary(3513, "Q"):
            put(3513, "Q", traces)
    return bytes(head)


def _set_axis(headers: Bytes, layout: Layout, axis: Axis) -> None:
    order = layout.order
    for place, value in zip((raw.SAMPLE_COUNT, raw.INTERVAL), _short_words(axis), strict=True):
        raw.put_word(headers, place, order, value)
    if layout.header_bytes > 240 and axis.count != layout.samples:
        raw.put_word(headers, (240 + 137, "u4"), order, 0)  # the extension's own sample count
    factors = raw.scale_factors(raw.word(headers, raw.TIME_SCALAR, order))
    wrong = np.abs(raw.word(headers, raw.DELAY, order) * factors - axis.start) > 1e-6
    if not wrong.any():
        return
    # The scalar also applies to other times in the header, so it changes only if it must.
    delays = axis.start / factors
    keeps = wrong & (np.abs(delays) < 2**15) & (np.abs(delays - np.round(delays)) < 1e-6)
    raw.put_word(headers, raw.DELAY, order, np.round(delays[keeps]), keeps)
    scalars = np.array(raw.LEGAL_SCALARS)
    steps = raw.scale_factors(scalars)
    words = np.clip(np.round(axis.start / steps), -(2**15), 2**15 - 1)
    best = int(np.argmin(np.round(np.abs(words * steps - axis.start), 6)))
    raw.put_word(headers, raw.DELAY, order, words[best], wrong & ~keeps)
    raw.put_word(headers, raw.TIME_SCALAR, order, scalars[best], wrong & ~keeps)
