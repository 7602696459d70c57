"""Angle stacks with moveout and stretch, and their known intercept and gradient."""

import numpy as np
import pytest
import torch
from helpers import rms, tensor

import seisml
from seisml.errors import InputError
from seisml.ops.avo import Slabs, intercept_and_gradient
from seisml.ops.nodes import Nodes
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker, smooth_field
from seisml.synthetic.files import write_segy
from seisml.synthetic.timelapse import reshaped

EARTH, ANGLES = Earth((16, 28, 260), seed=3), [6, 20, 33]
_, J, T = np.indices(EARTH.shape)
SQUARES, INNER = np.sin(np.radians(ANGLES)) ** 2, np.s_[..., 15:-15]
MOVEOUT = 1.5 * smooth_field(np.random.default_rng(0), EARTH.shape, (20, 20, 40))


def sand(late=0.0):
    return ricker(T - 200 - late, 9) * np.exp(-(((J - 14) / 6) ** 4))


def stacks():
    rng = np.random.default_rng(1)
    for square, far in zip(SQUARES, (SQUARES - SQUARES[0]) / 0.3, strict=True):
        late = far * MOVEOUT
        image = (1 - square) * EARTH.image(late) + (0.8 - 7 * square) * sand(late)
        dull = reshaped(image, 0.4 * far, 3 * far)
        yield dull * rms(image) / rms(dull) + 0.03 * band_noise(rng, EARTH.shape, 9)


def matched(folder, volumes, **settings):
    folder.mkdir(exist_ok=True)
    files = [write_segy(folder / f"a{k}.sgy", volume) for k, volume in enumerate(volumes)]
    usual = {"window": {"top": 60, "base": 600}, "angles": ANGLES, "pictures": False}
    return seisml.offsets(
        files, target=files[0], out=folder / "out", progress=False, **usual | settings
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return matched(tmp_path_factory.mktemp("avo"), stacks(), pictures=True)


def test_both_terms_are_recovered_and_a_reversal_is_not_taken_for_a_shift(run, tmp_path):
    intercept, gradient = EARTH.image() + 0.8 * sand(), -EARTH.image() - 7 * sand()
    assert rms((run.read("intercept") - intercept)[INNER]) < 0.06 * rms(intercept)
    error = rms((run.read("gradient") - gradient)[INNER])
    assert error < 0.4 * rms(gradient)
    kept = np.vdot(sand(), run.read("gradient") + EARTH.image()) / np.vdot(sand(), -7 * sand())
    assert kept == pytest.approx(1, abs=0.15)
    assert run.metrics["avo"]["trend"] == pytest.approx(-1, abs=0.15)
    unfollowed = matched(tmp_path, stacks(), follow=False)
    assert rms((unfollowed.read("gradient") - gradient)[INNER]) > 2 * error


def test_each_stack_keeps_its_level_at_every_time(run):
    *_, far = stacks()
    before, after = (
        np.array([rms(v[..., t : t + 50]) for t in range(0, 250, 50)])
        for v in (far, run.read("equalized/a2"))
    )
    assert after == pytest.approx(before, rel=0.12)


@pytest.mark.slow
def test_tiles_change_nothing_and_mutes_stay_dead(tmp_path):
    volumes = [volume[:1].repeat(4, axis=1) for volume in stacks()]
    volumes[2][..., :40] = volumes[1][:, 50:53] = volumes[2][:, 52] = 0
    whole = matched(tmp_path, volumes)
    tiled = seisml.infer(whole.out / "model.ckpt", tmp_path / "tiled", memory="1MB", progress=False)
    assert tiled.read("gradient") == pytest.approx(whole.read("gradient"), abs=5e-3)
    assert not whole.read("equalized/a2")[volumes[2] == 0].any()
    assert not whole.read("gradient")[:, 52].any()
    assert whole.read("gradient")[:, 51, 60:].all()


def test_gathers_by_angle_give_stacks(tmp_path):
    gathers = np.stack([(1 - square) * EARTH.image() for square in SQUARES], axis=2)[:2]
    path = write_segy(tmp_path / "g.sgy", gathers, offsets=ANGLES)
    settings = {"target": 6, "angles": "offsets", "window": {"top": 60, "base": 600}}
    run = seisml.offsets(path, out=tmp_path / "out", progress=False, pictures=False, **settings)
    assert run.read("gradient") == pytest.approx(-EARTH.image()[:2], abs=0.02)


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ([5, 20], "2 angles for 3 stacks"),
        ([5, 20, 20], "repeats an angle"),
        ([5, 20, 65], "outside 0 to 60"),
        ("offsets", "is for gathers"),
    ],
)
def test_wrong_angles_are_refused(tmp_path, angles, message):
    with pytest.raises(InputError, match=message):
        matched(tmp_path, [EARTH.image()[:1]] * 3, angles=angles)


def test_the_line_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    values, weights, squares = rng.normal(size=(5, 1)), rng.random((5, 1)), rng.random(5)
    found = intercept_and_gradient(*map(tensor, (values, weights, squares)))[:, 0]
    expected = np.polyfit(squares, values[:, 0], 1, w=np.sqrt(weights[:, 0]))[::-1]
    assert found.numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("samples", [40, 108, 233])
def test_slabs_add_up_to_the_trace_and_keep_a_reversed_one(samples):
    traces, slabs = (
        tensor(band_noise(np.random.default_rng(0), (3, 9, samples), 9)),
        Slabs(Nodes(samples, 9)),
    )
    for sign in (3, -1):
        filters = slabs.filters(slabs.products(traces, sign * traces))
        torch.testing.assert_close(slabs.filtered(traces, filters), traces, atol=1e-3, rtol=0)
