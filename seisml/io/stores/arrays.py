"""Volumes from arrays in memory.

Each is backed by a SEG-Y file in the temporary folder, for as long as the volume lives. Other
processes can then read it, and results get their headers from it as from any input.
"""

import os
import re
import shutil
import struct
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.limits import MAX_SAMPLES
from seisml.io.segy import traces as raw
from seisml.io.segy.exporting import as_floats, write_like
from seisml.io.segy.options import Domain, SegyOptions
from seisml.io.segy.samples import IEEE
from seisml.io.segy.text_header import blank_header
from seisml.io.segy.volume import Floats, Volume, vertical_unit
from seisml.schema import build

_USUAL_INTERVAL, _LARGEST_SHORT, _INLINE, _CROSSLINE = 4.0, 65535, 189, 193


def as_volume(
    data: Any,
    interval: float | None = None,
    *,
    start: float = 0.0,
    inlines: Sequence[int] | None = None,
    crosslines: Sequence[int] | None = None,
    domain: Domain = "time",
    unit: str | None = None,
    like: Volume | None = None,
    name: str = "array",
) -> Volume:
    """A volume that every task takes in place of a file. It holds a copy of `data`.

    Args:
        data: A NumPy array or a tensor, as (inline, crossline, sample), or as (trace, sample) for
            a 2D line. A trace of zeros is dead.
        interval: The sample interval, in ms or the depth unit. Without it 4 is assumed,
            with a warning.
        start: The time or depth of the first sample.
        inlines: The line number of each row, ascending. The default counts from 1.
        crosslines: The line number of each column, likewise.
        domain: "time" or "depth".
        unit: "m" or "ft", for depth.
        like: A volume whose grid, axis and headers the data have, in place of all the above.
        name: What reports and output files call this volume.
    """
    if isinstance(data, Volume):
        return data
    if not re.fullmatch(r"\w[\w .+-]*", name):
        raise InputError(f"name={name!r} cannot name a file. Use letters, digits and spaces.")
    values, folder = as_floats(data), Path(tempfile.mkdtemp(prefix="seisml-"))
    path = folder / "arrays" / f"{name}.sgy"
    try:
        path.parent.mkdir()
        if like is not None:
            options = write_like(path, values, like).reading_options
            volume = Volume(path, build(SegyOptions, options), like.unit)
        else:
            step = _USUAL_INTERVAL if interval is None else interval
            stated = {"inline_byte": _INLINE, "crossline_byte": _CROSSLINE, "start": start}
            own = build(SegyOptions, stated | {"interval": step})
            _write(path, values[None] if values.ndim == 2 else values, step, inlines, crosslines)
            volume = Volume(path, own, vertical_unit(domain, unit))
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(
                f"The array cannot be copied to {folder} ({error.strerror}). Set TMPDIR to a "
                "folder with room for it."
            ) from error
        raise
    if like is None and interval is None:
        warnings.warn(
            f"as_volume assumes samples every 4 {volume.unit}. Give interval=.", stacklevel=2
        )
    weakref.finalize(volume, _remove, folder, os.getpid())
    return volume


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker that ends
        shutil.rmtree(folder, ignore_errors=True)


def _write(path: Path, cube: Floats, interval: float, *lines: Sequence[int] | None) -> None:
    if cube.ndim != 3 or not cube.size or cube.shape[-1] > MAX_SAMPLES:
        raise InputError(
            f"The data have the shape {cube.shape}. Give (inline, crossline, sample), or (trace, "
            f"sample) for a line, with at most {MAX_SAMPLES} samples."
        )
    inlines, crosslines = map(_numbers, ("inlines", "crosslines"), lines, cube.shape)
    samples, step = cube.shape[-1], round(1000 * interval)
    head = bytearray(blank_header() + bytes(400))
    short = [value * (value <= _LARGEST_SHORT) for value in (step, samples)]
    for byte, value in ((3217, short[0]), (3221, short[1]), (3225, IEEE), (3503, 1)):
        struct.pack_into(">H", head, byte - 1, value)
    head[3500] = 1
    if samples > _LARGEST_SHORT:
        head[3500] = 2
        struct.pack_into(">I", head, 3268, samples)
    records = np.zeros((len(crosslines), 240 + 4 * samples), np.uint8)
    words = {raw.TRACE_CODE: 1, raw.INTERVAL: short[0], raw.SAMPLE_COUNT: short[1]}
    with path.open("wb") as file:
        file.write(head)
        for row, traces in enumerate(cube):
            counted = row * len(traces) + np.arange(len(traces)) + 1
            own = {
                (5, "i4"): counted,
                (_INLINE, "i4"): inlines[row],
                (_CROSSLINE, "i4"): crosslines,
            }
            for place, values in (words | own).items():
                raw.put_word(records, place, ">", values)
            records[:, 240:].view(">f4")[...] = traces
            file.write(records.data)


def _numbers(key: str, given: Sequence[int] | None, count: int) -> np.ndarray:
    numbers = np.arange(1, count + 1) if given is None else np.asarray(given)
    fits = numbers.shape == (count,) and numbers.dtype.kind in "iuf"
    if fits and np.all(np.abs(numbers) < 2**31) and np.all(numbers % 1 == 0):
        steps = np.unique(np.diff(whole := numbers.astype(np.int64)))
        if len(steps) <= 1 and np.all(steps > 0):
            return whole
    raise InputError(
        f"{key} must be {count} whole numbers that rise in equal steps, as range() gives."
    )
