"""Several monitors as one study: its tables, maps, outlines and report."""

import csv
import json
import re

import numpy as np
import pytest
from helpers import cube, require_module, rms

import seisml
from seisml.errors import InputError
from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.geometry.grid import Grid, Lines
from seisml.io.surfaces.maps import write_charisma, write_irap, write_outlines
from seisml.stages.change.dates import years_of
from seisml.stages.matching import pipeline
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.monitoring import ChangedRock, Layer, dome, growing_plume, patch

pytestmark = pytest.mark.whole_calibration
EARTH = Earth((28, 32, 170), seed=6)
PLUMES, NAMES = growing_plume(EARTH, 3), ["m1", "m2", "m3"]
QUICK = {"stages": [], "preset": "classical", "progress": False, "pictures": False}


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return np.array([float(row[name] or "nan") for row in table(path)]).reshape(EARTH.shape[:2])


def written(folder, rocks, noise=0.15):
    rng, earth = np.random.default_rng(0), rocks[0].earth
    volumes = [rock.survey(rng, noise, 0.02) for rock in (ChangedRock(earth), *rocks)]
    return [write_segy(folder / f"m{k}.sgy", volume) for k, volume in enumerate(volumes)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    base, *monitors = written(folder, PLUMES)
    write_charisma(folder / "top.txt", seisml.open_volume(base), 4 * dome(EARTH)[..., 0])
    (folder / "wells.csv").write_text("well,inline,crossline\n<b>A-1</b>,1014,2016\n")
    settings = QUICK | {
        "window": {"top": 40, "base": 340},
        "reservoir": {"top": folder / "top.txt", "length": 36},
        "dates": [2001, "2004-06", "2008-09-30"],
        "save": ["maps", "increments"],
        "wells.file": folder / "wells.csv",
        "pictures": True,
    }
    return seisml.equalize(base, monitors, folder / "out", **settings)


def test_the_table_has_each_monitors_date_and_area(study):
    rows = table(study.out / "monitors.csv")
    assert [(row["name"], row["date"]) for row in rows] == [
        *zip(NAMES, ("2001", "2004-06", "2008-09-30"), strict=True)
    ]
    area = seisml.open_volume(study.out / "m1/change.sgy").geometry.bin_area
    true = [area * np.sum(plume.delay[..., -1] > 0.45) for plume in PLUMES]
    assert [float(row["area"]) for row in rows] == pytest.approx(true, rel=0.2)
    limits = [float(row["weakest_change"]) for row in rows if row["weakest_change"]]
    assert 0.02 < min(limits) <= max(limits) < 1


def test_the_maps_are_right_to_within_their_errors(study):
    t, top = np.arange(EARTH.shape[2]), dome(EARTH)
    window, base = (t >= top) & (t <= top + 9), EARTH.image()
    for name, plume in zip(NAMES, PLUMES, strict=True):
        after, before = (
            np.sqrt((v**2 * window).sum(-1) / window.sum(-1)) for v in (base + plume.change, base)
        )
        truths = {"delay": 4 * plume.delay[..., -1], "amplitude_change": after - before}
        inside, path = truths["delay"] > 1.8, study.out / f"maps/{name}.csv"
        for (key, truth), doubt in zip(truths.items(), ("delay", "amplitude"), strict=True):
            off, error = (column(path, key) - truth)[inside], column(path, f"{doubt}_error")[inside]
            assert np.mean(np.abs(off) < 2 * error) > 0.85
            assert rms(error) < {"delay": 2.5, "amplitude": 4}[doubt] * rms(off)
        assert np.median(column(path, "velocity_change")[inside]) == pytest.approx(-9, abs=2.5)
        assert np.median(column(path, "probability")[inside]) > 0.9


def test_the_gas_is_dated(study):
    first = column(study.out / "maps/history.csv", "first_change")
    arrived = np.stack([plume.delay[..., -1] > 0.45 for plume in PLUMES])
    assert np.mean((first == arrived.argmax(0) + 1)[arrived[-1]]) > 0.75
    assert np.mean(np.isnan(first)[~arrived[-1]]) > 0.95


def test_the_increments_close(study):
    for name in ("time_shift", "velocity_change", "change"):
        first, last = (cube(study.out / f"{folder}/{name}.sgy") for folder in ("m1", "m3"))
        steps = sum(cube(study.out / f"{folder}/{name}_increment.sgy") for folder in NAMES[1:])
        assert first + steps == pytest.approx(last, abs=1e-4)
    assert not (study.out / "m1/change_increment.sgy").exists()


def test_the_report_opens_with_the_answer_and_folds_the_rest(study):
    assert re.match(
        r"In m3 \(2008-09-30\), one anomaly.*softened.*first shows in m1 \(2001\)",
        study.metrics["verdict"],
    )
    page = (study.out / "report.html").read_text(encoding="utf-8")
    order = (
        "The delay across",
        "Through the dates",
        "Against time",
        "First arrival",
        "control of m1",
    )
    assert [page.index(title) for title in order] == sorted(page.index(title) for title in order)
    assert page.count('<img alt="m') > 3
    assert "<b>A-1" not in page


def test_xtgeo_reads_a_map_and_its_outline_holds_the_changed_area(study):
    xtgeo, shapely = require_module("xtgeo"), require_module("shapely.geometry")
    surface, rows = (
        xtgeo.surface_from_file(study.out / "maps/m3/delay.gri"),
        table(study.out / "maps/m3.csv"),
    )
    for row in rows[100:800:97]:
        found = surface.get_value_from_xy((float(row["x"]), float(row["y"])), "nearest")
        assert found == pytest.approx(float(row["delay"]), abs=1e-4)
    (outline,) = json.loads((study.out / "maps/m3/outlines.geojson").read_text())["features"]
    area = float(table(study.out / "monitors.csv")[-1]["area"])
    assert shapely.shape(outline["geometry"]).area == pytest.approx(area, rel=0.03)
    assert outline["properties"]["rock"] == "softened"


@pytest.mark.parametrize("seed", range(6))
def test_a_grid_and_an_outline_lie_right_at_any_turn_and_either_hand(tmp_path, seed):
    xtgeo, shapely = require_module("xtgeo"), require_module("shapely.geometry")
    rng, grid = np.random.default_rng(seed), Grid(Lines(10, 2, 7), Lines(300, 4, 9))
    c, s = np.cos(angle := rng.uniform(0, 2 * np.pi)), np.sin(angle)
    matrix = np.array([[c, -s], [s, c]]) * [12.5 * (-1) ** seed, 5]
    geometry, values = AffineGeometry(np.array([5e5, 6e6]), matrix, grid), rng.normal(size=(7, 9))
    values[0, 1] = np.nan
    write_irap(tmp_path / "map.gri", geometry, values)
    x, y, z = xtgeo.surface_from_file(tmp_path / "map.gri").get_dataframe().to_numpy().T
    cells = grid.cells(*np.round(geometry.to_lines(x, y)).astype(int))
    assert (len(z), z) == (62, pytest.approx(values.ravel()[cells], abs=1e-6))
    ring = np.array([(i, j) for i in range(5) for j in range(2, 7) if (i, j) != (2, 4)]).T
    write_outlines(tmp_path / "o.geojson", geometry, [({}, ring)])
    (polygon,) = shapely.shape(
        json.loads((tmp_path / "o.geojson").read_text())["features"][0]["geometry"]
    ).geoms
    assert (polygon.exterior.is_ccw, [hole.is_ccw for hole in polygon.interiors]) == (True, [False])
    inside = [polygon.contains(shapely.Point(geometry.to_xy(10 + 2 * i, 316))) for i in range(7)]
    assert inside == [True, True, False, True, True, False, False]


LINE = Earth((1, 200, 200), seed=7)
ON_A_LINE = QUICK | {"window": {"top": 40, "base": 400}}


def gas(*patches):
    share = np.max([patch(LINE, (0, centre), radius) for centre, radius in patches], axis=0)
    return ChangedRock(LINE, [Layer(dome(LINE), 9, -0.12 * share)])


@pytest.mark.slow
def test_an_anomaly_keeps_its_number_as_it_grows_joins_and_splits(tmp_path):
    dates = (
        gas((0.7, 12)),
        gas((0.7, 14), (0.3, 24)),
        gas((0.5, 72)),
        gas((0.7, 14), (0.3, 24)),
    )
    base, *monitors = written(tmp_path, dates, noise=0.08)
    run = seisml.equalize(base, monitors, tmp_path / "out", **ON_A_LINE)
    found = [
        [
            (row["anomaly"], row["joined"], round((int(row["last_crossline"]) - 2001) / 50))
            for row in table(run.out / f"m{k}/anomalies.csv")
        ]
        for k in range(1, 5)
    ]
    assert found == [[("1", "", 3)], [("2", "", 2), ("1", "", 3)], [("1", "2", 3)], [("1", "", 3)]]


def test_a_poor_a_dead_and_a_short_monitor_do_not_stop_the_rest(tmp_path):
    rock = gas((0.3, 24))
    base, good, short = written(tmp_path, [rock, rock], noise=0.08)
    write_segy(short, cube(short)[:, :120])
    poor = write_segy(tmp_path / "poor.sgy", band_noise(np.random.default_rng(9), LINE.shape, 9))
    dead = write_segy(tmp_path / "dead.sgy", np.zeros(LINE.shape))
    run = seisml.equalize(base, [poor, good, dead, short], tmp_path / "out", **ON_A_LINE)
    rows = table(run.out / "monitors.csv")
    assert [(row["used"], row["anomalies"]) for row in rows[1:]] == [
        ("yes", "1"),
        ("no", ""),
        ("yes", "1"),
    ]
    assert "Left out: poor, dead." in run.metrics["verdict"]
    assert sum("is left out of the study" in text for text in run.metrics["warnings"]) == 2
    found = cube(run.out / "m2/time_shift.sgy") / 4
    assert rms(found - rock.delay[:, :120]) < 0.2 * rms(rock.delay[:, :120])


@pytest.mark.slow
def test_a_monitor_is_added_without_fitting_the_old_one_again(tmp_path, monkeypatch):
    base, *monitors = written(tmp_path, [gas((0.5, 15)), gas((0.5, 30))])
    settings = ON_A_LINE | {"stages": ["phase"], "preset": "default", "model": "wiener"}
    settings["change.epochs"] = 1
    monkeypatch.setattr("seisml.stages.change.detecting.has_enough_data", lambda *_: True)
    first = seisml.equalize(base, monitors[0], tmp_path / "first", **settings)
    fitted, fit = [], pipeline.fit_chain
    monkeypatch.setattr(
        pipeline, "fit_chain", lambda *given: fitted.append(given[2]) or fit(*given)
    )
    both = seisml.equalize(base, monitors, tmp_path / "both", earlier=first.out, **settings)
    assert fitted == [1]
    assert np.array_equal(cube(both.out / "m1/equalized.sgy"), first.read("equalized"))
    old, new = (
        seisml.load_model(r.out / "model.ckpt", n)
        for r, n in ((first, "change"), (both, "change_1"))
    )
    assert all((a == b).all() for a, b in zip(old.parameters(), new.parameters(), strict=True))
    with pytest.raises(InputError, match="List those first"):
        seisml.equalize(base, monitors[::-1], tmp_path / "x", earlier=first.out, **settings)
    with pytest.raises(InputError, match=r"was run with window\.base=400"):
        seisml.equalize(
            base,
            monitors,
            tmp_path / "y",
            earlier=first.out,
            **settings | {"window": {"top": 40, "base": 380}},
        )


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([2001], "dates has 1 entries, and monitor has 2"),
        ([2004, 2001], "2001 comes after 2004"),
        ([2004, "2004-01-01"], "is given twice"),
        ([2001, "spring"], "'spring' is no date"),
        ([2001, "2004-13"], "is no date"),
        ([1, 2], "1 is no date"),
    ],
)
def test_wrong_dates_are_refused_before_any_file_is_read(tmp_path, dates, message):
    with pytest.raises(InputError, match=message):
        seisml.equalize("no.sgy", ["such.sgy", "file.sgy"], tmp_path / "out", dates=dates)


def test_dates_become_decimal_years():
    assert years_of([1999, 2000.5, "2003", "2004-07-02"], 4) == [1999, 2000.5, 2003, 2004.5]


def test_any_volume_can_be_mapped_along_a_horizon(study, tmp_path):
    volume, horizon = study.out / "m3/velocity_change.sgy", study.out.parent / "top.txt"
    run = seisml.enhance(
        volume, tmp_path / "out", steps=[], horizon=horizon, around=8, progress=False
    )
    near = np.abs(np.arange(EARTH.shape[2]) - dome(EARTH)) <= 2
    expected = (cube(volume) * near).sum(axis=-1) / near.sum(axis=-1)
    assert column(run.out / "horizon/maps.csv", "mean_amplitude") == pytest.approx(
        expected, abs=1e-4
    )
    assert not list(run.out.glob("*.sgy"))
