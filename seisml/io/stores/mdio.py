"""MDIO stores of version 1, which are Zarr groups of named arrays."""

import datetime
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.io.stores.checks import library, line_numbers, require_size, unit_named, vertical_axis
from seisml.io.stores.cube import Cube

_CHUNK, _LARGEST_CHUNK, _MOST_LINES = 128, 1 << 28, 1_000_000
_NAN = "AAAAAAAA+H8="
"""A float's fill value, as xarray spells it."""


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # Zarr and its codecs raise many kinds for a damaged store
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"{path}: a damaged MDIO store ({cause}). Copy it again.") from error


def is_mdio(path: Path) -> bool:
    return path.is_dir() and (
        path.suffix.lower() == ".mdio"
        or any((path / name).exists() for name in ("zarr.json", ".zgroup"))
    )


def open_mdio(path: Path) -> Cube:
    zarr = library("zarr", "mdio", path)
    if (path / "data").is_dir() and (path / "metadata").is_dir():
        raise InputError(
            f"{path}: MDIO version 0 is not read. Export it as SEG-Y with its own tools."
        )
    with _reading(path):
        group = zarr.open_group(str(path), mode="r", use_consolidated=False)
        data = group[group.attrs.get("attributes", {}).get("defaultVariableName", "amplitude")]
        require_size(path, data.shape)
        names = getattr(data.metadata, "dimension_names", None) or data.attrs["_ARRAY_DIMENSIONS"]
        if list(names[:2]) != ["inline", "crossline"]:
            raise InputError(
                f"{path}: its axes are {list(names)}, and only 3D stacks are read. Give SEG-Y."
            )

        def small(name: str, shape: tuple[int, ...]) -> Any:
            array = group[name]
            if array.shape != shape or max(shape) > _MOST_LINES or _is_oversized(array):
                raise ValueError(
                    f"'{name}' has the shape {array.shape}, in chunks of {array.chunks}"
                )
            return array[...]

        # Line numbers that were really stored vouch for the shape, before anything has that size.
        inlines, crosslines = (
            line_numbers(path, f"{name}s", small(name, (count,)), count)
            for name, count in zip(names[:2], data.shape, strict=False)
        )
        if _is_oversized(data):
            raise ValueError(f"its chunks are {data.chunks}")
        units = group[names[2]].attrs.get("unitsV1") or {}
        unit = units.get("time") or units.get("length")
        axis = vertical_axis(path, small(names[2], data.shape[2:]), unit, names[2])
        live = small("trace_mask", data.shape[:2]).astype(bool) if "trace_mask" in group else None
        points, xy_unit = None, ""
        if "cdp_x" in group and "cdp_y" in group:
            points = np.array([small(name, data.shape[:2]) for name in ("cdp_x", "cdp_y")], float)
            stated = group["cdp_x"].attrs.get("unitsV1") or {}
            xy_unit, factor = unit_named(stated.get("length"))
            points *= factor
    if live is not None and not live.any():
        raise InputError(f"{path}: its trace_mask has no live trace. Copy or import it again.")
    read = partial(_read, path, data, live)
    return Cube("MDIO", inlines, crosslines, axis, read, live, points, data.chunks[:2], xy_unit)


def _is_oversized(array: Any) -> bool:
    return not 0 < math.prod(array.shards or array.chunks) <= _LARGEST_CHUNK


def _read(path: Path, data: Any, live: Any, region: Region) -> NDArray[np.float32]:
    """A few chunks at a time, since each is unpacked whole."""
    block = np.empty((*(lines.stop - lines.start for lines in region), data.shape[2]), np.float32)
    step = data.chunks[2] * max(1, (1 << 21) // math.prod(data.chunks))
    for top in range(0, data.shape[2], step):
        with _reading(path):
            block[..., top : top + step] = data[*region, top : top + step]
        # Zarr fills a chunk whose file is gone with NaN, which would pass for a mute.
        if live is not None and np.isnan(block[..., top][live[region]]).any():
            starts = (region[0].start, region[1].start, top)
            key = [at // size for at, size in zip(starts, data.shards or data.chunks, strict=True)]
            if not (path / data.path / data.metadata.encode_chunk_key(tuple(key))).exists():
                raise InputError(f"{path}: the chunk {key} of its data is missing. Copy it again.")
    return block


def write_mdio(path: Path, cube: Cube) -> None:
    zarr, axis = library("zarr", "mdio", path.name), cube.axis
    vertical, lines = "time" if axis.unit == "ms" else "depth", ("inline", "crossline")
    shape = len(cube.inlines), len(cube.crosslines)
    described = {"surveyType": "3D", "gatherType": "stacked", "defaultVariableName": "amplitude"}
    attributes = {"apiVersion": "1.0.0", "name": f"PostStack3D{vertical.title()}"}
    attributes["createdOn"] = str(datetime.datetime.now(datetime.UTC))
    group = zarr.create_group(str(path), attributes={**attributes, "attributes": described})
    live = np.ones(shape, bool) if cube.live is None else cube.live
    placed = {} if cube.points is None else {"coordinates": "cdp_x cdp_y"}
    units = {"unitsV1": {"time" if vertical == "time" else "length": axis.unit}}
    arrays: list[tuple[str, Any, tuple[str, ...], dict[str, Any]]] = [
        ("inline", cube.inlines.astype(np.int32), lines[:1], {}),
        ("crossline", cube.crosslines.astype(np.int32), lines[1:], {}),
        (vertical, axis.values, (vertical,), units),
        ("trace_mask", live, lines, placed),
    ]
    if cube.points is not None:
        length = {"unitsV1": {"length": cube.xy_unit}} if cube.xy_unit else {}
        arrays += [(f"cdp_{k}", v, lines, length) for k, v in zip("xy", cube.points, strict=True)]
    for name, values, names, array_attributes in arrays:
        whole = {"write_empty_chunks": True}
        group.create_array(
            name, data=values, dimension_names=names, attributes=array_attributes, config=whole
        )
    data = group.create_array(
        "amplitude",
        shape=(*shape, axis.count),
        chunks=tuple(min(_CHUNK, size) for size in (*shape, axis.count)),
        dtype="float32",
        fill_value=np.nan,
        compressors=zarr.codecs.BloscCodec(cname="zstd", shuffle="shuffle"),
        dimension_names=(*lines, vertical),
        attributes={**placed, "_FillValue": _NAN},
    )
    for i in range(0, shape[0], _CHUNK):
        for j in range(0, shape[1], _CHUNK):
            region = slice(i, i + _CHUNK), slice(j, j + _CHUNK)
            data[region] = np.where(live[region][..., None], cube.read(region), np.float32("nan"))
