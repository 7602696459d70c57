"""The classical flow, part by part, against noise and shifts that are known."""

import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose
from scipy import ndimage

from seisml.ops.bins import between_bins
from seisml.ops.classical_stack import filter_stack, filter_volume, weigh
from seisml.ops.disagreement import Weigher, correlation_length, noise_sample
from seisml.ops.local_spectra import LocalSpectra
from seisml.ops.nodes import Nodes
from seisml.ops.resampling import decimated, interpolated
from seisml.ops.shift_estimation.joint import SIDE, JointShifts
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.spans import live_spans
from seisml.ops.trials import VolumeFlow
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, smooth_field
from seisml.synthetic.scores import true_snr_db

EARTH = Earth((36, 40, 120), seed=7)
NODES, CPU = Nodes(120, 9), torch.device("cpu")


def noises(count, lateral=0.0, seed=0):
    rng = np.random.default_rng(seed)
    return np.stack([band_noise(rng, EARTH.shape, 9, lateral) for _ in range(count)])


@pytest.mark.parametrize("smear", [0, 1, 2])
def test_the_correlation_length_is_that_of_the_noise_and_not_of_gains_or_shifts(smear):
    images = [gain * EARTH.image(delay) for gain, delay in ((1, 0.2), (0.7, -0.3), (1.2, 0))]
    stacks = tensor(np.stack(images) + 0.5 * noises(3, smear))
    found = correlation_length(stacks.reshape(3, -1, 10, 120), NODES)
    assert found == pytest.approx(max(2 * np.sqrt(np.pi) * smear, 1), abs=0.7)


def test_weights_are_the_inverse_variances_and_zero_where_dead():
    levels = np.array([0.2, 0.3, 0.4, 0.8])
    stacks = tensor(EARTH.image() + levels[:, None, None, None] * noises(4))
    stacks[1, :9] = 0
    weights = Weigher(NODES, 8, 27)(stacks, live_spans(stacks))
    assert_allclose(weights[:, 14:].mean(dim=(1, 2, 3)), levels**-2 / sum(levels**-2), atol=0.04)
    assert_allclose(weights.sum(dim=0), 1, atol=1e-5)
    assert not weights[1, :9].any()


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_noise_sample_has_the_power_of_the_stacks_noise_and_no_signal(count):
    levels = np.linspace(0.3, 0.7, count)[:, None, None, None]
    stacks, shares = tensor(EARTH.image() + levels * noises(count)), levels**-2 / sum(levels**-2)
    stacked = (stacks * tensor(shares)).sum(dim=0)
    sample = noise_sample(stacks, tensor(shares).expand_as(stacks), stacked)
    assert rms(sample) == pytest.approx(rms(stacked.numpy() - EARTH.image()), rel=0.02)
    assert abs(np.corrcoef(sample.ravel(), EARTH.image().ravel())[0, 1]) < 0.02


@pytest.mark.parametrize(("size", "level", "smear"), [(1, 0.7, 2.5), (3.5, 0.1, 0), (0, 0.7, 2.5)])
def test_joint_shifts_leave_the_signal_aligned_and_the_noise_alone(size, level, smear):
    rng = np.random.default_rng(1)
    shifts = size * np.stack([smooth_field(rng, EARTH.shape, (40, 40, 150)) for _ in range(4)])
    images = np.stack([EARTH.image(own) for own in shifts - shifts.mean(axis=0)])
    stacks = tensor(images + level * noises(4, smear))
    method = JointShifts(Picker(NODES, 14, 22, side=SIDE), max(3.5 * smear, 1))
    aligned = method.align(stacks, live_spans(stacks)).numpy()[..., 10:-10]
    apart = rms(aligned - aligned.mean(axis=0)) / (level * np.sqrt(3 / 4))
    assert 0.96 < apart < (1.04 if level > 0.5 else 1.6)


@pytest.mark.parametrize("shape", [(25, 30, 70), (1, 50, 33), (7, 1, 9)])
def test_the_spectral_filter_returns_a_volume_without_noise_as_it_is(shape):
    volume = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    filtered = LocalSpectra(shape[:2], 7, CPU).filter(volume, torch.zeros(shape))
    assert_allclose(filtered, volume, atol=1e-5)


def test_the_spectral_filter_removes_what_the_stacks_do_not_share_and_keeps_what_they_do():
    shared = EARTH.image() + 0.3 * noises(1, seed=5)[0]
    for level, least_gain in ((1.0, 2.5), (0.02, -0.01)):
        stacks = tensor(shared + level * noises(4))
        spans = live_spans(stacks)
        weighed = weigh(stacks, NODES.mask(spans), spans, NODES)
        result = filter_stack(weighed, spans, LocalSpectra(EARTH.shape[:2], 9, CPU))
        assert (
            true_snr_db(shared, result.filtered) > true_snr_db(shared, result.weighted) + least_gain
        )


def test_dead_traces_do_not_dim_one_volume():
    volume = tensor(EARTH.image() + 0.2 * noises(1)[0])
    live = torch.from_numpy(np.random.default_rng(0).random(EARTH.shape[:2]) > 0.2)
    whole, holed = (
        filter_volume(own, live_spans(own), LocalSpectra(live.shape, 9, CPU)).filtered
        for own in (volume, volume * live[..., None])
    )
    assert rms(holed[live]) == pytest.approx(rms(whole[live]), rel=0.04)
    assert not holed[~live].any()


def test_weights_cost_next_to_nothing_in_even_continuous_noise():
    stacks = tensor(EARTH.image() + 0.5 * noises(4, lateral=3))
    spans = live_spans(stacks)
    weighted = weigh(stacks, Weigher.for_noise(NODES, 10)(stacks, spans), spans, NODES).weighted
    assert true_snr_db(EARTH.image(), weighted) > true_snr_db(EARTH.image(), stacks.mean(0)) - 0.25


def test_a_trial_of_one_volume_has_independent_noise_in_its_input_and_its_target():
    truth = ndimage.gaussian_filter(EARTH.image(), (1.5, 1.5, 0))
    trial = next(VolumeFlow(9).trials(tensor(truth + 0.6 * noises(1))))
    given, target = (own.numpy() - truth for own in (trial.classical.weighted, trial.target))
    assert abs(np.corrcoef(given.ravel(), target.ravel())[0, 1]) < 0.04
    assert rms(given) == pytest.approx(0.6 * np.hypot(1, 0.5), rel=0.03)


@pytest.mark.parametrize("factor", [2, 3, 5])
def test_decimation_and_interpolation_keep_a_slow_wave(factor):
    wave = torch.sin(torch.arange(203.0) / factor)[None, None]
    back = interpolated(decimated(wave, factor), factor, 203)
    assert_allclose(back[..., 40:-40], wave[..., 40:-40], atol=0.02)


def test_bins_of_four_are_interpolated_linearly():
    centres = 4 * torch.arange(5.0) + 1.5
    field, spans = (centres[:, None] + 2 * centres)[..., None], live_spans(torch.ones(20, 20, 3))
    i = torch.arange(2.0, 18)
    assert_allclose(between_bins(field, 4, spans)[2:18, 2:18, 0], i[:, None] + 2 * i, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "period", "hop"), [((30, 17, 70), 5, 6), ((13, 40, 3), 2, 4), ((26, 38, 300), 20, 12)]
)
def test_the_fused_wiener_filter_is_that_of_the_ffts(shape, period, hop):
    generator = torch.Generator().manual_seed(0)
    i, j, t = torch.meshgrid(*map(torch.arange, shape), indexing="ij")
    volume, noise = torch.randn(2, *shape, generator=generator)
    volume += 3 * torch.sin(0.7 * t - 0.3 * j + 2.7 * i)
    spectra, within = LocalSpectra(shape[:2], period, CPU, hop), np.s_[hop : 2 * hop, 2 * hop :]
    for others in ((0.7 * noise, None), (0.5 * noise, 0.4 * noise.flip(0)), (None, volume)):
        whole = spectra.filter(volume, *others)
        assert (volume - whole).std() > 0.2
        np.testing.assert_allclose(whole, spectra.filter_by_fft(volume, *others), atol=1e-4)
        assert torch.equal(spectra.filter(volume, *others, within)[within], whole[within])
