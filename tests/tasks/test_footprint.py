"""The step `footprint`, on known stripes."""

import numpy as np
import pytest
from helpers import rms

import seisml
from seisml.errors import InputError
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker

EARTH = Earth((48, 72, 120), seed=8)
INLINE, J, T = np.indices(EARTH.shape)
FAULT, CHANNEL = 4.0 * (J > 50), -2 * ricker(T - 60, 9) * (np.abs(J - 20) < 3)
TRUTH, FADE = EARTH.image(FAULT) + CHANNEL, 1.2 - T / 120


def striped(pattern):
    return (1 + 0.15 * pattern * FADE) * (EARTH.image(FAULT + 0.2 * pattern * FADE) + CHANNEL)


PERIODIC = striped(np.sin(1.4 * J) + np.sin(0.9 * (J * np.cos(0.5) + INLINE * np.sin(0.5))))


def cleaned(folder, volume, **settings):
    settings = {"steps": ["footprint"], "progress": False, "pictures": False} | settings
    run = seisml.enhance(seisml.as_volume(volume, 4.0), folder, **settings)
    return run, run.read("enhanced")


def gain_db(before, after):
    return 20 * np.log10(rms(before - TRUTH) / rms(after - TRUTH))


def test_stripes_in_two_directions_go_and_a_fault_and_a_channel_along_them_stay(tmp_path):
    run, result = cleaned(tmp_path, PERIODIC, pictures=True)
    assert gain_db(PERIODIC, result) > 6
    assert sorted(run.metrics["steps"][0]["directions"]) == pytest.approx([90, 119], abs=3)
    assert "removed stripes" in run.metrics["verdict"]
    assert not run.metrics["warnings"]
    step, found = (v[:, 51] - v[:, 50] for v in (TRUTH, result))
    assert np.vdot(step, found) / np.vdot(step, step) == pytest.approx(1, abs=0.05)
    assert np.vdot(CHANNEL, result - TRUTH) / np.vdot(CHANNEL, CHANNEL) == pytest.approx(
        0, abs=0.08
    )


@pytest.mark.parametrize("kind", ["uneven", "added"])
def test_stripes_that_are_not_periodic_are_lowered(tmp_path, kind):
    rng = np.random.default_rng(0)
    noise = 0.3 * band_noise(rng, (48, 1, 120), 9)
    volume = TRUTH + noise if kind == "added" else striped(rng.normal(size=48)[INLINE])
    run, result = cleaned(tmp_path, volume)
    assert gain_db(volume, result) > 3
    assert run.metrics["steps"][0]["directions"][0] == 0


def test_a_volume_without_stripes_passes_unchanged(tmp_path):
    noisy = TRUTH + 0.3 * band_noise(np.random.default_rng(1), TRUTH.shape, 9, 1)
    run, result = cleaned(tmp_path, noisy)
    assert np.array_equal(result, noisy.astype(np.float32))
    assert "found no stripes" in run.metrics["verdict"]


def test_holes_and_mutes_stay_dead_whatever_the_tiles(tmp_path):
    volume = np.tile(PERIODIC[..., :60], (1, 2, 1))
    volume[10:14, 30:36] = volume[30:, :, :15] = 0
    (_, whole), (_, tiled) = (cleaned(tmp_path / m, volume, memory=m) for m in ("2GB", "1MB"))
    assert not whole[volume == 0].any()
    assert rms(whole - volume) > 0.05
    assert tiled == pytest.approx(whole, abs=1e-4)


def test_another_step_warns_of_stripes_and_a_line_is_refused(tmp_path):
    run, _ = cleaned(tmp_path / "median", PERIODIC, steps=["dip_median"])
    assert any("steps=[footprint]" in text for text in run.metrics["warnings"])
    with pytest.raises(InputError, match="1 by 72 traces, and footprint needs 16"):
        cleaned(tmp_path / "line", PERIODIC[:1])
