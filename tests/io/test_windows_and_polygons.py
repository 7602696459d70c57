import numpy as np
import pytest
from exports import PLAIN, I, J, X, Y, Z, commas, rows
from matplotlib.path import Path as Outline

from seisml import InputError, read_polygon
from seisml.io.surfaces.window import WindowSettings, resolve_window
from seisml.schema import build

BOX = (I >= 1) & (I <= 4) & (J >= 2) & (J <= 6)
OTHER = (I >= 6) & (J >= 9)
FIRST, SECOND = [15, 19, 58, 54], [87, 90, 116, 113]


def corners(pattern, which=FIRST, head=""):
    return rows(pattern, head, keep=np.array(which))


@pytest.mark.parametrize(
    "content",
    [
        corners("{il} {xl}"),
        corners("{x} {y}", [*FIRST, 15]),
        corners("{x}\t{y}\t{z}", FIRST[::-1]),
        corners("{xl},{il}", head="Reservoir\n\nXLINE,INLINE\n")
        .replace("\n", "\r\n")
        .encode("utf-16"),
        commas(corners("{x};{y}\n;")),
        "".join(f"P{n} {X[k]} {Y[k]}\n" for n, k in enumerate(FIRST)),
    ],
)
def test_a_polygon_holds_its_inside_and_its_outline(volume, save, content):
    assert np.array_equal(read_polygon(save(content), volume).ravel(), BOX)


@pytest.mark.parametrize(
    "content",
    [
        corners("{x} {y}", [*FIRST, 15, *SECOND, 87]),
        corners("{x} {y} 0") + "999 999 999\n" + corners("{x} {y} 0", SECOND),
        corners("{il} {xl}") + "\n" + corners("{il} {xl}", SECOND),
        corners("a {il} {xl}") + corners("b {il} {xl}", SECOND),
        corners("{x},{y},0", head="X,Y,POLY_ID\n") + corners("{x},{y},1", SECOND),
    ],
)
def test_several_polygons_in_a_file(volume, save, content):
    assert np.array_equal(read_polygon(save(content), volume).ravel(), BOX | OTHER)


@pytest.mark.parametrize("seed", range(20))
def test_random_outlines_agree_with_matplotlib(volume, save, seed):
    rng = np.random.default_rng(seed)
    ring = rng.uniform(30, 160, 9) * np.exp(2j * np.pi * (np.arange(9) + rng.random(9)) / 9)
    ring = np.column_stack([ring.real + X.mean(), ring.imag + Y.mean()])
    found = read_polygon(save("".join(f"{x} {y}\n" for x, y in ring)), volume).ravel()
    inner, outer = (
        Outline(ring).contains_points(np.column_stack([X, Y]), radius=r) for r in (0, 0.3)
    )
    assert np.all((inner <= found) & (found <= outer))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1 1\n1 5\n5 5\n", "off the survey"),
        ("101 301\n103 305\n", "three corners"),
        ("#N/A,301\n101,305\n104,305\n104,301\n", "line 1 lacks"),
    ],
)
def test_bad_polygons(volume, save, content, words):
    with pytest.raises(InputError, match=words):
        read_polygon(save(content), volume)


def window(volume, **settings):
    return resolve_window(build(WindowSettings, settings), volume)


@pytest.mark.parametrize(
    ("settings", "span"),
    [
        ({}, [0, 500]),
        ({"top": 100, "base": 200}, [25, 51]),
        ({"top": 101, "length": 98}, [26, 50]),
        ({"base": 200, "length": 8, "base_offset": 4}, [49, 52]),
        ({"top": 1900, "base": 3000}, [475, 500]),
    ],
)
def test_a_constant_window_includes_both_ends(volume, settings, span):
    assert np.all(window(volume, **settings).spans == span)


def test_a_window_on_horizons_with_offsets_and_areas(volume, save):
    top = save(rows("{il} {xl} {z}", keep=I != 8), "top.txt")
    base = save(rows("{x} {y} {z}", z=np.where(J == 0, -0.9, -1.2)), "base.txt")
    settings = {"top": top, "base": base, "top_offset": -10, "crosslines": [300, 311]}
    found = window(volume, **settings, exclude=[save(corners("{il} {xl}"))])
    kept = (I != 8) & (J > 0) & (J < 12) & ~BOX
    assert np.array_equal(found.top.ravel(), np.where(kept, Z - 10, np.nan), equal_nan=True)
    assert np.array_equal(found.spans[..., 1].ravel(), 301 * kept)
    assert (
        "12 traces a horizon has no pick; at 8 traces the top lies below" in found.notes.warnings[0]
    )
    found = window(volume, top=save(PLAIN, "top.txt"), length=6, include=[save(corners("{x} {y}"))])
    assert np.array_equal(found.base.ravel(), np.where(BOX, Z + 6, np.nan), equal_nan=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"top": 3000, "base": 3200}, "outside the data"),
        ({"top": 300, "base": 200}, "top lies below"),
        ({"inlines": [1, 5]}, "holds no trace"),
        ({"top": 1, "base": 9, "length": 5}, "not both"),
        ({"top": "missing.txt"}, r"missing\.txt: no such file"),
    ],
)
def test_bad_windows(volume, settings, words):
    with pytest.raises(InputError, match=words):
        window(volume, **settings)


@pytest.mark.parametrize("name", ["large.geojson", "large.txt"])
def test_geojson_past_its_limit_is_refused_by_its_size(volume, tmp_path, name):
    with (tmp_path / name).open("w") as file:
        file.write('{"type": "Polygon",')
        file.truncate(500_000_001)
    with pytest.raises(InputError, match="the limit for outlines is 500000000"):
        read_polygon(tmp_path / name, volume)
