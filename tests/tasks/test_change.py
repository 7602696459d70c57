"""The 4D change, its probability and its anomalies, on a line with known changes."""

import csv

import numpy as np
import pytest
from helpers import cube, rms, tensor
from scipy import ndimage

import seisml
from seisml.ops.bodies import body_numbers, chance_of_being_real, find_runs
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import true_snr_db

pytestmark = [pytest.mark.usefixtures("without_figures"), pytest.mark.whole_calibration]
SHAPE = (1, 300, 420)
IMAGE, (_, J, T) = Earth(SHAPE, seed=4).image(), np.indices(SHAPE)
DEEP = np.s_[..., 270:410]
WEAK = 1.1 * np.exp(-(((J - 80) / 30) ** 4)) * ricker(T - 300 - 0.05 * (J - 80), 9)
STRONG = -12 * np.exp(-(((J - 220) / 15) ** 4)) * ricker(T - 360.0, 9)


def noisy(seed, growth=1.0):
    noise = 0.25 * band_noise(np.random.default_rng(seed), SHAPE, 9, 0.8)
    return IMAGE + noise * (1 + (growth - 1) * np.clip((T - 250) / 60, 0, 1))


def detected(folder, base, monitor, **settings):
    folder.mkdir(exist_ok=True)
    files = [write_segy(folder / f"{n}.sgy", v) for n, v in (("b", base), ("m", monitor))]
    settings = {"window": {"top": 40, "base": 1000}, "stages": [], "model": "wiener"} | settings
    return seisml.equalize(*files, folder / "out", progress=False, **settings)


def anomalies(run):
    with (run.out / "anomalies.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def runs(tmp_path_factory, without_figures):
    folder, pair = tmp_path_factory.mktemp("change"), (noisy(0), noisy(1) + WEAK + STRONG)
    return {own: detected(folder / own, *pair, preset=own) for own in ("default", "classical")}


@pytest.mark.parametrize("preset", ["default", "classical"])
def test_a_weak_change_is_found_and_a_strong_one_comes_through_whole(runs, preset):
    run, left = runs[preset], np.s_[:, :150, 270:410]
    change, difference = run.read("change"), run.read("difference")
    blurs = (ndimage.gaussian_filter1d(difference, width, 1)[left] for width in (2, 4, 8, 12))
    assert (
        true_snr_db(WEAK[left], change[left])
        > max(true_snr_db(WEAK[left], own) for own in blurs) + 2
    )
    assert np.vdot(WEAK, change) / np.vdot(WEAK, WEAK) == pytest.approx(0.92, abs=0.22)
    assert np.vdot(STRONG, change) / np.vdot(STRONG, STRONG) == pytest.approx(1, abs=0.03)
    probability = run.read("change_probability")
    assert np.mean(probability[WEAK > 0.55] > 0.5) > 0.8
    assert np.mean(probability[ndimage.maximum_filter(abs(WEAK + STRONG), 13) < 0.02] > 0.5) < 0.01
    assert run.metrics["matched"]["m"]["change"]["method"] == preset.replace("default", "learned")
    assert ("checkpoints/change.ckpt" in run.metrics["files"]) == (preset == "default")


def test_the_anomalies_are_listed_where_they_are(runs):
    found = sorted(anomalies(runs["default"]), key=lambda row: int(row["crossline"]))
    assert [row["polarity"] for row in found] == ["positive", "negative"]
    for row, (trace, sample) in zip(found, ((80, 300), (220, 360)), strict=True):
        assert int(row["crossline"]) - 2001 == pytest.approx(trace, abs=6)
        assert (
            4 * sample - 68 < float(row["top"]) < 4 * sample < float(row["base"]) < 4 * sample + 60
        )
    assert runs["default"].metrics["verdict"].startswith("2 anomalies stand out")


def test_the_probability_is_tested_on_kinds_left_out_of_training_and_a_miss_is_said(runs):
    metrics = runs["default"].metrics
    tested = metrics["matched"]["m"]["change"]["calibration"]
    assert np.all(np.diff([own["changed"] for own in tested]) > 0.05)
    off = max(abs(own["probability"] - own["changed"]) for own in tested)
    assert (len(tested), off < 0.2) == (5, True)
    assert any("is off in its test" in text for text in metrics["warnings"]) == (off > 0.1)


@pytest.mark.slow
def test_infer_in_small_tiles_gives_the_same_change(runs, tmp_path):
    first = runs["default"]
    again = seisml.infer(first.out / "model.ckpt", tmp_path, memory="1MB", progress=False)
    for name in ("change", "change_probability"):
        assert again.read(name) == pytest.approx(first.read(name), abs=2e-3)
    assert anomalies(again) == anomalies(first)
    assert seisml.load_model(first.out / "model.ckpt", "change").bank.is_line


def test_growing_noise_holes_and_mutes_raise_no_anomaly(runs, tmp_path):
    base, monitor = noisy(2, growth=2), noisy(3, growth=2)
    base[:, 100:112] = monitor[:, 200:203] = monitor[:, 240:, :290] = 0
    files = {
        n: write_segy(tmp_path / f"{n[0]}.sgy", v)
        for n, v in (("base", base), ("monitor", monitor))
    }
    run = seisml.infer(runs["default"].out / "model.ckpt", tmp_path / "o", progress=False, **files)
    assert not anomalies(run)
    assert rms(run.read("change")[DEEP]) < 0.3 * rms(run.read("difference")[DEEP])
    assert not run.read("change_probability")[(base == 0) | (monitor == 0)].any()


def test_two_copies_show_no_change_and_a_small_window_falls_back_with_a_warning(tmp_path):
    small = noisy(0)[:, :30]
    run = detected(tmp_path, small, small)
    assert not anomalies(run)
    assert not cube(run.out / "change.sgy").any()
    assert run.metrics["matched"]["m"]["change"]["method"] == "classical"
    assert any("too small to learn" in text for text in run.metrics["warnings"])


@pytest.mark.parametrize("seed", range(5))
def test_bodies_are_those_that_scipy_labels(seed):
    rng = np.random.default_rng(seed)
    probability = ndimage.uniform_filter(rng.random((7, 9, 30)), 2)
    probability = probability * rng.uniform(0.75, 1)
    runs = find_runs(tensor(probability), tensor(rng.normal(size=probability.shape)), (0, 0))
    labels, count = ndimage.label(probability > 0.5)
    theirs, ours = labels[runs["inline"], runs["crossline"], runs["first"]], body_numbers(runs)
    assert len(set(zip(ours, theirs, strict=True))) == count == len(set(ours))
    assert (runs["stop"] - runs["first"]).sum() == np.count_nonzero(labels)


def test_a_body_like_those_of_noise_is_seldom_taken_for_real():
    rng = np.random.default_rng(0)
    searches = (rng.exponential(size=120) ** 2 for _ in range(300))
    fooled = [chance_of_being_real(own[40:], own[:40], 2, 1).max() > 0.9 for own in searches]
    assert np.mean(fooled) < 0.2
    assert chance_of_being_real(np.array([400.0]), rng.exponential(size=40) ** 2, 2, 1) > 0.99
