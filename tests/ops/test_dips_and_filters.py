import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose
from scipy import ndimage

from seisml.ops.dips import estimate_dips
from seisml.ops.gain import power_gain
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans, span_mask, union_spans
from seisml.ops.spectrum import dominant_period
from seisml.ops.steered import steered_mean, steered_median
from seisml.synthetic.fields import band_noise, ricker

I, J, T = np.ogrid[:20, :24, :160]  # noqa: E741
INSIDE = np.s_[..., 4:-4, 4:-4, 30:-30]


def layers(delay, period=10.0):
    """Reflectors at random times, late by `delay`."""
    rng = np.random.default_rng(0)
    events = zip(rng.uniform(-80, 240, 90), rng.normal(size=90), strict=True)
    volume = sum(size * ricker(T - delay - time, period) for time, size in events) + 0 * (I + J)
    return volume / volume.std()


@pytest.mark.parametrize("period", [7, 12, 26])
@pytest.mark.parametrize(("p", "q"), [(0, 0), (0.3, -0.7), (-1.6, 1.2)])
def test_dips_of_a_plane(p, q, period):
    dips = estimate_dips(tensor(layers(p * I + q * J, period)))
    clear_of_the_ends = dips[..., 2 * period + 10 : -2 * period - 10]
    assert rms(clear_of_the_ends[0] - p) < 0.03
    assert rms(clear_of_the_ends[1] - q) < 0.03


def test_noise_does_not_flatten_dips():
    noisy = layers(1.3 * J) + np.random.default_rng(1).normal(size=(20, 24, 160))
    assert estimate_dips(tensor(noisy))[1][INSIDE].mean() == pytest.approx(1.3, abs=0.04)


def test_dips_are_centred_on_their_trace():
    dips = estimate_dips(tensor(layers(0.04 * (J - 12) ** 2)))
    assert rms((dips[1].numpy() - 0.08 * (J - 12))[INSIDE]) < 0.015


def test_a_line_has_no_inline_dip_and_dead_traces_do_not_bend_the_other():
    line = layers(0.5 * J)[:1]
    line[:, 10:12] = 0
    dips = estimate_dips(tensor(line))
    assert not dips[0].any()
    assert_allclose(dips[1, ..., 30:-30], 0.5, atol=0.05)


def test_the_background_cube_drops_a_local_displacement():
    volume = tensor(layers(0.4 * I + 2.0 * (J > 11)))
    assert estimate_dips(volume, radius=1)[1][INSIDE].max() > 0.7
    background = estimate_dips(volume, radius=1, background=5)
    assert background[1][INSIDE].abs().max() < 0.05
    assert_allclose(background[0][INSIDE], 0.4, atol=0.05)


def test_with_no_dip_the_median_is_scipys():
    volume = np.random.default_rng(0).normal(size=(9, 9, 20)).astype(np.float32)
    disc = ndimage.iterate_structure(ndimage.generate_binary_structure(2, 1), 2)[..., None]
    found = steered_median(tensor(volume), torch.zeros(2, 9, 9, 20))
    assert_allclose(found[2:-2, 2:-2], ndimage.median_filter(volume, footprint=disc)[2:-2, 2:-2])


@pytest.mark.parametrize("steering", ["central", "full"])
def test_the_median_keeps_steep_layers_and_a_fault_and_drops_a_bad_trace(steering):
    clean = layers(1.5 * J - 0.5 * I + 5.0 * (J > 11))
    spiked = clean.copy()
    spiked[8, 6] = 50
    dips = tensor([-0.5, 1.5]).view(2, 1, 1, 1).expand(2, *clean.shape)
    assert rms((steered_median(tensor(spiked), dips, 2, steering).numpy() - clean)[INSIDE]) < 0.03


def test_full_steering_follows_a_fold_that_central_steering_cuts():
    fold = layers(3 * np.sin(J / 2.5))
    dips = tensor(np.stack([0 * fold, 0 * fold + 1.2 * np.cos(J / 2.5)]))
    central, full = (
        rms((steered_mean(tensor(fold), dips, 3, steering).numpy() - fold)[INSIDE])
        for steering in ("central", "full")
    )
    assert full < 0.04 < central / 4


@pytest.mark.parametrize("operator", [steered_mean, steered_median])
def test_dead_traces_and_mutes_carry_no_weight_and_stay_zero(operator):
    volume = torch.ones(8, 8, 40)
    volume[:, :4:2] = volume[2:5, 5:, :17] = volume[6, :, 30:] = 0
    assert_allclose(operator(volume, torch.full((2, 8, 8, 40), 0.6)), volume, atol=1e-6)


def test_spans():
    traces = tensor([[0, 0, 1, 0, 2, 0], [0] * 6, [3, 0, 0, 0, 0, 0]])
    spans = live_spans(traces)
    assert spans.tolist() == [[2, 5], [0, 0], [0, 1]]
    assert span_mask(spans, 6)[0].tolist() == [0, 0, 1, 1, 1, 0]
    assert union_spans(spans[:2]).tolist() == [2, 5]
    assert union_spans(spans[1:2]).tolist() == [0, 0]


@pytest.mark.parametrize("seed", range(20))
def test_a_node_is_live_exactly_where_its_window_touches_live_samples(seed):
    rng = np.random.default_rng(seed)
    nodes = Nodes(int(rng.integers(2, 40)), rng.uniform(2, 15))
    spans = torch.tensor(np.sort(rng.integers(0, nodes.samples + 1, (30, 2))))
    mask = span_mask(spans, nodes.samples)
    assert torch.equal(
        span_mask(nodes.spans(spans), nodes.count) > 0, nodes.products(mask, mask) > 0
    )
    ramp = nodes.expand(torch.arange(nodes.count) * float(nodes.step))
    assert_allclose(ramp, np.arange(nodes.samples), atol=1e-4)


def test_gain_is_a_power_of_depth_and_keeps_the_rms():
    depths, energy = 500 + 5 * torch.arange(100.0), torch.linspace(9, 1, 100)
    gain = power_gain(depths, 1.25, energy)
    assert_allclose(gain / gain[0], (depths / 500) ** 1.25, rtol=1e-5)
    assert (energy * gain**2).sum() == pytest.approx(energy.sum().item(), rel=1e-5)
    assert power_gain(depths - 510, 1.25, energy).min() > 0


@pytest.mark.parametrize("period", [8, 30])
def test_the_dominant_period_ignores_white_noise(period):
    rng = np.random.default_rng(0)
    traces = band_noise(rng, (300, 600), period)
    # The power spectrum of a Ricker wavelet has its centroid at 8 / (3 sqrt(2 pi)) of its peak.
    expected = period * 3 * np.sqrt(2 * np.pi) / 8
    for level in (0, 1):
        found = dominant_period(tensor(traces + level * rng.normal(size=traces.shape)))
        assert found == pytest.approx(expected, rel=0.12)
