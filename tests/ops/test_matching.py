import numpy as np
import pytest
import torch
from helpers import rms, tensor
from scipy import linalg, signal

from seisml.ops import matching
from seisml.ops.analytic import complex_attributes, unrotate
from seisml.ops.infill import fill_holes
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation.time_lapse import time_shifts
from seisml.ops.spectrum import wavelet_length
from seisml.qc.repeatability import MEASURES, compare
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.timelapse import reshaped

T = np.arange(400.0)


def noise(shape, period=10, seed=0):
    return band_noise(np.random.default_rng(seed), shape, period)


@pytest.mark.parametrize("seed", range(6))
def test_a_rotated_and_delayed_cosine_is_restored(seed):
    phase, shift, period = np.random.default_rng(seed).uniform([-3, -9, 6], [3, 9, 16])
    moved = np.cos(2 * np.pi * (T - shift) / period + phase)
    restored = unrotate(tensor(moved), phase, period, shift)
    assert np.abs(restored.numpy() - np.cos(2 * np.pi * T / period))[100:300].max() < 0.01


def test_complex_attributes_agree_with_scipy():
    traces = noise((4, 400))
    analytic, found = signal.hilbert(traces), complex_attributes(tensor(traces), 10)
    inner = np.s_[:, 60:-60]
    assert rms((found["quadrature"].numpy() - analytic.imag)[inner]) < 0.02
    assert rms((found["envelope"].numpy() - np.abs(analytic))[inner]) < 0.02
    tone = complex_attributes(tensor(3 * np.cos(2 * np.pi * T / 20)), 10)
    assert tone["weighted_frequency"][100:300].numpy() == pytest.approx(1.5, abs=0.03)
    assert float(tone["weighted_phase"][205]) == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize("period", [8, 20])
def test_the_wavelet_length_follows_the_wavelet(period):
    assert 0.8 * period < wavelet_length(tensor(noise((200, 600), period))) < 2.5 * period


@pytest.mark.parametrize("pooled", [True, False])
def test_the_matching_filter_is_the_least_squares_solution(pooled):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 1, 3, 200))
    mask = np.broadcast_to((T[:200] > 30) & (T[:200] < 150), x.shape)
    columns = matching.lagged(tensor(x), 3)
    taps = matching.solve_damped(
        matching.normal_equations(columns, tensor(y), tensor(mask), pooled), 1e-9
    )
    traces = slice(None) if pooled else slice(2, 3)
    design = np.stack([np.roll(x, -k, -1)[:, traces][mask[:, traces]] for k in range(-3, 4)], 1)
    expected = linalg.lstsq(design, y[:, traces][mask[:, traces]])[0]
    assert (taps if pooled else taps[0, 2]).numpy() == pytest.approx(expected, abs=1e-5)


def test_statics_are_found_to_a_hundredth_of_a_sample():
    traces, true = noise((2, 12, 200)), np.random.default_rng(2).uniform(-4, 4, (2, 12, 1))
    late = np.fft.irfft(np.fft.rfft(traces) * np.exp(-2j * np.pi * np.fft.rfftfreq(200) * true))
    mask = tensor(np.broadcast_to((T[:200] > 20) & (T[:200] < 170), traces.shape))
    found = matching.static_shifts(tensor(late), tensor(traces), mask, 4.5, 0)
    assert rms(found.numpy() - true) < 0.01


def test_a_hole_in_a_plane_is_filled_with_the_plane():
    i, j = np.indices((30, 40))
    plane, known = (0.1 * i - 0.05 * j)[..., None], (np.hypot(i - 14, j - 22) > 9)[..., None]
    filled = fill_holes(tensor(np.where(known, plane, np.nan)), torch.from_numpy(known)).numpy()
    assert np.abs(filled - plane).max() < 0.08
    assert not fill_holes(tensor(plane), torch.zeros(30, 40, 1, dtype=torch.bool)).any()


def test_time_shifts_are_positive_when_late_and_accurate():
    earth, nodes = Earth((6, 10, 300)), Nodes(300, 9)
    true = 3 * np.clip((T[:300] - 100) / 150, 0, 1)
    found = time_shifts(tensor(earth.image(true)), tensor(earth.image()), nodes, 13, 36, 2, 0.5)
    assert rms((nodes.expand(found.shift).numpy() - true)[..., 20:-20]) < 0.06
    assert not found.skipped.any()


def test_a_jump_of_a_cycle_between_traces_is_flagged():
    earth, nodes = Earth((1, 40, 200)), Nodes(200, 9)
    late = np.where(np.arange(40) >= 20, 8.0, 0.0)[None, :, None]
    found = time_shifts(tensor(earth.image(late)), tensor(earth.image()), nodes, 13, 36, 1, 0.5)
    assert set(found.skipped.any(dim=-1).nonzero()[:, 1].tolist()) <= {19, 20, 21}
    assert not found.confidence[0, 20, 5:-5].any()
    assert found.confidence[0, 5].min() > 0.9


def measured(base, monitor):
    found = compare(tensor(base), tensor(monitor), 10).measures.median(dim=0).values
    return dict(zip(MEASURES, found.tolist(), strict=True))


def test_repeatability_of_known_differences():
    base = noise((40, 1000))
    halved = measured(base, base / 2)
    assert list(halved.values()) == pytest.approx([200 / 3, 100, 0.5, 0, 0], abs=0.01)
    unrelated = measured(base, noise((40, 1000), seed=1))
    assert unrelated["nrms"] == pytest.approx(141.4, abs=2)
    assert unrelated["predictability"] < 5
    assert measured(base, base + noise((40, 1000), seed=1))["predictability"] == pytest.approx(
        50, abs=3
    )
    late = measured(base, np.roll(base, 2, -1))
    assert (late["time_shift"], late["phase"]) == pytest.approx((2, 0), abs=0.5)
    assert measured(base, reshaped(base, 0.6, 0))["phase"] == pytest.approx(34.4, abs=1)
