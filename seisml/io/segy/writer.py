"""Writes SEG-Y tile by tile, as IEEE floats under the input's headers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.grid import ABSENT, Integers, Region
from seisml.io.paths import lengthen, open_input
from seisml.io.segy import traces as raw
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.output_headers import OutputHeaders
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.volume import Floats

_CHUNK_BYTES = 1 << 21
_PLACES = (
    *("inline_byte", "crossline_byte", "line_width", "line_type", "offset_byte", "offset_type"),
    *("x_byte", "y_byte", "coordinate_type", "coordinate_scalar"),
)


class SegyWriter:
    """A file with the traces of `output_traces`."""

    def __init__(
        self, path: Path, output_traces: OutputTraces, note: str, create: bool = True
    ) -> None:
        self.path, self._output_traces, self._axis = path, output_traces, output_traces.survey.axis
        self._layout = layout = output_traces.template.layout
        self.headers = OutputHeaders(output_traces)
        self._head = self.headers.of_file(note)
        self._start, self._record = len(self._head), layout.header_bytes + 4 * self._axis.count
        self.size = self._start + len(output_traces) * self._record
        if create:
            self.create()

    @property
    def reading_options(self) -> dict[str, Any]:
        """The `segy.*` options that the template was opened with, and that this file needs too."""
        options, usual = self._output_traces.template.options, SegyOptions()
        kept = {
            key: getattr(options, key)
            for key in _PLACES
            if getattr(options, key) != getattr(usual, key)
        }
        is_stacked = options.kind == "gathers" and len(self._output_traces.position) == 1
        return kept | ({"kind": options.kind} if options.kind and not is_stacked else {})

    def create(self) -> None:
        with self.path.open("wb") as file:
            file.write(self._head)
            lengthen(file, self.size)
            if trailer := self._layout.trailer_bytes:
                with open_input(self._layout.path) as source:
                    source.seek(-trailer, 2)
                    file.write(source.read(trailer))
        nothing, unplaced = (
            np.zeros((1, self._axis.count), np.float32),
            self._output_traces.unplaced,
        )
        self._write(unplaced, nothing, np.zeros_like(unplaced))

    def write(self, region: Region, block: Floats, layer: int = 0) -> None:
        """Writes one `layer` as (inline, crossline, sample), or all with a first axis of layers.
        Cells for which the file has no trace are dropped."""
        positions = self._output_traces.position[
            slice(None) if block.ndim == 4 else layer, *region
        ].ravel()
        rows = np.flatnonzero(positions != ABSENT)
        rows = rows[np.argsort(positions[rows], kind="stable")]
        self._write(positions[rows], block.reshape(-1, self._axis.count), rows)

    def read(self, region: Region) -> Floats:
        """What was written for the first layer, and zero where the file has no trace."""
        positions = self._output_traces.position[0, *region]
        block = np.zeros((*positions.shape, self._axis.count), np.float32)
        with self.path.open("rb") as file:
            for cell in map(tuple, np.argwhere(positions != ABSENT)):
                file.seek(
                    self._start + int(positions[cell]) * self._record + self._layout.header_bytes
                )
                block[cell] = np.frombuffer(
                    file.read(4 * self._axis.count), self.headers.order + "f4"
                )
        return block

    def layer(self, number: int) -> "Layer":
        return Layer(self, number)

    def _write(self, positions: Integers, traces: Floats, rows: Integers) -> None:
        header_bytes, order = self._layout.header_bytes, self.headers.order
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
                records[:, :header_bytes] = self.headers.of_traces(chunk)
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
