import types

import exports
import numpy as np
import pytest
from exports import LAYOUTS, PLAIN, SAVED, I, J, X, Y, Z, plane, rows
from helpers import public_data
from made import make, placed
from numpy.testing import assert_allclose

from seisml import InputError, open_volume, read_horizon
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import AffineGeometry, fit_geometry
from seisml.io.geometry.grid import Grid, Lines
from seisml.io.surfaces.maps import write_charisma, write_csv
from seisml.io.tables import table, text


@pytest.fixture
def read(volume, save):
    return lambda content, on=volume, **options: read_horizon(save(content), on, **options).ravel()


@pytest.mark.parametrize("chunk", [50, 1 << 20])
@pytest.mark.parametrize("name", LAYOUTS | SAVED)
def test_every_form_gives_the_same_horizon(read, monkeypatch, name, chunk):
    monkeypatch.setattr(table, "_CHUNK_LETTERS", chunk)
    assert_allclose(read((LAYOUTS | SAVED)[name]), Z, atol=1e-6)


@pytest.mark.parametrize(
    "null",
    ["1e30", "3.4028235e38", "9999900", "-99999", "-999.25", "-999", "NaN", "#N/A", "#DIV/0!", ""],
)
def test_nulls_and_holes_stay_unpicked(read, null):
    nulls, absent = (I + J) % 5 == 0, (I == 4) | (J > 10)
    found = read(rows("{il},{xl},{z}", z=np.where(nulls, null, Z.astype(str)), keep=~absent))
    assert_allclose(found, np.where(nulls | absent, np.nan, Z))


def test_minus_999_is_a_pick_only_among_its_like(read):
    z = -Z
    true, null = np.argmin(np.abs(z + 999)), 116
    z[[true, null]] = -999
    found = read(rows("{il} {xl} {z}", z=z))
    assert (found[true], np.flatnonzero(np.isnan(found)).tolist()) == (999, [null])
    assert np.isnan(read(rows("{il} {xl} {z}", z=np.where(I == 2, 0, Z)), null_value=0)).sum() == 13


@pytest.mark.parametrize("pattern", ["{il} {xl} {z}", "{x} {y} {z}"])
def test_decimated_picks_are_interpolated_but_not_across_a_hole(read, pattern):
    keep = (I % 2 == 0) & np.isin(J, [0, 5, 10, 12]) & ((I != 8) | (J != 0))
    content = rows(pattern, z=plane(X, Y), keep=keep)
    assert_allclose(read(content), np.where((I > 6) & (J < 5), np.nan, plane(X, Y)))
    assert np.array_equal(~np.isnan(read(content, interpolate=False)), keep)


@pytest.mark.parametrize("spacing", [7, 45])
def test_picks_between_bins(read, spacing):
    x, y = np.mgrid[449_800:450_200:spacing, 6_199_900:6_200_150:spacing].reshape(2, -1) + 0.3
    found = read("".join(f"{a} {b} {plane(a, b)}\n" for a, b in zip(x, y, strict=True)))
    assert_allclose(found[y.max() >= Y], plane(X, Y)[y.max() >= Y], atol=0.01)
    assert np.isnan(found[y.max() + 40 < Y]).all()


@pytest.mark.parametrize(
    "content",
    [
        exports.zmap(),
        exports.zmap(null="").replace(", ,", "1e30,", 1).replace("15, 1e30", "15, , 1e30"),
        exports.irap(),
        exports.irap().replace("\n", "\r\n"),
    ],
    ids=["ZMAP+", "ZMAP+ text null", "IRAP", "IRAP CRLF"],
)
def test_grids_are_sampled_at_the_traces(read, content):
    assert_allclose(read(content), plane(X, Y), atol=1e-3)


def test_fractional_line_numbers_beside_coordinates_are_not_taken_for_values(read):
    x, y = X + 10 * 0.3 - 15 * 0.4, Y + 7.5 * 0.3 + 20 * 0.4
    table = np.column_stack([x, y, 100.4 + I, 300.3 + J, plane(x, y)])
    assert_allclose(
        read("".join(" ".join(map(str, row)) + "\n" for row in table)), plane(X, Y), atol=0.01
    )
    assert read(rows("{x} {y} {il} {xl} {z}", keep=[20]))[20] == Z[20]


SEVERAL = {
    "names": rows('"A"\t{il}\t{xl}\t{z}', z=Z - 50) + rows('"Top B"\t{il}\t{xl}\t{z}'),
    "IESX": exports.iesx("A", Z - 50) + exports.iesx("Top B"),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_one_of_several_horizons_must_be_named(read, form):
    assert_allclose(read(SEVERAL[form], name="Top B"), Z)
    for options in ({}, {"name": "C"}):
        with pytest.raises(InputError, match="one of: A, Top B"):
            read(SEVERAL[form], **options)


def test_horizons_side_by_side(read):
    assert_allclose(read(rows("{il},{xl},800,{z}", "il,xl,Top A,Top B\n"), name="Top B"), Z)


@pytest.mark.parametrize(
    ("content", "words", "remedy"),
    [
        (rows("{xl} {il} {z}"), "crossline first", {"columns": ["crossline", "inline", "z"]}),
        (
            rows("7 {il} {xl} {z}"),
            "off the survey",
            {"columns": ["skip", "inline", "crossline", "z"]},
        ),
        (
            rows("{il} {xl} 1{x} {y} {z}"),
            "by=xy",
            {"by": "lines"},
        ),
        (rows("{il} {xl} {z}", "#Export_Z_Unit__-> meters\n"), "are in m", {"z_unit": "ms"}),
        (rows("{il} {xl} {z}", z=Z + 5000), "do not fit", None),
        (rows("{il} {xl} 5.5"), "do not fit", None),
        (PLAIN + rows("{il} {xl} {z}", z=Z + 30), "picked twice", None),
        (PLAIN.replace("104 305 1", "104 305 l"), "line 58 has 'l", None),
        ("l00" + PLAIN[3:], "line 1 has 'l00'", None),
        (rows("{x} {y} 0 14 {z}"), "all its values are 0", None),
        (PLAIN[:-9], "line 117 has 2 values", None),
        (rows("{il},{xl},{z}", "il,xl,z\n").replace(".", ","), "commas were both", None),
        (rows("{il} {xl} 1e30"), "no pick", None),
        (exports.zmap()[:-50], "truncated", None),
        (exports.irap().replace("-996 24", "-996 900000000"), "at most", None),
        (exports.zmap().replace("11, 21", "inf, 21"), "at most", None),
        ("just words\n", "no rows of numbers", None),
        (bytes(range(256)), "not a text file", None),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_what_is_wrong_or_in_doubt_is_refused_with_its_remedy(read, content, words, remedy):
    with pytest.raises(InputError, match=rf"file\.txt.*{words}"):
        read(content)
    if remedy:
        assert_allclose(read(content, **remedy), Z)


def test_a_sign_is_not_guessed_where_both_fit(read, volume):
    around_zero = open_volume(volume.path, start=-1100, interval=5)
    with pytest.raises(InputError, match="z_sign"):
        read(rows("{il} {xl} {z}", z=-Z), around_zero)
    assert_allclose(read(rows("{il} {xl} {z}", z=-Z), around_zero, z_sign=1), -Z)


def test_depth_units_are_converted(read, volume):
    metres = open_volume(volume.path, domain="depth")
    assert_allclose(read(rows("{il},{xl},{z}", "il,xl,Depth (ft)\n"), metres), 0.3048 * Z)


def test_a_file_past_the_limit_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="limit for text"):
        read(PLAIN)


@pytest.mark.parametrize("pattern", ["{xl} {z}", "{il} {xl} {z}", "{x} {y} {z}", "L-7 {xl} {z}"])
def test_on_a_2d_line(read, tmp_path, pattern):
    words = placed(I[:13], J[:13]) | {189: 0, 193: 0, 21: 300 + J[:13]}
    line = open_volume(make(tmp_path / "line.sgy", np.ones((13, 500)), words))
    assert_allclose(read(rows(pattern, keep=I == 0), line), Z[:13])


def test_written_maps_read_back(volume, tmp_path):
    values = np.where(I == 3, np.nan, Z).reshape(9, 13)
    write_charisma(tmp_path / "a.txt", volume, values)
    write_csv(tmp_path / "a.csv", volume, {"=cmd()": values * 0, "a, b": values})
    assert_allclose(read_horizon(tmp_path / "a.txt", volume), values)
    assert_allclose(read_horizon(tmp_path / "a.csv", volume, name="a, b", by="xy"), values)
    first, second = (tmp_path / "a.csv").read_text().splitlines()[:2]
    assert (first, second) == (
        'inline,crossline,x,y,\'=cmd(),"a, b"',
        f"100,300,450000.00,6200000.00,0,{Z[0]}",
    )


def frame(grid, geometry, unit="ms"):
    return types.SimpleNamespace(grid=grid, geometry=geometry, axis=Axis(0, 4, 5000, unit))


@pytest.mark.parametrize(
    "name",
    ["IESX", "ILXL_Single-line-header", "XY-and-ILXL_Multi-line-header", "XY_No-header_NULLs"],
)
def test_one_public_horizon_in_four_exports(name):
    known = np.loadtxt(public_data("horizons/Segment_XY-and-ILXL_Multi-line-header.dat"))
    grid = Grid(Lines(376, 2, 54), Lines(812, 2, 57))
    survey = frame(grid, fit_geometry(grid, known[:, 2:4], known[:, :2]))
    found = read_horizon(public_data(f"horizons/Segment_{name}.dat"), survey).ravel()
    at_picks = found[grid.cells(known[:, 2], known[:, 3])]
    assert (
        np.isfinite(found).sum() == np.isfinite(at_picks).sum() == (825 if "NULL" in name else 829)
    )
    assert np.nanmax(np.abs(at_picks - known[:, 4])) < 0.006


def test_public_openworks_and_named_horizons():
    path = public_data("horizons/ijxyz1.dat")
    known, grid = (
        np.loadtxt(path, comments=["#", "@", "EOB"]),
        Grid(Lines(1300, 1, 51), Lines(2000, 1, 51)),
    )
    found = read_horizon(path, frame(grid, None, "m")).ravel()
    assert_allclose(found[grid.cells(known[:, 0], known[:, 1])], known[:, 4])
    path, line = (
        public_data("horizons/Test_Multi_XY-and-ILXL_Z-only.dat"),
        Grid(Lines(990, 1, 1), Lines(1015, 1, 10)),
    )
    assert_allclose(
        read_horizon(path, frame(line, None), name="blue event")[0],
        np.loadtxt(path, usecols=-1)[10:],
    )


def test_public_grids():
    grid = Grid(Lines(0, 1, 4), Lines(0, 1, 5))
    nodes = AffineGeometry(np.array([459218.9063, 5925787]), np.diag([500.0, -250]), grid)
    found = read_horizon(public_data("horizons/zmap_example.zmap"), frame(grid, nodes, "m"))
    assert_allclose(found[[0, 0, 3, 3], [0, 4, 0, 4]], [41.8596, 46.5453, np.nan, 63.9811])

    path, grid = public_data("horizons/topreek_rota.fgr"), Grid(Lines(0, 1, 451), Lines(0, 1, 554))
    along = 20 * np.exp(1j * np.radians(140.000015))
    matrix = np.array([[-along.imag, along.real], [along.real, along.imag]])
    found = read_horizon(
        path, frame(grid, AffineGeometry(np.array([468895.125, 5932889.5]), matrix, grid), "m")
    )
    known = np.array(path.read_text().split()[19:], float).reshape(451, 554)
    assert_allclose(found, np.where(known > 1e6, np.nan, known))
