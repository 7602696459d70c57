"""xarray's labelled arrays, to and from volumes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.io.stores.checks import library, line_numbers, require_size, vertical_axis
from seisml.io.stores.cube import Cube
from seisml.io.tables.vocabulary import role_of

if TYPE_CHECKING:
    import xarray

_SOURCE = "The xarray"


def is_labelled(data: Any) -> bool:
    return type(data).__module__.startswith("xarray.")


def from_xarray(data: Any, interval: float | None, start: float) -> Cube:
    """Its axes are found by their names. `interval` and `start` serve one without a coordinate."""
    if hasattr(data, "data_vars"):
        cubes = [name for name, variable in data.data_vars.items() if variable.ndim >= 3]
        if len(cubes) != 1:
            raise InputError(f"The dataset holds the cubes {cubes}. Give one, as dataset[name].")
        data = data.set_coords([name for name in ("cdp_x", "cdp_y") if name in data])[cubes[0]]
    names = {role_of(str(name)): name for name in data.dims}
    if data.ndim == 2 and "inline" not in names:
        data, names = data.expand_dims(inline=[1]), names | {"inline": "inline"}
    require_size(_SOURCE, data.shape)
    if not {"inline", "crossline"} <= names.keys():
        raise InputError(
            f"{_SOURCE} has the dimensions {data.dims}. Rename them inline, crossline, and time or "
            "depth."
        )
    data = data.transpose(names["inline"], names["crossline"], ...)
    *lines, vertical = data.dims
    inlines, crosslines = (
        line_numbers(_SOURCE, f"{name}s", data[name] + (name not in data.coords), data.sizes[name])
        for name in lines
    )
    if vertical not in data.coords and interval is None:
        raise InputError(f"{_SOURCE} has no coordinate for '{vertical}'. Give interval=.")
    depths = data[vertical] if interval is None else start + interval * np.arange(data.shape[2])
    axis = vertical_axis(
        _SOURCE, depths, data[vertical].attrs.get("units"), str(role_of(str(vertical)))
    )
    places = {
        role_of(str(name)): values
        for name, values in data.coords.items()
        if set(values.dims) == {*lines}
    }
    points = None
    if {"x", "y"} <= places.keys():
        points = np.array([places[key].transpose(*lines) for key in "xy"], np.float64)

    def read(region: Region) -> NDArray[np.float32]:
        return np.asarray(data[region], np.float32)

    return Cube("xarray", inlines, crosslines, axis, read, None, points)


def to_xarray(cube: Cube) -> "xarray.DataArray":
    xarray = library("xarray", "xarray", "to_xarray")
    indexing, axis = xarray.core.indexing, cube.axis

    class Lazy(xarray.backends.BackendArray):  # type: ignore[name-defined]
        shape, dtype = (len(cube.inlines), len(cube.crosslines), axis.count), np.dtype("float32")

        def __getitem__(self, key: Any) -> Any:
            basic = indexing.IndexingSupport.BASIC
            return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

        def _read(self, key: tuple[Any, ...]) -> Any:
            i, j = (
                index if isinstance(index, slice) else slice(index, index + 1) for index in key[:2]
            )
            kept = (slice(None) if isinstance(index, slice) else 0 for index in key[:2])
            return cube.read((i, j))[*kept, key[2]]

    lines, vertical = ("inline", "crossline"), "time" if axis.unit == "ms" else "depth"
    coordinates: dict[str, Any] = {"inline": cube.inlines, "crossline": cube.crosslines}
    coordinates[vertical] = vertical, axis.values, {"units": axis.unit}
    if cube.points is not None:
        coordinates |= {"cdp_x": (lines, cube.points[0]), "cdp_y": (lines, cube.points[1])}
    values = xarray.Variable((*lines, vertical), indexing.LazilyIndexedArray(Lazy()))
    return xarray.Dataset({"amplitude": values}, coordinates)["amplitude"]
