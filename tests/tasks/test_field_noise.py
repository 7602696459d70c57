"""Stacking and denoising in noise like that of field data, and on awkward inputs."""

import numpy as np
import pytest
import torch
from helpers import QUICK, rms, write_stacks
from numpy.testing import assert_allclose

import seisml
from seisml.models.learned_stack import LearnedStack
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.scores import true_snr_db
from seisml.synthetic.varied.canvas import Canvas, unit
from seisml.synthetic.varied.surveys import FIELD_DAMAGE, damaged

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH = Earth((38, 44, 130), seed=11)
TRUTH = unit(EARTH.image())
BARE = {"progress": False, "segments": False, "median": {"radius": 0}}


def azimuth(number):
    """Nothing here comes from the generator that the network was trained on."""
    rng, (i, j, t) = np.random.default_rng(number), np.indices(TRUTH.shape)
    centre, bearing = rng.uniform(0.1, 0.9, 3) * TRUTH.shape, number * np.pi / 4
    shadow = np.exp(
        -((np.hypot(i - centre[0], j - centre[1]) / 14) ** 2) - ((t - centre[2]) / 45) ** 2
    )
    stripes = 0.25 * np.sin(1.1 * (j * np.cos(bearing) - i * np.sin(bearing)))
    image = EARTH.image(0.8 * np.sin(2 * bearing + i / 20 + t / 60)) / rms(EARTH.image())
    noise = band_noise(rng, TRUTH.shape, 9, 2.5)
    return image * (1 - 0.6 * shadow) * (1 + stripes) + 0.4 * (1 + 2.5 * shadow) * noise


STACKS = np.stack([azimuth(number) for number in range(4)]).astype(np.float32)


class Harmful(LearnedStack):
    """Takes out part of the geology."""

    def __init__(self, period, radius):
        super().__init__(period, radius)
        self.network = type(
            "Parts", (torch.nn.Module,), {"forward": lambda _, cells: 3 * cells.parts[:, 1]}
        )()


@pytest.fixture(scope="module")
def runs(tmp_path_factory, without_figures):
    folder = tmp_path_factory.mktemp("field")
    files = write_stacks(folder, STACKS)
    own = {
        "default": BARE,
        "classical": {"progress": False},
        "published": {"gain.power": 0, **QUICK},
    }
    return {name: seisml.maz(files, folder / name, preset=name, **own[name]) for name in own}


def gain(result):
    return true_snr_db(TRUTH, result.read("stack")) - true_snr_db(TRUTH, STACKS.mean(axis=0))


def test_each_preset_beats_the_one_before_in_migrated_noise(runs):
    assert gain(runs["classical"]) > gain(runs["published"]) + 1.5
    assert gain(runs["default"]) > gain(runs["classical"]) + 0.5
    assert runs["default"].metrics["noise_length"] > 7
    assert not {"segments.sgy", "checkpoints/uvq.ckpt"} & set(runs["classical"].metrics["files"])


def test_the_classical_stack_gains_3_db_on_the_usual_damage(tmp_path):
    stacks = damaged(Canvas.like(np.random.default_rng(2), TRUTH), TRUTH, 4, FIELD_DAMAGE)
    result = seisml.maz(
        write_stacks(tmp_path, stacks), tmp_path / "out", preset="classical", **BARE
    )
    assert true_snr_db(TRUTH, result.read("stack")) > true_snr_db(TRUTH, stacks.mean(axis=0)) + 3


@pytest.mark.parametrize("preset", ["default", "classical"])
def test_the_estimated_gain_is_honest(runs, preset):
    metrics = runs[preset].metrics
    snr, claimed = metrics["estimated_snr_db"], metrics["estimated_gain_db"]
    assert list(snr) == ["plain", "aligned", "weighted", "denoised"]
    assert claimed["best"] == pytest.approx(snr["denoised"] - snr["plain"])
    assert -2 < claimed["best"] - gain(runs[preset]) < 1
    assert claimed["low"] < gain(runs[preset]) < claimed["high"] + 0.5
    assert claimed["network"] == pytest.approx(
        gain(runs[preset]) - gain(runs["classical"]), abs=0.8
    )


def test_azimuths_that_agree_are_left_as_they_are(runs):
    metrics = runs["default"].metrics
    assert not metrics["tie"]["moved_sideways"]
    assert metrics["network"]["sideways_share"] == metrics["tie"]["sideways_share"] < 0.01
    assert np.array_equal(metrics["tie"]["noise_correlations"], np.eye(4))
    assert {(row["gain"], row["phase"], row["wavelet"]) for row in metrics["inputs"]} == {
        (1, 0, "kept")
    }


def test_the_published_estimate_is_called_a_bound_in_continuous_noise(runs):
    metrics = runs["published"].metrics
    assert "at best" in metrics["verdict"]
    assert any("noise is continuous" in text for text in metrics["warnings"])


def test_infer_applies_the_adapted_network_that_load_model_gives(runs, tmp_path):
    checkpoint = runs["default"].out / "model.ckpt"
    again = seisml.infer(checkpoint, tmp_path, progress=False)
    assert np.array_equal(again.read("stack"), runs["default"].read("stack"))
    assert again.metrics["network"]["adapted"]
    adapted, shipped = (
        own.network.own_in.weight
        for own in (seisml.load_model(checkpoint, "stack"), LearnedStack(9))
    )
    assert 0 < rms((adapted - shipped).detach()) < rms(shipped.detach())


def test_a_network_that_does_harm_is_not_applied_and_the_report_says_so(runs, tmp_path):
    own = {"_target_": f"{__name__}.Harmful", "epochs": 0}
    files = sorted(runs["default"].out.parent.glob("az*.sgy"))
    result = seisml.maz(files, tmp_path, network=own, **BARE)
    assert gain(result) > gain(runs["classical"]) - 0.05
    assert any("helped little" in text for text in result.metrics["warnings"])


def test_a_stack_of_pure_noise_gets_no_weight_and_no_credit(tmp_path):
    rng, truth = np.random.default_rng(0), TRUTH[:20, :24]
    good = [truth + 0.3 * band_noise(rng, truth.shape, 9, 2) for _ in range(2)]
    stacks = np.stack([*good, band_noise(rng, truth.shape, 9, 2)])
    result = seisml.maz(write_stacks(tmp_path, stacks), tmp_path / "out", **BARE)
    snr = true_snr_db(truth, result.read("stack"))
    assert snr > true_snr_db(truth, np.mean(good, axis=0)) - 0.5
    assert result.metrics["inputs"][2]["mean_weight"] < 0.08
    assert (
        result.metrics["estimated_gain_db"]["best"] < snr - true_snr_db(truth, stacks.mean(0)) + 1
    )
    assert any("hardly resembles" in text for text in result.metrics["warnings"])


@pytest.mark.parametrize(
    ("shape", "size"), [((3, 2, 40), 1e-9), ((1, 1, 130), 1e9), ((1, 9, 9), 1)]
)
def test_a_tiny_survey_of_any_amplitude_is_no_worse_than_its_mean(tmp_path, shape, size):
    truth = TRUTH[: shape[0], : shape[1], : shape[2]]
    stacks = truth + 0.3 * np.random.default_rng(0).normal(size=(3, *shape))
    result = seisml.maz(write_stacks(tmp_path, size * stacks), tmp_path / "out", **BARE)
    assert rms(result.read("stack") / size - truth) < 1.15 * rms(stacks.mean(axis=0) - truth)


def denoised(volume, folder, **settings):
    given = [seisml.as_volume(volume, interval=4.0)]
    return seisml.enhance(given, folder, steps=["denoise"], progress=False, **settings)


def test_denoise_beats_the_other_filters_keeps_faults_and_infers(tmp_path):
    noisy = TRUTH + 0.8 * band_noise(np.random.default_rng(0), TRUTH.shape, 9)
    noisy[:5, :7] = noisy[20:, :, :15] = 0
    live, fault = noisy != 0, (EARTH.fault_distance < 1.5) & (noisy != 0)
    learned = denoised(noisy, tmp_path / "learned")
    result, classical = (
        learned.read("enhanced"),
        denoised(noisy, tmp_path / "c", preset="classical"),
    )
    median = seisml.enhance([seisml.as_volume(noisy)], tmp_path / "m", progress=False)
    for where, lead in ((live, 0.5), (fault, 0.2)):
        rivals = (
            true_snr_db(TRUTH[where], own.read("enhanced")[where]) for own in (classical, median)
        )
        assert true_snr_db(TRUTH[where], result[where]) > max(rivals) + lead
    assert np.array_equal(result != 0, live)
    assert not (classical.out / "model.ckpt").exists()
    again = seisml.infer(
        learned.out / "model.ckpt",
        tmp_path / "again",
        inputs=[seisml.as_volume(noisy)],
        memory="20MB",
    )
    assert_allclose(again.read("enhanced"), result, atol=1e-4)


@pytest.mark.slow
def test_denoise_leaves_a_clean_volume_alone(tmp_path):
    assert true_snr_db(TRUTH, denoised(TRUTH, tmp_path).read("enhanced")) > 25
