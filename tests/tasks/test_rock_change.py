"""What `equalize` says of the rock, on surveys whose true change is known."""

import csv

import numpy as np
import pytest
from helpers import rms

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import ricker
from seisml.synthetic.files import write_segy
from seisml.synthetic.monitoring import ChangedRock, Layer, dome, patch
from seisml.synthetic.timelapse import reshaped

pytestmark = [pytest.mark.usefixtures("without_figures"), pytest.mark.whole_calibration]
EARTH = Earth((1, 200, 260), seed=5)
TOP, T = dome(EARTH), np.arange(260)
LEFT, RIGHT = patch(EARTH, (0, 0.25), 30), patch(EARTH, (0, 0.75), 24)
TWO = ChangedRock(EARTH, [Layer(TOP, 10, -0.12 * LEFT + 0.07 * RIGHT)])
WINDOW = {"top": 160, "base": 560}


def surveys(rock, noise=0.1):
    rng = np.random.default_rng(1)
    return ChangedRock(EARTH).survey(rng, noise, 0.02), rock.survey(rng, noise, 0.02)


def measured(folder, base, monitor, **settings):
    folder.mkdir(exist_ok=True)
    files = [write_segy(folder / f"{n}.sgy", v) for n, v in (("b", base), ("m", monitor))]
    usual = {"window": WINDOW, "stages": [], "preset": "classical", "save": ["time_strain"]}
    return seisml.equalize(*files, folder / "out", progress=False, **usual | settings)


def anomalies(run):
    with (run.out / "anomalies.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def decibels(truth, found):
    return 20 * np.log10(rms(truth) / rms(found - truth))


@pytest.fixture(scope="module")
def two(tmp_path_factory, without_figures):
    return measured(tmp_path_factory.mktemp("two"), *surveys(TWO))


def test_the_velocity_the_delay_and_the_change_are_recovered_and_agree(two):
    velocity, delay = two.read("velocity_change") / 100, two.read("time_shift") / 4
    assert decibels(TWO.velocity, velocity) > 9
    assert decibels(TWO.delay, delay) > 15
    assert decibels(TWO.change, two.read("change")) > 10
    assert np.diff(delay) == pytest.approx(-velocity[..., 1:], abs=1e-5)
    assert two.read("time_strain") == pytest.approx(-velocity, abs=1e-6)


def test_each_anomaly_says_what_its_rock_has_done(two):
    gas, water = anomalies(two)
    assert (gas["rock"], water["rock"]) == ("softened", "hardened")
    assert [float(row["velocity_change"]) for row in (gas, water)] == pytest.approx([-12, 7], 0.25)
    assert [float(row["delay"]) for row in (gas, water)] == pytest.approx([4.8, -2.8], 0.2)
    assert "has softened" in two.metrics["verdict"]
    assert not [text for text in two.metrics["warnings"] if "stretched" in text]


def test_rock_that_is_only_late_has_not_changed_unless_that_is_asked_for(two, tmp_path):
    late = (LEFT > 0.9) & (T > TOP + 30) & (T < 245)
    assert np.mean(two.read("change_probability")[late] > 0.5) < 0.02
    old = measured(tmp_path, *surveys(TWO), change={"remove_delay": False})
    assert np.mean(old.read("change_probability")[late] > 0.5) > 0.7


def test_swapping_the_surveys_negates_the_result(two, tmp_path):
    swapped = measured(tmp_path, *surveys(TWO)[::-1])
    assert decibels(two.read("time_shift"), -swapped.read("time_shift")) > 14
    assert [row["rock"] for row in anomalies(swapped)] == ["hardened", "softened"]


def test_the_reservoir_comes_first_and_the_rest_is_marked(tmp_path):
    rock = ChangedRock(EARTH, [Layer(TOP, 10, 0.07 * RIGHT), Layer(TOP + 45, 10, -0.15 * LEFT)])
    run = measured(tmp_path, *surveys(rock), reservoir={"top": 660, "base": 760})
    found = [(row["rock"], row["in_reservoir"]) for row in anomalies(run)]
    assert found == [("hardened", "yes"), ("softened", "no")]


@pytest.mark.parametrize("degrees", [90, 180])
def test_the_wavelets_phase_is_found(tmp_path, degrees):
    turned = (reshaped(volume, np.radians(degrees), 0) for volume in surveys(TWO))
    run = measured(tmp_path, *turned, change={"method": "none"})
    assert run.metrics["inversion"]["phase"] == degrees
    assert decibels(TWO.velocity, run.read("velocity_change") / 100) > 8


def test_a_change_of_density_is_found_and_delays_nothing(tmp_path):
    rock = ChangedRock(EARTH, [Layer(TOP, 10, 0.08 * RIGHT, -0.1 * LEFT)])
    run = measured(tmp_path, *surveys(rock))
    assert sorted(row["rock"] for row in anomalies(run)) == ["hardened", "undetermined"]
    assert rms(run.read("time_shift")[:, 30:70, 220:] / 4) < 0.1
    assert decibels(rock.change, run.read("change")) > 9


def test_stacked_thin_layers_are_told_apart(tmp_path):
    rock = ChangedRock(EARTH, [Layer(TOP + gap, 3, -0.16 * LEFT) for gap in (0, 14, 30)])
    run = measured(tmp_path, *surveys(rock), change={"method": "none"})
    # A bright reflector runs through these layers, and takes up part of their change.
    assert decibels(rock.velocity, run.read("velocity_change") / 100) > 4


def test_a_bright_seabed_and_decay_hide_nothing_and_add_nothing(tmp_path):
    rng, decay = np.random.default_rng(2), 10 ** (-1.5 * T / 260)
    gains = 1 + 0.08 * np.sin(np.arange(200)[:, None] / 5 + rng.uniform(0, 6, (2, 1, 1, 1)))
    pair = (
        decay * (v + 9 * gain * ricker(T - 20, 9))
        for v, gain in zip(surveys(TWO), gains, strict=True)
    )
    run = measured(tmp_path, *pair)
    assert [row["rock"] for row in anomalies(run)] == ["softened", "hardened"]
    assert np.mean(run.read("change_probability")[..., 15:26] > 0.5) < 0.02


@pytest.mark.slow
def test_matched_surveys_are_measured_whole_and_a_fitted_window_warns_of_their_stretch(tmp_path):
    bowl = np.exp(-(((np.arange(200)[:, None] - 100) / 50) ** 2))
    rock = ChangedRock(EARTH, [Layer(20, 150, -0.008 * bowl), Layer(175, 10, 0.08 * bowl)])
    base, monitor = surveys(rock)
    run = measured(tmp_path / "whole", base, monitor, window={})
    assert run.read("equalized") == pytest.approx(monitor, abs=1e-5)
    assert decibels(rock.delay, run.read("time_shift") / 4) > 14
    assert not [text for text in run.metrics["warnings"] if "stretched" in text]
    fitted = measured(tmp_path / "fitted", base, monitor, change={"method": "none"})
    assert any("stretched or shrunk" in text for text in fitted.metrics["warnings"])


def test_surveys_that_are_not_matched_are_not_measured_in_silence(tmp_path):
    base, monitor = surveys(TWO)
    run = measured(tmp_path, base, 3 * monitor, window={}, change={"method": "none"})
    assert any("Nothing was matched" in text for text in run.metrics["warnings"])


def test_surveys_that_hardly_resemble_each_other_claim_no_change(tmp_path):
    base, monitor = surveys(TWO, noise=2.5)
    monitor[:, 10:20, 180:220] *= 4
    metrics = measured(tmp_path, base, monitor).metrics
    assert "cannot show a change" in metrics["verdict"]
    assert "inversion" not in metrics


@pytest.mark.slow
def test_blocks_leave_no_seam_and_memory_changes_nothing(two, tmp_path, monkeypatch):
    small = measured(tmp_path / "small", *surveys(TWO), memory="1MB")
    assert small.read("velocity_change") == pytest.approx(two.read("velocity_change"), abs=0.02)
    monkeypatch.setattr("seisml.stages.change.inverting._LINE_SIDES", (32, 32))
    cut = measured(tmp_path / "cut", *surveys(TWO), change={"method": "none"})
    assert decibels(two.read("velocity_change"), cut.read("velocity_change")) > 15
