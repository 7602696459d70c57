"""What the multi-azimuth stack achieves, against a known earth."""

import numpy as np
import pytest
from helpers import QUICK, cube, records, rewrite, rms, write_stacks
from numpy.testing import assert_allclose

import seisml
from seisml.stages.stacking import probe
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.scores import true_snr_db

pytestmark = pytest.mark.usefixtures("without_figures")
EXTRAS = [
    "plain",
    "dips",
    "shifts",
    "confidence",
    "prepared",
    "attributes",
    "probabilities",
    "weights",
]


@pytest.fixture(scope="module")
def default(inputs, tmp_path_factory, without_figures):
    return seisml.maz(inputs, tmp_path_factory.mktemp("default"), progress=False, save=EXTRAS)


@pytest.fixture(scope="module")
def published(inputs, tmp_path_factory, without_figures):
    settings = {"preset": "published", "gain": {"power": 0}, "save": EXTRAS}
    return seisml.maz(inputs, tmp_path_factory.mktemp("published"), progress=False, **settings)


def channels(result, kind, names=("az0", "az1", "az2", "az3")):
    return np.stack([cube(result.out / kind / f"{name}.sgy") for name in names])


def snr(survey, result, name="stack", where=...):
    return true_snr_db(survey.truth[where], cube(result.out / f"{name}.sgy")[where])


def test_every_published_step_helps_and_the_default_beats_them(survey, default, published):
    steps = [snr(survey, published, f"stack{n}") for n in ("_plain", "_prepared", "_uvq", "")]
    assert np.all(np.diff(steps) > [3, 0.05, 0.02])
    assert snr(survey, default) > max(steps[-1] + 1, steps[0] + 6.5)
    assert not default.metrics["warnings"]


def test_faults_come_out_better_than_under_the_published_median(earth, survey, default, published):
    fault = earth.fault_distance < 1.5
    assert snr(survey, default, where=fault) > snr(survey, published, where=fault) + 1


def test_the_reported_snr_is_near_the_true_one(survey, default, published):
    for result in (default, published):
        before, *_, after = result.metrics["estimated_snr_db"].values()
        assert before == pytest.approx(snr(survey, result, "stack_plain"), abs=1)
        assert after == pytest.approx(snr(survey, result), abs=2.5)


@pytest.mark.slow
def test_a_probe_of_the_traces_tells_what_all_do_in_any_tiling(default, tmp_path, monkeypatch):
    monkeypatch.setattr(probe, "_PROBED_SAMPLES", 50_000)
    large, small = (
        seisml.infer(
            default.out / "model.ckpt", tmp_path / size, memory=size, save=[], progress=False
        )
        for size in ("2GB", "5MB")
    )
    every, some = (result.metrics["estimated_snr_db"] for result in (default, large))
    assert some != every
    assert some == pytest.approx(every, abs=0.3)
    assert some == pytest.approx(small.metrics["estimated_snr_db"], abs=1e-4)
    assert (small.out / "stack.sgy").read_bytes() == (default.out / "stack.sgy").read_bytes()


@pytest.mark.slow
def test_a_stack_of_few_traces_is_probed_too(survey, default, tmp_path, monkeypatch):
    monkeypatch.setattr(probe, "_PROBED_SAMPLES", 1)
    stacks = survey.stacks.copy()
    stacks[3, 3:] = stacks[3, :, 3:] = 0
    given = {"inputs": write_stacks(tmp_path, stacks), "memory": "1MB", "progress": False}
    result = seisml.infer(default.out / "model.ckpt", tmp_path / "out", save=[], **given)
    assert all(row["shift_rms"] > 0 and row["mean_weight"] > 0 for row in result.metrics["inputs"])


def test_keeping_only_the_best_stack_is_not_reported_as_free_of_noise(survey, default, tmp_path):
    result = seisml.infer(
        default.out / "model.ckpt", tmp_path, stack={"rejection": 1}, progress=False
    )
    assert result.metrics["estimated_snr_db"]["denoised"] < snr(survey, result) + 1


def test_shifts_are_in_ms_positive_when_late_and_skip_no_cycle(survey, default):
    error = channels(default, "shifts") / 4 - survey.shifts
    assert rms(error) < 0.25 < rms(survey.shifts) / 2
    assert np.abs(error).max() < 9 / 2
    assert 0.5 < channels(default, "confidence").mean() < channels(default, "confidence").max() <= 1


def test_the_uvq_stack_is_the_papers_weighted_sum(published):
    prepared, similarity = channels(published, "prepared"), channels(published, "attributes")
    centres = np.array([row["centre"] for row in published.metrics["classes"]])
    assert 0 <= similarity.min() < similarity.max() <= 1
    nearest = np.square(np.moveaxis(similarity, 0, -1)[..., None, :] - centres).sum(-1).argmin(-1)
    segments = cube(published.out / "segments.sgy").astype(int) - 1
    assert np.mean(segments == nearest) > 0.9999
    assert set(np.unique(segments)) == set(range(10))

    kept = centres * (centres >= 0.9 * centres.max(axis=1, keepdims=True))
    assert [row["stacks_used"] for row in published.metrics["classes"]] == list((kept > 0).sum(1))
    class_stacks = np.tensordot(kept / kept.sum(axis=1, keepdims=True), prepared, 1)
    chosen = np.take_along_axis(class_stacks, segments[None], 0)[0]
    assert_allclose(cube(published.out / "stack_uvq.sgy"), chosen, atol=1e-4)
    assert_allclose(cube(published.out / "stack_prepared.sgy"), prepared.mean(axis=0), atol=1e-5)
    probabilities = channels(published, "probabilities", [f"class_{k}" for k in range(1, 11)])
    assert_allclose(
        cube(published.out / "stack.sgy"), (probabilities * class_stacks).sum(0), atol=1e-4
    )


def test_trace_headers_are_intact(inputs, default):
    for name in ("stack", "stack_prepared", "stack_uvq", "segments"):
        assert np.array_equal(
            records(default.out / f"{name}.sgy", 140)[1][:, :240],
            records(inputs[0], 140)[1][:, :240],
        )


@pytest.mark.parametrize(("count", "level"), [(2, 0.3), (5, 0.1), (3, 0.005)])
def test_good_equal_inputs_come_out_no_worse_than_their_mean(earth, tmp_path, count, level):
    rng, truth = np.random.default_rng(0), earth.image()
    stacks = np.stack([truth + level * band_noise(rng, earth.shape, 9) for _ in range(count)])
    result = seisml.maz(write_stacks(tmp_path, stacks), tmp_path / "out", **QUICK)
    assert rms(cube(result.out / "stack.sgy") - truth) <= rms(stacks.mean(axis=0) - truth)


@pytest.mark.parametrize("size", [1e-25, 1, 1e25])
def test_identical_inputs_come_back_unchanged_at_any_scale(survey, tmp_path, size):
    stack = size * survey.stacks[0, :8, :9]
    result = seisml.maz(write_stacks(tmp_path, [stack] * 3), tmp_path / "out", **QUICK)
    assert_allclose(cube(result.out / "stack.sgy"), stack, atol=1e-4 * size)


@pytest.mark.parametrize("shape", [(1, 150, 200), (150, 1, 200)])
def test_a_line_of_two_azimuths_in_depth(tmp_path, shape):
    line = azimuth_survey(Earth((1, 150, 200), seed=1), count=2)
    files = write_stacks(tmp_path, line.stacks.reshape(2, *shape), interval=10, start=1000)
    result = seisml.maz(files, tmp_path / "out", domain="depth", unit="ft", **QUICK)
    stack = seisml.open_volume(result.out / "stack.sgy").read()
    assert true_snr_db(line.truth, stack) > true_snr_db(line.truth, line.stacks.mean(0)) + 3
    assert (result.metrics["unit"], result.metrics["period"]) == ("ft", pytest.approx(85, rel=0.15))


def test_gain_follows_depth_and_keeps_the_rms(survey, tmp_path):
    stacks = survey.stacks[:2, :8, :9]
    files = write_stacks(tmp_path, stacks, interval=5, start=500)
    settings = {"domain": "depth", "preset": "published", "save": ["plain"], **QUICK}
    gained = stacks * (500 + 5 * np.arange(140)) ** 1.25
    expected = gained.mean(axis=0) * rms(stacks) / rms(gained)
    found = cube(seisml.maz(files, tmp_path / "out", **settings).out / "stack_plain.sgy")
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("preset", ["default", "published"])
def test_different_dead_areas_leave_no_hole_and_no_dimming(earth, tmp_path, preset):
    rng, truth = np.random.default_rng(0), earth.image()
    stacks = np.stack([truth + 0.1 * band_noise(rng, earth.shape, 9) for _ in range(3)])
    stacks[1, 5:20, :15] = stacks[2, :, 8:25, :50] = stacks[:, 26:, 40:] = 0
    files = write_stacks(tmp_path, stacks)
    rewrite(files[0], 140, lambda rows: rows[44 * 10 :])
    settings = {"preset": preset, "gain": {"power": 0}, "save": ["weights"], **QUICK}
    result = seisml.maz(files, tmp_path / "out", **settings)
    stack, weights = (
        cube(result.out / "stack.sgy"),
        channels(result, "weights", ["az0", "az1", "az2"]),
    )
    stacks[0, :10] = 0
    live = stacks.any(axis=0)
    assert not weights[stacks == 0].any()
    assert_allclose(weights.sum(axis=0), live, atol=1e-5)
    assert np.array_equal(stack != 0, live)
    assert np.array_equal(cube(result.out / "segments.sgy") > 0, live)
    for fold in (1, 2, 3):
        part = np.count_nonzero(stacks, axis=0) == fold
        assert stack[part] @ truth[part] / (truth[part] @ truth[part]) == pytest.approx(1, abs=0.06)


def test_an_input_in_other_units_is_scaled_with_a_warning(survey, tmp_path, default):
    files = write_stacks(tmp_path, survey.stacks * np.reshape([1, 1, 800, 1], (4, 1, 1, 1)))
    result = seisml.maz(files, tmp_path / "out", **QUICK)
    assert "az2.sgy has" in result.metrics["warnings"][0]
    assert snr(survey, result) > snr(survey, default) - 0.5


def test_a_shift_beyond_the_search_window_is_reported_and_a_wider_one_finds_it(earth, tmp_path):
    files = write_stacks(tmp_path, [earth.image(delay)[:10, :12] for delay in (-6, -4, 10)])
    narrow = seisml.maz(files, tmp_path / "narrow", **QUICK)
    assert any("az2" in text and "align.search" in text for text in narrow.metrics["warnings"])
    wide = seisml.maz(files, tmp_path / "wide", align={"search": 80}, preset="classical", **QUICK)
    assert not wide.metrics["warnings"]
    inside = np.s_[:10, :12, 15:-15]
    assert true_snr_db(earth.image()[inside], cube(wide.out / "stack.sgy")[inside]) > 25


@pytest.mark.gpu
def test_the_gpu_gives_the_cpus_stack(inputs, default, tmp_path):
    on_cpu = seisml.infer(default.out / "model.ckpt", tmp_path, trainer="cpu")
    assert (default.metrics["device"], on_cpu.metrics["device"]) == ("cuda:0", "cpu")
    assert true_snr_db(cube(on_cpu.out / "stack.sgy"), cube(default.out / "stack.sgy")) > 45
