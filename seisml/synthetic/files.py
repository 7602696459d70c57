"""Writes made-up volumes as SEG-Y, under segyio's headers, so that our reader meets another's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import segyio
from numpy.typing import ArrayLike
from segyio import TraceField as Field

FIRST_INLINE, FIRST_CROSSLINE = 1001, 2001
_CORNER, _BIN_METRES, _ROTATION = complex(500_000, 6_700_000), 25.0, np.radians(20)
_FIRST_TRACE, _HEADER_WORDS = 3600, 60


def write_segy(
    path: Path,
    volume: ArrayLike,
    interval: float = 4.0,
    start: int = 0,
    offsets: Sequence[int] | None = None,
    origin: tuple[int, int] = (0, 0),
) -> Path:
    """(inline, crossline, sample), or with `offsets` (inline, crossline, offset, sample).

    The grid is rotated, and `origin` is the first trace's place on it.
    """
    cube = np.asarray(volume, np.float32)
    cube = cube[:, :, None] if offsets is None else cube
    spec = segyio.spec()
    spec.format, spec.tracecount = 5, cube[..., 0].size
    spec.samples = start + interval * np.arange(cube.shape[-1])
    shared = {
        Field.TraceIdentificationCode: 1,
        Field.SourceGroupScalar: -100,
        Field.DelayRecordingTime: start,
        Field.TRACE_SAMPLE_COUNT: cube.shape[-1],
        Field.TRACE_SAMPLE_INTERVAL: round(1000 * interval),
    }
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: "SYNTHETIC SURVEY, MADE BY SEISML"})
        file.bin.update(hdt=round(1000 * interval))
        file.header[0], file.trace[0] = shared, np.zeros(cube.shape[-1], np.float32)
    _repeat_first_trace(path, cube, [0] if offsets is None else offsets, origin)
    return path


def _repeat_first_trace(
    path: Path, cube: np.ndarray, offsets: Sequence[int], origin: tuple[int, int]
) -> None:
    """With its own place and samples each time, which is slow trace by trace through segyio."""
    column, member = np.indices(cube.shape[1:3]).reshape(2, -1)
    records = np.empty((len(column), _HEADER_WORDS + cube.shape[-1]), ">i4")
    with path.open("r+b") as file:
        file.seek(_FIRST_TRACE)
        records[:, :_HEADER_WORDS] = np.frombuffer(file.read(4 * _HEADER_WORDS), ">i4")
        file.seek(_FIRST_TRACE)
        for row, traces in enumerate(cube):
            i, j = row + origin[0], column + origin[1]
            place = _CORNER + _BIN_METRES * (j + 1j * i) * np.exp(1j * _ROTATION)
            words = {
                Field.TRACE_SEQUENCE_FILE: row * len(column) + np.arange(len(column)) + 1,
                Field.offset: np.asarray(offsets)[member],
                Field.CDP_X: np.round(100 * place.real),
                Field.CDP_Y: np.round(100 * place.imag),
                Field.INLINE_3D: FIRST_INLINE + i,
                Field.CROSSLINE_3D: FIRST_CROSSLINE + j,
            }
            for byte, values in words.items():
                records[:, byte // 4] = values
            records[:, _HEADER_WORDS:].view(">f4")[...] = traces.reshape(len(column), -1)
            file.write(records.data)
