"""Azimuths that differ as they do in the field, against the earth that they were made from."""

import numpy as np
import pytest
from helpers import rms, write_stacks
from scipy import ndimage

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.scores import true_snr_db
from seisml.synthetic.varied.canvas import unit

pytestmark = pytest.mark.usefixtures("without_figures")
SHAPE, INNER = (30, 36, 190), np.s_[3:-3, 3:-3, 15:-15]
# Only what is not a plane reflector says where an image lies.
TRUTH = unit(
    unit(Earth(SHAPE, seed=21).image()) + 0.5 * band_noise(np.random.default_rng(9), SHAPE, 9, 2)
)
NOISE = np.stack([band_noise(np.random.default_rng(k), SHAPE, 9, 1.5) for k in range(5)])


def stacked(stacks, folder, **settings):
    files = write_stacks(folder, np.asarray(stacks))
    return seisml.maz(
        files, folder / "out", preset="classical", progress=False, overwrite=True, **settings
    )


def snr(volume, truth=TRUTH):
    return true_snr_db(truth[INNER], volume[INNER])


def column(run, key):
    return [row[key] for row in run.metrics["inputs"]]


def shaped(volume, response):
    """`response` is a function of the frequency over the dominant one."""
    spectrum = np.fft.rfft(volume, 512) * response(9 * np.fft.rfftfreq(512))
    return np.fft.irfft(spectrum)[..., : volume.shape[-1]]


def amplitude(volume, truth, where=...):
    return np.vdot(truth[where], volume[where]) / np.vdot(truth[where], truth[where])


@pytest.fixture(scope="module")
def misplaced():
    i, j, t = np.indices(SHAPE)
    moves = [
        (0.9, 0.6 * np.sin(t / 60)),
        (-0.9 * i / 30, 1.0),
        (0.9 * i / 30 - 0.9, -1 - 0.6 * np.sin(t / 60)),
    ]
    images = [ndimage.map_coordinates(TRUTH, [i + u, j + v, t], mode="nearest") for u, v in moves]
    stacks = np.stack(images) + 0.2 * NOISE[:3]
    stacks[1, 10:13, 10:13] = stacks[2, :, :9, :30] = 0
    return stacks


def test_lateral_moves_are_removed_in_any_tiling(misplaced, tmp_path):
    run = stacked(misplaced, tmp_path)
    result, claimed = run.read("stack"), run.metrics["estimated_gain_db"]["best"]
    assert "lateral positions differed" in run.metrics["verdict"]
    assert column(run, "move_rms") == pytest.approx([1.0, 1.13, 1.4], abs=0.2)
    assert snr(result) > snr(TRUTH + 0.2 * NOISE[:3].mean(axis=0)) - 1.5
    assert claimed < snr(result) - snr(misplaced.sum(0) / np.count_nonzero(misplaced, axis=0)) + 1
    assert snr(result) > snr(stacked(misplaced, tmp_path, tie={"lateral": False}).read("stack")) + 3
    assert np.array_equal(stacked(misplaced, tmp_path, memory="12MB").read("stack"), result)


def test_one_azimuth_with_another_phase_and_gain_curve_does_not_set_the_result(tmp_path):
    stacks = TRUTH + 0.3 * NOISE[:4]
    stacks[2] = shaped(stacks[2], lambda _: np.exp(1.2j)) * 10 ** np.linspace(0.3, -0.4, 190)
    run = stacked(stacks, tmp_path)
    assert column(run, "phase") == pytest.approx([0, 0, 69, 0], abs=8)
    assert column(run, "gain_range_db") == pytest.approx([0, 0, 14, 0], abs=1.5)
    assert snr(run.read("stack")) > snr(TRUTH + 0.3 * NOISE[:4].mean(axis=0)) - 0.5
    for times in np.s_[..., 10:50], np.s_[..., 140:180]:
        assert amplitude(run.read("stack"), TRUTH, times) == pytest.approx(1, abs=0.07)


def test_one_azimuth_fills_the_notch_of_another(tmp_path):
    def notch(centre):
        return lambda f: 1 - 0.9 * np.exp(-(((f - centre) / 0.25) ** 2))

    stacks = [
        shaped(TRUTH, notch(f)) + 0.15 * noise for f, noise in zip((0.7, 1.3), NOISE, strict=False)
    ]
    run = stacked(stacks, tmp_path, denoise={"radius": 0})
    assert column(run, "wavelet") == ["matched"] * 2
    for centre in 0.7, 1.3:
        truth, result, mean = (
            shaped(volume, lambda f, centre=centre: abs(f - centre) < 0.1)
            for volume in (TRUTH, run.read("stack"), np.mean(stacks, axis=0))
        )
        assert amplitude(result, truth) > amplitude(mean, truth) + 0.1
        assert snr(result, truth) > snr(mean, truth) + 0.5


def test_a_deeper_mute_and_more_noise_are_not_taken_for_a_gain(tmp_path):
    decay = 10 ** np.linspace(0, -2, 190)
    stacks = decay * (TRUTH + np.reshape([0.3, 0.3, 2.5], (3, 1, 1, 1)) * NOISE[:3])
    stacks[1, ..., :70] = 0
    run = stacked(stacks, tmp_path)
    assert column(run, "factor") == column(run, "gain") == [1, 1, 1]
    assert amplitude(run.read("stack"), decay * TRUTH, np.s_[..., 75:]) == pytest.approx(
        1, abs=0.08
    )


@pytest.mark.parametrize(
    ("mixture", "named"),
    [
        ([[1, 0, 0, 0], [0.7, 0.7, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], "az0 and az1 share noise"),
        ([[1, 0, 0], [0, 1, 0], [0, 0.7, 0.7]], "az1 and az2 share noise"),
        ([[1, 0], [0, 1], [1, 0]], "az2 is a copy of az0"),
    ],
)
def test_inputs_that_share_noise_are_named_and_count_for_less(tmp_path, mixture, named):
    mixture = np.array(mixture)
    stacks = TRUTH + 0.5 * np.tensordot(mixture, NOISE[: mixture.shape[1]], 1)
    run = stacked(stacks, tmp_path, denoise={"radius": 0})
    assert [text.startswith(named) for text in run.metrics["warnings"]] == [True]
    assert run.metrics["tie"]["noise_correlations"] == pytest.approx(mixture @ mixture.T, abs=0.12)
    assert snr(run.read("stack")) > snr(stacks.mean(axis=0))
    claimed = run.metrics["estimated_snr_db"]["plain"]
    assert claimed == pytest.approx(snr(stacks.mean(axis=0)), abs=0.7), "it passed for signal"


def test_a_bad_azimuth_of_the_same_rms_is_not_taken_for_shared_noise(tmp_path):
    spiky = TRUTH * (1 + 3 * (np.arange(190) % 45 < 8))
    stacks = unit(spiky) * np.reshape([1, 1, 0.6], (3, 1, 1, 1))
    stacks += np.reshape([0.4, 0.4, 0.9], (3, 1, 1, 1)) * NOISE[:3]
    run = stacked(stacks, tmp_path)
    assert np.array_equal(run.metrics["tie"]["noise_correlations"], np.eye(3))
    assert column(run, "mean_weight")[2] < 0.15


def test_reversed_polarity_is_named_in_a_narrow_band(tmp_path):
    stacks = shaped(TRUTH + 0.5 * NOISE[:3], lambda f: np.exp(-(((f - 1) / 0.2) ** 2)))
    stacks[1] *= -1
    with pytest.raises(seisml.InputError, match=r"az1.sgy: its polarity .*=\[1,-1,1\]"):
        stacked(stacks, tmp_path)


@pytest.mark.parametrize("fallback", ["weighted", "plain"])
def test_a_stack_that_loses_falls_back_and_says_so_first(tmp_path, monkeypatch, fallback):
    stacks = (TRUTH + np.reshape([0.2, 0.4, 0.8], (3, 1, 1, 1)) * NOISE[:3])[:12, :14]
    settings = {"align": {"passes": 0}}
    expected = stacked(stacks, tmp_path, denoise={"radius": 0}, **settings).read("stack")
    monkeypatch.setattr("seisml.stages.refinement.judge_result", lambda *_: fallback)
    run = stacked(stacks, tmp_path, **settings)
    assert "lost to a plain mean" in run.metrics["verdict"].split(".")[0]
    expected = stacks.mean(axis=0) if fallback == "plain" else expected
    assert rms(run.read("stack") - expected) < 1e-5


def test_a_polarity_that_noise_leaves_in_doubt_gets_a_warning_and_no_refusal(tmp_path):
    run = stacked(
        [sign * TRUTH + 2.2 * n for sign, n in zip((1, 1, -1), NOISE, strict=False)], tmp_path
    )
    assert any("az2" in text and "polarity" in text for text in run.metrics["warnings"])


def test_a_steep_gain_curve_puts_no_trend_on_azimuths_of_other_levels(tmp_path):
    gains = [0.8, 1, 1.25, 10 ** np.linspace(-0.4, 0.4, SHAPE[2])]
    run = stacked([g * (TRUTH + 0.3 * n) for g, n in zip(gains, NOISE, strict=False)], tmp_path)
    assert column(run, "gain_range_db") == pytest.approx([0, 0, 0, 16], abs=1.5)


def test_screening_tells_files_of_one_name_apart(tmp_path):
    stacks = (TRUTH + 0.3 * NOISE[:3]).astype(np.float32)
    stacks[1, 5, 6, 70] = 400
    volumes = [seisml.as_volume(stack, 4.0) for stack in stacks]
    run = seisml.maz(volumes, tmp_path, preset="classical", progress=False)
    assert f"1 wild sample in {column(run, 'name')[1]}." in run.metrics["warnings"][0]


def dipping_noise(number):
    """Each azimuth's noise fills the whole survey at one dip, so no place is free of it."""
    i, j, t = np.indices(SHAPE)
    along = np.cos(number * np.pi / 4) * i + np.sin(number * np.pi / 4) * j
    series = band_noise(np.random.default_rng(number), (1, 1, 600), 9)[0, 0]
    return ndimage.map_coordinates(series, [200 + t + 2.2 * along])


def test_noise_of_one_dip_in_each_azimuth_is_weighed_out_in_any_tiling(tmp_path, monkeypatch):
    stacks = np.stack([TRUTH + 0.15 * NOISE[k] + 0.6 * dipping_noise(k) for k in range(4)])
    stacks[1, 10:13, 10:13] = stacks[2, :, :9, :30] = 0
    run = stacked(stacks, tmp_path)
    result = run.read("stack")
    assert run.metrics["weights_by_dip"]["used"]
    assert stacked(stacks, tmp_path, memory="12MB").read("stack") == pytest.approx(result, abs=1e-5)
    monkeypatch.setattr("seisml.stages.validation._BY_DIP_DB", np.inf)
    assert snr(result) > snr(stacked(stacks, tmp_path).read("stack")) + 1


def test_even_noise_gets_no_weights_by_dip(tmp_path):
    assert not stacked(TRUTH + 0.5 * NOISE[:4], tmp_path).metrics["weights_by_dip"]["used"]
