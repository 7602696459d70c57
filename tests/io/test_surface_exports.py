"""Grids, polygons, wells and 2D picks, as interpretation systems export them."""

import json

import exports
import grid_files as files
import numpy as np
import pytest
from exports import X, Y, Z, plane, rows
from made import make, placed
from numpy.testing import assert_allclose

from seisml import InputError, open_volume, read_horizon, read_polygon, read_wells
from seisml.cli import main

I, J = np.indices((9, 13))  # noqa: E741
OUTER, HOLE, OTHER = (
    files.ring((0.5, 6.5), (0.5, 7.5)),
    files.ring((2.5, 4.5), (1.5, 3.5)),
    files.ring((5.5, 8.5), (9.5, 12.5)),
)
BOXES = ((I > 0) & (I < 7) & (J > 0) & (J < 8)) | ((I > 5) & (J > 9))
HOLED = BOXES & ~((I > 2) & (I < 5) & (J > 1) & (J < 4))


@pytest.fixture(scope="module")
def depth(volume):
    return open_volume(volume.path, domain="depth")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("write", [files.cps3, files.surfer, files.gxf, files.irap_binary])
def test_a_grid_of_any_size_turn_and_sense_gives_its_plane_and_its_hole(volume, save, write, seed):
    rng = np.random.default_rng(seed)
    frame = {"dx": float(rng.integers(12, 20)), "dy": float(rng.integers(20, 30))}
    if write in (files.gxf, files.irap_binary):
        frame["degrees"] = float(rng.integers(-15, 15))
    z = files.nodes(*rng.integers(48, 60, 2), **frame)
    z[z > 1010] = np.nan
    sense = {"sense": [1, -1, 2, -2, 3, -3, 4, -4][seed]} if write is files.gxf else {}
    found, true = read_horizon(save(write(z, **frame, **sense)), volume).ravel(), plane(X, Y)
    assert_allclose(found[true < 1002], true[true < 1002], atol=0.01)
    assert np.isnan(found[true > 1010]).all()
    assert (true > 1010).any()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (files.irap_binary(files.nodes())[:-50], "announces 1020 values"),
        (
            files.irap_binary(files.nodes()).replace((30).to_bytes(4), (10**7).to_bytes(4), 1),
            "announces",
        ),
        (files.surfer(files.nodes())[:-200], "announces 1020 values"),
        (files.gxf(files.nodes()).replace("#GRID", "#GTYPE\n3\n#GRID"), "compressed"),
        (files.cps3(files.nodes()).replace("FSLIMI", "!"), "header is incomplete"),
    ],
)
def test_a_damaged_grid_is_refused(volume, save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_horizon(save(content), volume)


def test_a_table_gives_the_column_of_the_volumes_domain(volume, depth, save):
    both = save(rows("{il},{xl},1500,{z}", "IL,XL,TVDSS (m),Two-way time [ms]\n"))
    assert_allclose(read_horizon(both, volume).ravel(), Z)
    assert_allclose(read_horizon(both, depth), 1500)
    alone = save(rows("{x},{y},{z}", "X_UTME,Y_UTMN,Z_TVDSS\n"))
    with pytest.raises(InputError, match=r"Z_TVDSS.* is a depth.*z_unit"):
        read_horizon(alone, volume)
    assert_allclose(read_horizon(alone, volume, z_unit="ms").ravel(), Z)


def test_horizons_know_petrels_header_and_units_in_cells(volume, depth, save):
    head = "# Petrel\nVERSION 1\nBEGIN HEADER\nX\nY\nZ\nFLOAT,TWT auto\nEND HEADER\n"
    assert_allclose(read_horizon(save(rows("{x} {y} -1700 -{z}", head)), volume).ravel(), Z)
    feet = read_horizon(save(rows("{il};{xl};{z} ft", "il;xl;z\n")), depth)
    assert_allclose(feet.ravel(), 0.3048 * Z)


def test_degrees_land_on_a_survey_in_arc_seconds_and_metres_do_not(tmp_path, save):
    i, j = exports.I, exports.J
    east, north = 720_000 + 90 * j - 40 * i, 20_000_000 + 20 * j + 50 * i
    words = placed(i, j) | {181: east, 185: north, (71, "h"): -100, (89, "h"): 2}
    angular = open_volume(make(tmp_path / "a.sgy", np.ones((117, 500)), words))
    picks = "".join(
        f"{a / 360_000:.9f} {b / 360_000:.9f} {z}\n" for a, b, z in zip(east, north, Z, strict=True)
    )
    assert_allclose(read_horizon(save(picks), angular).ravel(), Z)
    with pytest.raises(InputError, match="angles"):
        read_horizon(save(rows("{x} {y} {z}")), angular)


class TestOnALine:
    CDP = np.arange(200, 240)
    SHOTS, TIMES = 190 + np.arange(40) / 4, 900 + 3.0 * np.arange(40)

    @pytest.fixture
    def line(self, tmp_path):
        shots = {197: (100 * self.SHOTS).astype(int), (201, "h"): -100}
        words = {21: self.CDP, 181: 500_000 + 25 * self.CDP, 185: 6_000_000 + 0 * self.CDP}
        return open_volume(make(tmp_path / "l.sgy", np.ones((40, 500)), words | shots))

    def table(self, pattern, north=6_000_000, late=0):
        columns = zip(self.CDP, self.SHOTS, self.TIMES + late, strict=True)
        return "".join(
            pattern.format(c=c, s=s, x=500_000 + 25 * c, y=north, z=z) + "\n" for c, s, z in columns
        )

    @pytest.mark.parametrize(
        ("head", "pattern"),
        [
            ("Line,Shot point,Time\n", "L1,{s},{z}"),
            ("", "{s} {z}"),
            ("", "{c} {z}"),
            ("", "L1 {s} {x} {y} {z}"),
        ],
    )
    def test_picks_land_by_cdp_shotpoint_or_coordinates(self, line, save, head, pattern):
        assert_allclose(read_horizon(save(head + self.table(pattern)), line)[0], self.TIMES)

    def test_of_several_lines_the_one_on_the_section_is_taken(self, line, save):
        other = self.table("L2 {x} {y} {z}", north=6_004_000, late=50)
        assert_allclose(
            read_horizon(save(other + self.table("L1 {x} {y} {z}")), line)[0], self.TIMES
        )
        with pytest.raises(InputError, match="L2, L1"):
            read_horizon(save(self.table("L2 {c} {z}", late=50) + self.table("L1 {c} {z}")), line)


def test_shotpoints_need_a_line(volume, save):
    with pytest.raises(InputError, match="by shotpoint"):
        read_horizon(save("SP TWT\n1 900\n2 910\n"), volume)


@pytest.mark.parametrize("write", [files.geojson, files.shp])
def test_polygons_keep_their_holes_and_an_island_in_one(volume, save, write):
    shapes = [[OUTER, HOLE[::-1]], [OTHER]]
    assert np.array_equal(read_polygon(save(write(shapes)), volume), HOLED)
    island = read_polygon(save(write([*shapes, [files.ring((2.7, 3.3), (1.7, 2.3))]])), volume)
    assert np.array_equal(island, HOLED | ((I == 3) & (J == 2)))


@pytest.mark.parametrize(
    ("head", "pattern"),
    [
        ("Fault ID;Easting;Northing\n", "{k};{x};{y}"),
        ("", "{k} {x} {y}"),
        ("", "{x} {y} {k}"),
        (
            "@FREE POINT, DATA, 80, 1\nX (EASTING), 1, 1\nY (NORTHING), 2, 2\nSEG I.D., 3, 35\n@\n",
            "{x} {y} {k}",
        ),
    ],
)
def test_a_column_of_numbers_parts_open_outlines(volume, save, head, pattern):
    corners = ((k, *point) for k, own in ((7, OUTER), (3, OTHER)) for point in own[:-1])
    text = head + "".join(pattern.format(k=k, x=x, y=y) + "\n" for k, x, y in corners)
    assert np.array_equal(read_polygon(save(text), volume), BOXES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"coordinates":' + "[" * 100_000, "limit for GeoJSON"),
        (files.geojson([[OUTER]])[:-20], "not valid GeoJSON"),
        (files.geojson([[[[2.1, 56.2], [2.2, 56.2], [2.2, 56.3]]]]), "degrees"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        (files.shp([[OUTER]])[:-30], "announces"),
        (
            files.shp([[OUTER]])[:148] + b"\xff\xff\xff\x7f" + files.shp([[OUTER]])[152:],
            "does not fit",
        ),
    ],
    ids=range(6),
)
def test_bad_outlines_are_refused_with_their_cause(volume, save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_polygon(save(content), volume)


def test_petrel_tops_give_the_domains_value_and_no_null(volume, depth, save):
    wells = read_wells(save(files.petrel_tops()), volume)
    assert [(w.name, w.inline, w.crossline, w.z) for w in wells] == [
        ("A 1", 100, 300, 1000),
        ("B-2", 101, 302, 1010),
    ]
    assert_allclose([w.properties["Net sand"] for w in wells], [3.5, np.nan])
    assert read_wells(save(files.petrel_tops(unit="ft")), depth)[0].z == pytest.approx(457.2)
    several = save(files.petrel_tops(["Top Sand", "Base Sand"]))
    assert [w.z for w in read_wells(several, volume, surface="base sand")] == [1040, 1050]
    with pytest.raises(InputError, match="Top Sand, Base Sand"):
        read_wells(several, volume)


def test_units_in_cells_make_numbers_and_names_stay_text(volume, save):
    table = "well;il;xl;time;porosity;density;slot\n1A;100;300;1,1 s;21 %;2,3 g/cc;1A\n"
    table += "2A;101;301;1,2 s;-9999;2,1 g/cc;2B\n"
    first, second = read_wells(save(table), volume)
    assert (first.name, first.z, first.properties) == ("1A", 1100, {"porosity": 21, "density": 2.3})
    assert np.isnan(second.properties["porosity"])
    with pytest.raises(InputError, match="one unit"):
        read_wells(save(table.replace("1,2 s", "1200 ms")), volume)


@pytest.mark.parametrize(
    ("content", "described"),
    [
        (files.irap_binary(files.nodes()), {"kind": "horizon", "layout": "IRAP binary"}),
        (files.shp([[OUTER, HOLE]]), {"kind": "polygons", "polygons": 1, "rings": 2}),
        (files.geojson([[OUTER], [OTHER]]), {"kind": "polygons", "polygons": 2}),
        (files.petrel_tops(), {"kind": "wells", "surfaces": ["Top Sand"]}),
    ],
    ids=range(4),
)
def test_info_tells_each_kind_with_and_without_a_volume(volume, save, capsys, content, described):
    for more in ([], [f"volume={volume.path}"]):
        assert main(["info", str(save(content)), "--json", *more]) == 0
        assert described.items() <= json.loads(capsys.readouterr().out).items()


def test_a_damaged_first_corner_is_not_dropped_and_a_row_above_the_titles_is(volume, save):
    (i, j), rows = (volume.inlines[0], volume.crosslines[0]), [(0, 2), (2, 2), (2, 0)]
    rest = "".join(f"1,{i + a},{j + b}\n" for a, b in rows)
    grouped = f"Details,Values,\nid,inline,crossline\n1,{i},{j}\n{rest}"
    assert read_polygon(save(grouped), volume).sum() == 9
    for cell in (f"about {i}", "inf"):
        with pytest.raises(InputError, match="line 2"):
            read_polygon(save(f"id,inline,crossline\n1,{cell},{j}\n{rest}"), volume)
