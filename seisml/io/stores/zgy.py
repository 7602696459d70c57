"""Petrel's ZGY files, through OpenZGY."""

import math
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.io.paths import open_input
from seisml.io.stores.checks import library, line_numbers, require_size, unit_named, vertical_axis
from seisml.io.stores.cube import Cube
from seisml.io.tables.vocabulary import SIZES

MAGIC = b"VBS\0"
_BRICK, _SIZE_AT, _LARGEST_BRICK = 64, 103, 1 << 24


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path}: a truncated or damaged ZGY file ({cause}). Export it again.")


@contextmanager
def _reader(path: Path) -> Iterator[Any]:
    """Each use has its own, so that threads and forked processes share no position."""
    api = library("openzgy.api", "zgy", path)
    try:
        with closing(api.ZgyReader(str(path))) as reader:
            yield reader
    except InputError:
        raise
    except Exception as error:  # OpenZGY raises many kinds for a damaged file
        if "zfp" in str(error).lower() or "decompress" in str(error).lower():
            raise InputError(f"{path}: it is compressed. Run: pip install zfpy") from error
        raise _damaged(path, f"{type(error).__name__}: {error}") from error


def _require_sound_header(path: Path) -> None:
    """OpenZGY sizes its tables by the header, so they must fit in the file."""
    with open_input(path) as file:
        head, size = file.read(512), file.seek(0, 2)
    if len(head) < 512 or not head.startswith(MAGIC):
        raise _damaged(path, "it does not start as one")
    if (version := struct.unpack_from("<I", head, 4)[0]) not in (2, 3, 4):
        raise InputError(f"{path}: ZGY version {version} is not read. Realize the cube again.")
    brick, shape = (struct.unpack_from("<3i", head, at) for at in (9, _SIZE_AT))
    require_size(path, shape)
    if min(brick) < 1 or math.prod(brick) > _LARGEST_BRICK:
        raise _damaged(path, f"its bricks are {brick}")
    bricks = math.prod(-(-n // side) for n, side in zip(shape, brick, strict=True))
    if 8 * bricks + struct.unpack_from("<I", head, 342)[0] > size:
        raise _damaged(path, f"{size} bytes cannot hold the tables of a cube of {shape}")


def open_zgy(path: Path) -> Cube:
    _require_sound_header(path)
    with _reader(path) as reader, np.errstate(all="ignore"):
        shape, corners = reader.size, np.array(reader.corners, np.float64)
        inlines, crosslines = (
            line_numbers(path, "line numbers", np.round(first + step * np.arange(count), 3), count)
            for first, step, count in zip(reader.annotstart, reader.annotinc, shape, strict=False)
        )
        domain = {"length": "depth", "time": "time"}.get(reader.zunitdim.name, "")
        depths = reader.zstart + reader.zinc * np.arange(shape[2])
        unit, factor = _unit(reader.zunitname, domain, reader.zunitfactor)
        axis = vertical_axis(path, depths * factor, unit, domain)
        is_length = reader.hunitdim.name == "length"
        xy_unit, factor = (
            _unit(reader.hunitname, "depth", reader.hunitfactor) if is_length else ("", 1)
        )
        corners *= factor
        a, b = np.meshgrid(*(np.linspace(0, 1, count) for count in shape[:2]), indexing="ij")
        first, across, along = corners[:3, :, None, None]
        points = first + a * (across - first) + b * (along - first)
        brick = reader.bricksize[0], reader.bricksize[1]
    read = partial(_read, path, shape[2])
    read((slice(shape[0] - 1, shape[0]), slice(shape[1] - 1, shape[1])))  # shows a cut file at once
    return Cube("ZGY", inlines, crosslines, axis, read, None, points, brick, xy_unit)


def _unit(name: str, domain: str, to_si: float) -> tuple[str, float]:
    """Our unit, and the factor that converts to it. The factor to SI serves for a new name."""
    unit, factor = unit_named(name)
    if unit or not domain or not 0 < to_si < math.inf or (to_si == 1 and not name):
        return unit, factor
    if domain == "time":
        return "ms", 1000 * to_si
    return ("ft", 1.0) if math.isclose(to_si, SIZES["ft"][1], rel_tol=1e-4) else ("m", to_si)


def _read(path: Path, samples: int, region: Region) -> NDArray[np.float32]:
    block = np.zeros((*(lines.stop - lines.start for lines in region), samples), np.float32)
    with _reader(path) as reader, np.errstate(all="ignore"):
        reader.read((region[0].start, region[1].start, 0), block)
    return block


def write_zgy(path: Path, cube: Cube) -> None:
    """In 32-bit floats. Dead traces are zeros."""
    api, axis = library("openzgy.api", "zgy", path.name), cube.axis
    lines = cube.inlines, cube.crosslines
    points = np.zeros((2, 1, 1)) if cube.points is None else cube.points
    with api.ZgyWriter(
        str(path),
        size=(*map(len, lines), axis.count),
        datatype=api.SampleDataType.float,
        zstart=axis.start,
        zinc=axis.interval,
        zunitdim=api.UnitDimension.time if axis.unit == "ms" else api.UnitDimension.length,
        zunitname=axis.unit,
        zunitfactor={"ms": 0.001, "m": 1.0, "ft": 0.3048}[axis.unit],
        hunitdim=api.UnitDimension.length if cube.xy_unit else api.UnitDimension.unknown,
        hunitname=cube.xy_unit,
        hunitfactor=SIZES[cube.xy_unit or "m"][1],
        annotstart=[float(numbers[0]) for numbers in lines],
        annotinc=[float(numbers[1] - numbers[0]) if len(numbers) > 1 else 1.0 for numbers in lines],
        corners=[tuple(points[:, i, j].tolist()) for i, j in ((0, 0), (-1, 0), (0, -1), (-1, -1))],
    ) as writer:
        for i in range(0, len(lines[0]), _BRICK):
            for j in range(0, len(lines[1]), _BRICK):
                writer.write((i, j, 0), cube.read((slice(i, i + _BRICK), slice(j, j + _BRICK))))
