"""xarray's labelled arrays, to and from volumes."""

import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.io.stores.checks import library, line_numbers, require_size, unit_named, vertical_axis
from seisml.io.stores.cube import Cube
from seisml.io.tables.vocabulary import role_of

if TYPE_CHECKING:
    import xarray


def is_labelled(data: Any) -> bool:
    return type(data).__module__.startswith("xarray.")


def from_xarray(
    data: Any, interval: float | None = None, start: float = 0, source: object = "The xarray"
) -> Cube:
    """Its axes are found by their names. `interval` and `start` serve one without a coordinate.

    Args:
        source: What messages call it.
    """
    data = _as_three_axes(_amplitudes(data, source) if hasattr(data, "data_vars") else data, source)
    *lines, vertical = data.dims
    inlines, crosslines = (
        line_numbers(source, f"{name}s", data[name] + (name not in data.coords), data.sizes[name])
        for name in lines
    )
    if vertical not in data.coords and interval is None:
        raise InputError(f"{source} has no coordinate for '{vertical}'. Give interval=.")
    depths = data[vertical] if interval is None else start + interval * np.arange(data.shape[2])
    unit = data[vertical].attrs.get("units")
    axis = vertical_axis(source, depths, unit, str(role_of(str(vertical))))
    places = {
        role_of(str(name)): values
        for name, values in data.coords.items()
        if values.dims and set(values.dims) <= {*lines} and name not in lines
    }
    points, xy_unit = None, ""
    if {"x", "y"} <= places.keys():
        plane, (xy_unit, factor) = data[..., 0], unit_named(places["x"].attrs.get("units"))
        spread = (places[key].variable.set_dims(plane.sizes).transpose(*lines) for key in "xy")
        points = factor * np.array([*spread], np.float64)
    container = "xarray" if isinstance(source, str) else "NetCDF"
    return Cube(
        container, inlines, crosslines, axis, partial(_read, data), None, points, xy_unit=xy_unit
    )


def _read(data: Any, region: Region) -> NDArray[np.float32]:
    return np.asarray(data[region], np.float32)


def _amplitudes(dataset: Any, source: object) -> Any:
    """The one variable that has the most dimensions, with X and Y as its coordinates."""
    variables = dataset.data_vars
    most = max((variable.ndim for variable in variables.values()), default=0)
    cubes = [name for name, variable in variables.items() if variable.ndim == most > 1]
    if len(cubes) != 1:
        raise InputError(
            f"{source}: the dataset holds the cubes {cubes}. In Python, give one to "
            "seisml.as_volume, as dataset[name]."
        )
    places = [name for name in variables if role_of(str(name)) in ("x", "y")]
    return dataset.set_coords(places)[cubes[0]]


def _as_three_axes(data: Any, source: object) -> Any:
    """(inline, crossline, sample). A single line keeps the number that it was selected by."""
    names = {role_of(str(name)): name for name in data.dims}
    if data.ndim == 2:
        role = "crossline" if "inline" in names else "inline"
        held = [k for k, v in data.coords.items() if role_of(str(k)) == role and not v.ndim]
        data = data.expand_dims(held[0] if held else {role: [1]})
        names[role] = held[0] if held else role
    require_size(source, data.shape)
    if not {"inline", "crossline"} <= names.keys():
        raise InputError(
            f"{source} has the dimensions {data.dims}. Rename them inline, crossline, and time or "
            "depth."
        )
    return data.transpose(names["inline"], names["crossline"], ...)


def open_netcdf(path: Path) -> Cube:
    """As segysak writes it. Samples are read only when they are used."""
    xarray = library("xarray", "xarray", f"{path}, a NetCDF file")
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset = xarray.open_dataset(path, cache=False, decode_timedelta=False)
    except Exception as error:  # each of xarray's engines raises its own kinds
        raise InputError(
            f"{path}: a NetCDF or HDF5 file that xarray cannot open ({str(error)[:120]}). For "
            "NetCDF 4, run: pip install h5netcdf h5py"
        ) from error
    return from_xarray(dataset, source=path)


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
        units = {"units": cube.xy_unit} if cube.xy_unit else {}
        coordinates |= {
            f"cdp_{k}": (lines, v, units) for k, v in zip("xy", cube.points, strict=True)
        }
    values = xarray.Variable((*lines, vertical), indexing.LazilyIndexedArray(Lazy()))
    return xarray.Dataset({"amplitude": values}, coordinates)["amplitude"]
