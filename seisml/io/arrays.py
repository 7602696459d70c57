"""Volumes from arrays in memory.

Each is backed by a SEG-Y file in the temporary folder, for as long as the volume lives. Other
processes can then read it, and results get their headers from it as from any input.
"""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.limits import MAX_SAMPLES
from seisml.io.segy.exporting import as_floats, write_like
from seisml.io.segy.made_headers import CROSSLINE_BYTE, INLINE_BYTE, file_header, trace_headers
from seisml.io.segy.options import Domain, SegyOptions
from seisml.io.segy.volume import Floats, Volume
from seisml.io.stores.cube import Cube
from seisml.io.stores.labelled import from_xarray, is_labelled
from seisml.io.tables.vocabulary import SIZES
from seisml.schema import build

_USUAL_INTERVAL, _BLOCK_VALUES = 4.0, 1 << 23


def as_volume(
    data: Any,
    interval: float | None = None,
    *,
    start: float = 0.0,
    inlines: Sequence[int] | None = None,
    crosslines: Sequence[int] | None = None,
    domain: Domain | None = None,
    unit: str | None = None,
    like: Volume | None = None,
    name: str = "array",
) -> Volume:
    """A volume that every task takes in place of a file. It holds a copy of `data`.

    Args:
        data: A NumPy array or a tensor, as (inline, crossline, sample), or as (trace, sample) for
            a 2D line. A trace of zeros is dead. An xarray brings its own line numbers, axis and
            coordinates, and is copied piece by piece, so it may be larger than memory.
        interval: The sample interval, in ms or the depth unit. For a plain array without it, 4
            is assumed, with a warning.
        start: The time or depth of the first sample.
        inlines: The line number of each row, ascending. The default counts from 1.
        crosslines: The line number of each column, likewise.
        domain: "time" or "depth". The default is an xarray's own, and otherwise time.
        unit: "m" or "ft", for depth.
        like: A volume whose grid, axis and headers the data have, in place of all the above.
        name: What reports and output files call this volume.
    """
    if isinstance(data, Volume):
        return data
    if not re.fullmatch(r"\w[\w .+-]*", name):
        raise InputError(f"name={name!r} cannot name a file. Use letters, digits and spaces.")
    folder = Path(tempfile.mkdtemp(prefix="seisml-"))
    path = folder / "arrays" / f"{name}.sgy"
    try:
        path.parent.mkdir()
        if like is not None:
            options = write_like(path, as_floats(data), like).reading_options
            volume = Volume(path, build(SegyOptions, options), like.unit, SIZES[like.unit][0])
        else:
            if is_labelled(data):
                cube = from_xarray(data, interval, start)
                stated = {"": None, "ms": "time"}.get(cube.axis.unit, "depth")
                if domain in (None, stated) and cube.axis.unit in SIZES:
                    unit = unit or cube.axis.unit
                domain = domain or ("depth" if stated == "depth" else "time")
            else:
                step = _USUAL_INTERVAL if interval is None else interval
                cube = _plain_cube(as_floats(data), step, start, inlines, crosslines)
            axis = {"interval": cube.axis.interval, "start": cube.axis.start}
            reading = build(
                SegyOptions, axis | {"inline_byte": INLINE_BYTE, "crossline_byte": CROSSLINE_BYTE}
            )
            _write(path, cube)
            volume = Volume(path, reading, unit, domain)
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(
                f"The array cannot be copied to {folder} ({error.strerror}). Set TMPDIR to a "
                "folder with room for it."
            ) from error
        raise
    if like is None and interval is None and not is_labelled(data):
        warnings.warn(
            f"as_volume assumes samples every 4 {volume.unit}. Give interval=.", stacklevel=2
        )
    weakref.finalize(volume, _remove, folder, os.getpid())
    return volume


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker that ends
        shutil.rmtree(folder, ignore_errors=True)


def _plain_cube(
    values: Floats, interval: float, start: float, *lines: Sequence[int] | None
) -> Cube:
    values = values[None] if values.ndim == 2 else values
    if values.ndim != 3 or not values.size or values.shape[-1] > MAX_SAMPLES:
        raise InputError(
            f"The data have the shape {values.shape}. Give (inline, crossline, sample), or (trace, "
            f"sample) for a line, with at most {MAX_SAMPLES} samples."
        )
    inlines, crosslines = map(_numbers, ("inlines", "crosslines"), lines, values.shape)
    return Cube(
        "array",
        inlines,
        crosslines,
        Axis(start, interval, values.shape[-1], ""),
        values.__getitem__,
    )


def _write(path: Path, cube: Cube) -> None:
    width = len(cube.crosslines)
    rows = max(1, _BLOCK_VALUES // (width * cube.axis.count))
    with path.open("wb") as file:
        file.write(file_header(cube))
        for row in range(0, len(cube.inlines), rows):
            traces = cube.read((slice(row, row + rows), slice(None))).reshape(-1, cube.axis.count)
            headers = trace_headers(cube, row * width + np.arange(len(traces)))
            file.write(np.hstack([headers, traces.astype(">f4", order="C").view(np.uint8)]).data)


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
