"""ZGY, MDIO and xarray, in and out."""

import json
import pickle
import shutil
import sys

import numpy as np
import pytest
import segyio
import xarray
import zarr
from helpers import public_data
from made import make, placed
from numpy.testing import assert_allclose

import seisml
from seisml import InputError, open_volume
from seisml.cli import main
from seisml.io.converting import convert
from seisml.io.stores.checks import library

QUIET = {"progress": False, "pictures": False}


def ragged(folder, seed=0, shape=(7, 9, 40), **settings):
    rng = np.random.default_rng(seed)
    i, j = np.argwhere(np.add(*np.indices(shape[:2])) > 1).T
    words = placed(i, j) | {189: 100 + 2 * i, (109, "h"): 20}
    return open_volume(
        make(folder / "a.sgy", rng.normal(size=(len(i), shape[2])), words), **settings
    )


def assert_same(found, wanted):
    assert (found.grid, found.axis) == (wanted.grid, wanted.axis)
    assert np.array_equal(found.read(), wanted.read())
    assert_allclose(found.geometry.to_xy(104, 303), wanted.geometry.to_xy(104, 303), atol=0.3)


@pytest.mark.parametrize("suffix", ["zgy", "mdio"])
@pytest.mark.parametrize(
    ("seed", "shape", "settings"),
    [
        (0, (7, 9, 40), {}),
        (1, (131, 4, 9), {"domain": "depth", "unit": "ft"}),
        (2, (4, 70, 140), {"interval": 0.5}),
    ],
)
def test_a_round_trip_keeps_samples_lines_axis_and_coordinates(
    tmp_path, suffix, seed, shape, settings
):
    volume = ragged(tmp_path, seed, shape, **settings)
    convert(volume, tmp_path / f"b.{suffix}")
    assert_same(store := open_volume(tmp_path / f"b.{suffix}"), volume)
    assert np.array_equal(store.read(np.s_[2:, 1:3]), volume.read()[2:, 1:3])
    convert(store, tmp_path / "c.sgy")
    assert_same(open_volume(tmp_path / "c.sgy", domain=settings.get("domain")), volume)


@pytest.mark.parametrize(
    ("name", "error"), [("small-32bit.zgy", 0), ("small-8bit.zgy", 0.02), ("small.mdio", 0)]
)
def test_stores_that_other_programs_wrote(name, error):
    store = open_volume(public_data(f"stores/{name}"))
    with segyio.open(str(public_data("segy/small.sgy"))) as file:
        assert_allclose(store.read(), segyio.tools.cube(file), atol=error)
        for own, theirs in (
            (store.inlines, file.ilines),
            (store.crosslines, file.xlines),
            (store.samples, file.samples),
        ):
            assert np.array_equal(own, theirs)


@pytest.mark.parametrize("suffix", ["zgy", "mdio"])
def test_a_run_from_a_store_gives_segy_and_on_request_a_store(tmp_path, suffix):
    volume = ragged(tmp_path, shape=(20, 22, 60))
    store = tmp_path / f"b.{suffix}"
    assert main(["convert", str(volume.path), str(store)]) == 0
    wanted = seisml.enhance([volume], tmp_path / "plain", **QUIET).open("enhanced")
    for _ in range(2):
        more = {"store": "input", "memory": "1MB", "overwrite": True}
        result = seisml.enhance([store], tmp_path / "out", **more, **QUIET)
    assert result.metrics["tiles"] > 1
    assert_same(result.open("enhanced"), wanted)
    assert_same(open_volume(result.out / f"enhanced.{suffix}"), wanted)


def test_a_run_unpacks_each_chunk_once_whatever_its_tiles(tmp_path, monkeypatch):
    volume, values, read = ragged(tmp_path, shape=(20, 22, 60)), [], zarr.Array.__getitem__
    convert(volume, tmp_path / "b.mdio")

    def counted(array, region):
        block = read(array, region)
        values.append(np.size(block) * (array.ndim == 3))
        return block

    store = open_volume(tmp_path / "b.mdio")
    monkeypatch.setattr(zarr.Array, "__getitem__", counted)
    assert seisml.enhance([store], tmp_path / "out", memory="1MB", **QUIET).metrics["tiles"] > 1
    assert sum(values) == 20 * 22 * 60
    assert np.array_equal(store.read(), volume.read())  # the run's own copy is gone by now


def test_convert_replaces_nothing_unasked_and_never_its_input(tmp_path):
    volume = ragged(tmp_path)
    convert(volume, store := tmp_path / "b.mdio")
    for source, target, cause in (
        (volume, store, "exists"),
        (volume, tmp_path / "b.txt", "names no format"),
    ):
        with pytest.raises(InputError, match=cause):
            convert(source, target)
    for source, target in ((volume, volume.path), (open_volume(store), store / "c.sgy")):
        with pytest.raises(InputError, match="the input"):
            convert(source, target, overwrite=True)
    with pytest.raises(InputError, match="would replace the input"):
        seisml.enhance([store], store, **QUIET)
    convert(ragged(tmp_path, seed=5), store, overwrite=True)
    assert_same(open_volume(store), open_volume(volume.path))


def test_a_damaged_store_is_refused_before_its_counts_are_used(tmp_path):
    volume = ragged(tmp_path)
    for suffix in ("zgy", "mdio"):
        convert(volume, tmp_path / f"b.{suffix}")
    content = (tmp_path / "b.zgy").read_bytes()
    large = content[:103] + np.array([40_000, 40_000, 9000], "<i4").tobytes() + content[115:]
    for damaged, cause in (
        (large, "cannot hold"),
        (content[: len(content) // 2 + 99], "damaged ZGY"),
        (b"junk", "damaged ZGY"),
    ):
        (tmp_path / "b.zgy").write_bytes(damaged)
        with pytest.raises(InputError, match=cause):
            open_volume(tmp_path / "b.zgy")
    shutil.rmtree(tmp_path / "b.mdio/amplitude/c")
    with pytest.raises(InputError, match="is missing"):
        open_volume(tmp_path / "b.mdio").read()
    described = tmp_path / "b.mdio/amplitude/zarr.json"
    described.write_text(
        json.dumps(json.loads(described.read_text()) | {"shape": [40_000, 40_000, 40]})
    )
    with pytest.raises(InputError, match="damaged MDIO"):
        open_volume(tmp_path / "b.mdio")


def test_a_missing_extra_names_its_command_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match=r'pip install "\.\[mdio\]"'):
        seisml.enhance([ragged(tmp_path)], tmp_path / "out", store="mdio")
    assert not (tmp_path / "out").exists()


def test_an_xarray_reads_only_what_is_used_and_comes_back_in_any_order(tmp_path, monkeypatch):
    volume, regions = ragged(tmp_path, domain="depth"), []
    cube, read = volume.read(), volume.read
    monkeypatch.setattr(
        volume, "read", lambda region=np.s_[:, :]: regions.append(region) or read(region)
    )
    array = volume.to_xarray()
    assert (array.dims, regions) == (("inline", "crossline", "depth"), [])
    assert np.array_equal(array.sel(inline=104, depth=slice(20, 30))[::-2], cube[2, ::-2, :3])
    assert [read(own).shape[0] for own in regions] == [1]
    turned = array.rename(inline="iline", crossline="xline").transpose("depth", "xline", "iline")
    assert_same(seisml.as_volume(turned[:, ::-1].where(turned != 0).to_dataset()), volume)


def test_an_xarray_in_seconds_and_one_that_cannot_be_placed():
    array = xarray.DataArray(
        np.ones((3, 4, 5)),
        {"twt": ("twt", 0.002 * np.arange(5), {"units": "s"})},
        ("il", "xl", "twt"),
    )
    assert str(seisml.as_volume(array).axis) == "0 to 8 ms every 2"
    with pytest.raises(InputError, match="Rename them"):
        seisml.as_volume(array.rename(il="a"))
    with pytest.raises(InputError, match="even, rising"):
        seisml.as_volume(array.assign_coords(twt=[0, 1, 2, 4, 8]))


@pytest.mark.parametrize(
    ("unit", "axis"),
    [
        ("km", "0 to 4000 m every 1000"),
        ("µs", "0 to 0.004 ms every 0.001"),
        ("ftUS", "0 to 4 ft every 1"),
    ],
)
def test_an_xarrays_unit_is_converted(unit, axis):
    array = xarray.DataArray(
        np.ones((3, 4, 5)), {"z": ("z", np.arange(5), {"units": unit})}, ("il", "xl", "z")
    )
    assert str(seisml.as_volume(array).axis) == axis
    with pytest.raises(InputError, match="'furlong', is unknown"):
        seisml.as_volume(array.assign_coords(z=("z", np.arange(5), {"units": "furlong"})))


def test_single_lines_of_an_xarray_keep_their_numbers_and_places(tmp_path):
    volume = ragged(tmp_path)
    array = volume.to_xarray()
    for line, cut in (
        (array.isel(inline=3), np.s_[3:4, :]),
        (array.isel(crossline=4), np.s_[:, 4:5]),
    ):
        found = seisml.as_volume(line.to_dataset())
        assert np.array_equal(found.read(), volume.read(cut))
        assert_allclose(found.geometry.to_xy(106, 304), volume.geometry.to_xy(106, 304), atol=0.02)


def test_netcdf_is_read_and_can_be_sent_to_a_worker(tmp_path):
    volume = ragged(tmp_path)
    array = volume.to_xarray().rename(inline="iline", crossline="xline", time="twt")
    array.to_dataset().reset_coords().to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert_same(pickle.loads(pickle.dumps(open_volume(tmp_path / "a.nc"))), volume)


@pytest.mark.parametrize("suffix", ["zgy", "mdio"])
def test_depths_in_metres_and_coordinates_in_feet_both_survive(tmp_path, suffix):
    array = ragged(tmp_path, domain="depth").to_xarray()
    array["cdp_x"].attrs["units"] = "ft"
    convert(seisml.as_volume(array), tmp_path / f"b.{suffix}")
    convert(open_volume(tmp_path / f"b.{suffix}"), tmp_path / "c.sgy")
    last = open_volume(tmp_path / "c.sgy", domain="depth")
    assert (last.unit, last.layout.binary(3255, "h")) == ("m", 2)


def test_mdio_in_zarr_format_2_takes_the_unit_of_its_coordinates(tmp_path):
    group = zarr.create_group(str(tmp_path / "a.mdio"), zarr_format=2)
    lines, feet = ["inline", "crossline"], {"unitsV1": {"length": "ft"}}
    cube, (i, j) = np.random.default_rng(0).random((3, 4, 5), "f"), np.indices((3, 4))
    arrays = {"amplitude": (cube, [*lines, "depth"]), "depth": (10.0 * np.arange(5), ["depth"])}
    arrays |= {"inline": (1 + i[:, 0], lines[:1]), "crossline": (1 + j[0], lines[1:])}
    arrays |= {"cdp_x": (5e5 + 55 * j, lines), "cdp_y": (9e5 + 55 * i, lines)}
    for name, (values, names) in arrays.items():
        attributes = {"_ARRAY_DIMENSIONS": names} | (feet if "cdp" in name else {})
        group.create_array(name, data=values, attributes=attributes)
    volume = open_volume(tmp_path / "a.mdio")
    assert np.array_equal(volume.read(), cube)
    assert volume.unit == "ft"


@pytest.mark.parametrize(
    ("name", "factor", "axis"), [("", 0.3048, (10, "ft")), ("dm", 0.1, (1, "m"))]
)
def test_a_zgy_unit_is_known_by_its_factor(tmp_path, name, factor, axis):
    api = library("openzgy.api", "zgy", "")
    units = {"zunitdim": api.UnitDimension.length, "zunitname": name, "zunitfactor": factor}
    lines = {"annotstart": (1, 1), "annotinc": (1, 1), "zstart": 0, "zinc": 10}
    with api.ZgyWriter(
        str(tmp_path / "a.zgy"), size=(3, 4, 5), datatype=api.SampleDataType.float, **units, **lines
    ) as writer:
        writer.write((0, 0, 0), np.ones((3, 4, 5), "f"))
    found = open_volume(tmp_path / "a.zgy").axis
    assert (found.interval, found.unit) == axis
