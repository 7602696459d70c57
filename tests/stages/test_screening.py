"""What screening finds, and what it must leave alone."""

import csv

import numpy as np
import pytest
from helpers import rms

import seisml
from seisml.ops.extrapolation import GapFiller
from seisml.ops.screening import clipped_share
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.files import write_segy

pytestmark = pytest.mark.usefixtures("without_figures")
SHAPE = (30, 36, 150)
I, J, T = np.indices(SHAPE)  # noqa: E741
IMAGE = Earth(SHAPE, seed=7).image()
IMAGE = (IMAGE / rms(IMAGE) + 0.2 * band_noise(np.random.default_rng(0), SHAPE, 9)).astype("f4")


def screened(volume, folder, **settings):
    """The volume as every task reads it, and the rows of the table."""
    given = [seisml.as_volume(volume, 4.0)]
    run = seisml.apply(lambda block: block, given, folder, screen=True, progress=False, **settings)
    table = run.out / "screened.csv"
    rows = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
    return run.read("output"), rows


def loud(where, level):
    volume = IMAGE.copy()
    volume[where] = level * np.random.default_rng(1).normal(size=volume[where].shape)
    return volume


@pytest.mark.parametrize(
    ("where", "size"),
    [((9, 9, 70), 40), ((0, 0, 33), 1e25), ((29, 5, 149), -1e4), (np.s_[:, :, 60], 1e3)],
)
def test_a_wild_sample_is_restored_from_its_trace(tmp_path, where, size):
    volume = IMAGE.copy()
    volume[where] = size
    result, rows = screened(volume, tmp_path)
    assert {row["kind"] for row in rows} == {"wild samples"}
    assert len(rows) == np.size(IMAGE[where])
    is_last = where == (29, 5, 149)  # it cannot be told from a mute, and becomes one
    assert result[where] == 0 if is_last else rms(result[where] - IMAGE[where]) < 0.1
    result[where] = IMAGE[where]
    assert np.array_equal(result, IMAGE)


@pytest.mark.parametrize(
    ("where", "level", "kind"),
    [
        (np.s_[9, 9], 300, "bad trace"),
        (np.s_[9, 9], 6, "bad trace"),
        (np.s_[12], 50, "loud swath"),
        (np.s_[:, 10:17], 8, "loud swath"),
        (np.s_[:4], 1e12, "loud swath"),
        (np.s_[5:10, 5:10], 20, "loud swath"),
    ],
)
def test_bad_traces_are_dead_and_listed_in_any_tiling(tmp_path, where, level, kind):
    expected = IMAGE.copy()
    expected[where] = 0
    result, rows = screened(loud(where, level), tmp_path / "whole")
    assert np.array_equal(result, expected)
    assert [(row["kind"], int(row["traces"])) for row in rows] == [(kind, IMAGE[where].size // 150)]
    tiled, again = screened(loud(where, level), tmp_path / "tiled", memory="1MB")
    assert np.array_equal(tiled, expected)
    assert [row | {"input": ""} for row in again] == [row | {"input": ""} for row in rows]


def test_a_burst_goes_and_the_rest_of_its_trace_stays(tmp_path):
    result, rows = screened(loud(np.s_[9, 9, 60:72], 500), tmp_path)
    assert [(row["top"], row["base"]) for row in rows] == [("240.0", "284.0")]
    assert rms(result[9, 9, 60:72] - IMAGE[9, 9, 60:72]) < rms(IMAGE[9, 9, 60:72])
    assert np.array_equal(np.delete(result, range(60, 72), 2), np.delete(IMAGE, range(60, 72), 2))


def test_a_sample_is_judged_by_the_level_at_its_own_time(tmp_path):
    volume = IMAGE * 10 ** (-T / 75)
    volume[9, 9, 140] = 0.5  # less than an ordinary sample at the top
    assert [row["top"] for row in screened(volume, tmp_path)[1]] == ["560.0"]


SOUND = {
    "a small bright spot": IMAGE
    + 50 * ricker(T - 70, 9) * np.exp(-((I - 9) ** 2 + (J - 9) ** 2) / 4),
    "a bright box": IMAGE + 50 * ricker(T - 70, 9) * (abs(I - 9) < 4) * (abs(J - 9) < 4),
    "a steep seabed": IMAGE * np.where(T > 4 * J, 1, 1e-3) + 30 * ricker(T - 4 * J - 3, 5),
    "a ragged mute": IMAGE * ((I * 7 + J * 13) % 60 < T),
    "events in silence": ricker(T - 20 - 3 * I, 9)
    + ricker(T - 90 - J, 9) * np.exp(-((I / 4) ** 4)),
    "a bright dome": IMAGE * (1 + 8 * np.exp(-((I - 15) ** 2 + (J - 18) ** 2) / 40)),
    "two halves of other gain": IMAGE * (1 + 9 * (J > 19)),
    "a fault likelihood": 0.02 + 0.9 * (J % 8 == 3) + 0.01 * abs(IMAGE),
}


@pytest.mark.parametrize("name", SOUND)
def test_what_is_real_passes_untouched(tmp_path, name):
    result, rows = screened(SOUND[name], tmp_path)
    assert not rows
    assert np.array_equal(result, SOUND[name].astype("f4"))


def test_a_gather_is_screened_along_its_offsets(tmp_path):
    gather, offsets = IMAGE[:1, None, :20].copy(), list(range(100, 2100, 100))
    gather[0, 0, 7] *= 100
    file = write_segy(tmp_path / "gather.sgy", gather, offsets=offsets)
    run = seisml.enhance([file], tmp_path / "out", steps=["stack"], progress=False)
    assert run.read("enhanced")[0, 0] == pytest.approx(
        np.delete(gather[0, 0], 7, axis=0).mean(axis=0), abs=1e-5
    )
    assert ",bad trace,1,1001,1001,2001,2001,800.0," in (run.out / "screened.csv").read_text()


def test_other_azimuths_fill_in_and_one_setting_turns_it_off(tmp_path):
    stacks = [loud(np.s_[9, 9, 60:72], 500), IMAGE, IMAGE * (I != 20)]
    inputs = [write_segy(tmp_path / f"<b>{k}.sgy", stack) for k, stack in enumerate(stacks)]
    settings = {"preset": "classical", "progress": False, "align": {"passes": 0}, "save": ["plain"]}
    run = seisml.maz(inputs, tmp_path / "on", **settings)
    assert run.read("stack_plain") == pytest.approx(IMAGE, abs=1e-5)
    assert run.metrics["screened"] == {"wild_samples": 0, "bad_traces": 1}
    assert "Screening found 1 bad trace in <b>0.sgy" in run.metrics["warnings"][0]
    assert "<td>&lt;b&gt;0.sgy</td><td>bad trace</td><td>1010</td>" in run.report.read_text()
    run = seisml.maz(inputs, tmp_path / "off", screen=False, **settings)
    assert np.abs(run.read("stack_plain")).max() > 50


def test_clipping_is_measured_and_named(tmp_path):
    limit = np.quantile(np.abs(IMAGE), 0.99)
    assert clipped_share(IMAGE) == 0
    assert clipped_share(IMAGE.clip(-limit, limit)) == pytest.approx(0.01, rel=0.01)
    file = write_segy(tmp_path / "a.sgy", IMAGE.clip(-limit, limit))
    run = seisml.enhance([file], tmp_path / "out", progress=False)
    assert run.metrics["warnings"][0].startswith("a.sgy is clipped")


def test_a_gap_in_a_sine_is_filled_exactly():
    traces = np.sin(0.6 * np.arange(200) + np.arange(30)[:, None])
    damaged = traces.copy()
    damaged[3, 50:53] = damaged[4, 0] = 1e9
    GapFiller.of(traces).fill(damaged, np.array([[3, 50, 53], [4, 0, 1]]))
    assert damaged[3] == pytest.approx(traces[3], abs=0.02)
    assert damaged[4, 0] == 0
