"""Horizons with errors: skipped cycles, spikes and picks beside their event."""

import numpy as np
import pytest
import torch
from helpers import tensor

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.io.surfaces.window import despiked
from seisml.ops.picks import nearest_event
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.files import write_segy

INLINE, J, T = np.indices((30, 40, 100))
TOP = 45 + 0.15 * INLINE[..., :1] + 7 * (J[..., :1] > 30)
LAYERS = sum(
    a * ricker(T - TOP - t, 9) for a, t in ((0.8, -19), (1, -9), (2, 0), (0.7, 9), (-1, 17))
)
VOLUME = (
    LAYERS
    + ricker(T - TOP - 5, 9) * (INLINE > 14)
    + 0.1 * band_noise(np.random.default_rng(0), T.shape, 9)
)
SETTINGS = {"classes": 2, "progress": False, "pictures": False}


def classified(folder, picks, volume=VOLUME, **settings):
    stack = seisml.open_volume(write_segy(folder / "stack.sgy", volume))
    write_charisma(folder / "top.txt", stack, 4 * picks)
    window = {"window.top": folder / "top.txt", "window.length": 40}
    return seisml.facies(stack.path, folder / "out", **SETTINGS | window | settings)


def maps(run):
    return np.genfromtxt(run.out / "facies.csv", delimiter=",", names=True).reshape(30, 40)


def test_a_skipped_cycle_is_mapped_and_a_fault_is_not(tmp_path):
    skipped = np.hypot(INLINE - 8, J - 12)[..., 0] < 5
    run = classified(tmp_path, TOP[..., 0] + 9 * skipped, pictures=True)
    assert np.array_equal(maps(run)["mispicked"] == 1, skipped)
    assert any(f"skipped a cycle at {skipped.sum()} traces" in w for w in run.metrics["warnings"])


def test_rough_picks_are_despiked_and_snapped(tmp_path):
    rng = np.random.default_rng(1)
    rough = TOP[..., 0] + rng.uniform(-1.5, 1.5, (30, 40))
    rough[5::7, 3::9] += 18
    run = classified(tmp_path, rough, LAYERS, **{"window.despike": True, "window.snap": "peak"})
    assert maps(run)["top"] / 4 == pytest.approx(TOP[..., 0], abs=0.15)
    assert "mispicked" not in maps(run).dtype.names


@pytest.mark.parametrize(("event", "at"), [("peak", 20.3), ("trough", 26.3), ("zero", 23.3)])
def test_a_pick_moves_to_its_event_between_samples(event, at):
    trace = np.cos(2 * np.pi * (np.arange(60) - 20.3) / 12)
    found = nearest_event(tensor([trace, 0 * trace, trace]), tensor([[22.6], [7], [np.nan]]), event)
    torch.testing.assert_close(
        found, tensor([[at], [7], [np.nan]]), atol=0.03, rtol=0, equal_nan=True
    )


def test_despiking_keeps_faults_and_holes():
    picks = TOP[..., 0].copy()
    picks[3:6, 3:6] = np.nan
    np.testing.assert_array_equal(despiked(picks, 2), picks)


def test_waveforms_of_another_survey_get_no_confidence(tmp_path):
    run = classified(tmp_path, TOP[..., 0])
    other = write_segy(tmp_path / "other.sgy", Earth(T.shape, period=6).image())
    again = seisml.infer(run.out / "model.ckpt", tmp_path / "again", inputs=[other], progress=False)
    assert maps(run)["confidence"].mean() > 0.9
    assert maps(again)["confidence"].mean() < 0.1
    assert any("resemble no class" in text for text in again.metrics["warnings"])
    assert not any("resemble no class" in text for text in run.metrics["warnings"])
