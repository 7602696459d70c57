"""Writes made-up volumes as SEG-Y, through segyio, so that our reader meets another's files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import segyio
from numpy.typing import ArrayLike
from segyio import TraceField as Field

FIRST_INLINE, FIRST_CROSSLINE = 1001, 2001
_BIN_METRES, _ROTATION = 25.0, np.radians(20)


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
        for number, (row, column, member) in enumerate(np.ndindex(cube.shape[:-1])):
            i, j = row + origin[0], column + origin[1]
            place = complex(500_000, 6_700_000) + _BIN_METRES * complex(j, i) * np.exp(
                1j * _ROTATION
            )
            file.header[number] = shared | {
                Field.TRACE_SEQUENCE_FILE: number + 1,
                Field.offset: 0 if offsets is None else int(offsets[member]),
                Field.CDP_X: round(100 * place.real),
                Field.CDP_Y: round(100 * place.imag),
                Field.INLINE_3D: FIRST_INLINE + i,
                Field.CROSSLINE_3D: FIRST_CROSSLINE + j,
            }
        file.trace.raw[:] = np.ascontiguousarray(cube).reshape(-1, cube.shape[-1])
    return path
