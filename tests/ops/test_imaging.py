import numpy as np
import pytest
import torch
from helpers import rms, tensor

from seisml.ops.curvelet import Curvelets
from seisml.ops.decomposition import DipFilters, dip_parts, selective_stack
from seisml.ops.demultiple import Demultiple
from seisml.ops.dips import estimate_dips
from seisml.ops.flattening import flatten_gathers
from seisml.ops.nodes import Nodes
from seisml.ops.radon import ParabolicRadon, fast_size
from seisml.ops.resolution import compensate_q, extension_taps, filtered, signal_and_total
from seisml.ops.shift_estimation.continuation import continued_shifts
from seisml.ops.smoothing import semblance, structural_smooth
from seisml.ops.steered import steered_mean
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.gathers import curved_events, delayed
from seisml.synthetic.scores import true_snr_db

OFFSETS = np.sort(np.random.default_rng(0).choice(np.arange(100, 3000, 25), 40, replace=False))
RADON = {"moveout": (-12, 70), "cut": 9, "reference": OFFSETS.max(), "period": 9}


def randn(*shape, seed=0):
    return tensor(np.random.default_rng(seed).normal(size=shape))


def dot(a, b):
    return float((a.to(torch.complex128).conj() * b).real.sum())


def events(seed, moveout, count=10, **options):
    rng = np.random.default_rng(seed)
    return np.stack([curved_events(rng, OFFSETS, 400, count, moveout, **options) for _ in range(3)])


def plane_wave(shape, inline_dip, crossline_dip, seed=0):
    trace = band_noise(np.random.default_rng(seed), (1, 1, 3 * shape[2]), 9)
    i, j, _ = np.ogrid[: shape[0], : shape[1], :1]
    return delayed(trace, inline_dip * i + crossline_dip * j)[..., shape[2] : 2 * shape[2]]


@pytest.mark.parametrize("seed", range(4))
def test_radon_passes_the_adjoint_test(seed):
    rng = np.random.default_rng(seed)
    fold, count, samples = rng.integers(3, 60, 3)
    offsets, moveouts = tensor(rng.uniform(-1, 1, fold)), tensor(rng.uniform(-9, 30, count))
    radon = ParabolicRadon(offsets, moveouts, int(samples), rng.uniform(0.2, 0.6))
    model, data = randn(2, count, radon.size), randn(2, fold, samples, seed=1)
    assert dot(radon.forward(model), data) == pytest.approx(
        dot(model, radon.adjoint(data)), abs=1e-3
    )


def test_a_wavelet_in_the_radon_model_becomes_a_parabola():
    h, t = OFFSETS / OFFSETS.max(), np.arange(200)
    radon = ParabolicRadon(tensor(h), tensor([0, 37.5]), 200)
    model = torch.zeros(1, 2, radon.size)
    model[0, 1, :200] = tensor(ricker(t - 60, 9))
    expected = ricker(t - 60 - 37.5 * h[:, None] ** 2, 9) / np.sqrt(len(h))
    assert radon.forward(model)[0].numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [(5, 33), (61, 250)])
def test_curvelets_are_a_tight_frame_and_pass_the_adjoint_test(shape):
    transform, gathers = Curvelets(shape, torch.device("cpu")), randn(2, *shape)
    wedges = transform.forward(gathers)
    assert rms(transform.adjoint(wedges) - gathers) < 1e-4
    others = [torch.complex(randn(*w.shape, seed=1), randn(*w.shape, seed=2)) for w in wedges]
    forward = sum(dot(a, b) for a, b in zip(wedges, others, strict=True))
    assert forward == pytest.approx(dot(gathers, transform.adjoint(others)), abs=1e-2)


def test_multiples_go_and_the_curvelet_step_helps_at_near_offsets():
    primaries, multiples = events(1, (-1, 1), 14), events(2, (18, 60), apex=0.12)
    gathers = tensor(primaries + multiples)
    plain, matched = (
        (gathers - Demultiple(**RADON, curvelet=own).multiples(gathers, OFFSETS)).numpy()
        for own in (False, True)
    )
    assert true_snr_db(primaries, matched) > 18
    near = [true_snr_db(primaries[:, :8], result[:, :8]) for result in (plain, matched)]
    assert near[1] > near[0] + 1


def test_mutes_dead_traces_uneven_fold_and_signed_offsets():
    primaries = events(3, (-1, 1), 14)
    live = np.ones(primaries.shape, bool) & (np.arange(400) > OFFSETS[:, None] / 20)
    live[1, [4, 17, 18]], live[2, 3:], live[0, 5:9, 200:230] = False, False, False
    offsets = np.tile(OFFSETS * (-1.0) ** np.arange(40), (3, 1))
    offsets[2, 3:] = np.nan
    gathers = tensor((primaries + events(4, (18, 60))) * live)
    multiples = Demultiple(**RADON).multiples(gathers, offsets)
    assert not multiples[~live].any()
    assert not multiples[2].any()
    assert true_snr_db((primaries * live)[:2], (gathers - multiples)[:2]) > 17
    alone = Demultiple(**RADON).multiples(1e9 * gathers[:1], offsets[:1]) / 1e9
    assert rms(alone - multiples[:1]) < 1e-3 * rms(alone)


def test_a_gather_is_flattened_to_its_near_offsets_even_past_a_cycle():
    trace = band_noise(np.random.default_rng(0), (2, 1, 300), 9)
    curved = delayed(trace, np.reshape([12, -5], (2, 1, 1)) * (OFFSETS[:, None] / 3000) ** 2)
    noisy = curved + 0.2 * band_noise(np.random.default_rng(1), curved.shape, 9)
    flat = flatten_gathers(tensor(noisy), 9, 18, 27).numpy()
    assert true_snr_db(trace[:, 0, 20:-20], flat.mean(axis=1)[:, 20:-20]) > 20
    assert true_snr_db(trace[:, 0], noisy.mean(axis=1)) < 6


def test_semblance_is_one_along_the_dip_and_low_across_it_or_for_noise():
    wave, nodes = tensor(plane_wave((9, 9, 120), 1.5, -2)), Nodes(120, 9)
    dips = tensor(np.broadcast_to(np.reshape([1.5, -2], (2, 1, 1, 1)), (2, 9, 9, 120)))
    assert semblance(wave, dips, nodes, 2, 18)[4, 4, 3:-3].min() > 0.98
    assert semblance(wave, None, nodes, 2, 18)[4, 4].median() < 0.2
    weights = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1]) / 81
    noise = semblance(randn(20, 20, 120), None, nodes, 2, 90)[2:-2, 2:-2]
    assert float(noise.mean()) == pytest.approx(np.sum(weights**2), rel=0.1)


def test_smoothing_removes_noise_and_a_fault_stays_sharp():
    flat = plane_wave((1, 1, 200), 0, 0)
    truth = delayed(flat, np.where(np.arange(40) < 20, 0, 4.5)[:, None]) * np.ones((16, 1, 1))
    noisy = tensor(truth + 0.2 * band_noise(np.random.default_rng(1), truth.shape, 9))
    dips = torch.zeros(2, *truth.shape)
    errors = [
        v.numpy() - truth for v in (structural_smooth(noisy, dips, 9), steered_mean(noisy, dips, 3))
    ]
    assert rms(errors[0][:, :14]) < 0.3 * 0.2
    assert rms(errors[0][:, 19:21]) < 0.22 < 0.4 * rms(errors[1][:, 19:21])


def test_dip_parts_sum_to_the_volume_and_each_holds_its_dip():
    wave = tensor(plane_wave((30, 30, 100), 2, -2))
    parts = {(a, b): part for a, b, part in dip_parts(wave, [-2, 0, 2])}
    assert rms(sum(parts.values()) - wave) < 1e-5
    inner = {dips: rms(part[8:-8, 8:-8, 20:-20]) for dips, part in parts.items()}
    assert inner.pop((2, -2)) > 0.7 > 4 * max(inner.values())
    assert len(list(dip_parts(wave[:1], [-2, 0, 2]))) == 3


@pytest.mark.parametrize("axis", [0, 1])
def test_each_dip_filter_is_its_own_adjoint(axis):
    x, y, filters = randn(7, 13, 50), randn(7, 13, 50, seed=1), DipFilters([-1, 0.3, 2], axis)
    for of_x, of_y in zip(filters.split(x), filters.split(y), strict=True):
        assert dot(of_x, y) == pytest.approx(dot(x, of_y), abs=1e-3)


def test_the_selective_stack_removes_swings_and_spares_the_geology():
    geology, swings = plane_wave((24, 24, 120), 0.5, -0.3), plane_wave((24, 24, 120), 0.5, 2.5, 1)
    dips = tensor(np.broadcast_to(np.reshape([0.5, -0.3], (2, 1, 1, 1)), (2, 24, 24, 120)))
    assert rms(selective_stack(tensor(swings), dips, 0.9, 3.6)[:, 4:-4]) < 0.25
    assert true_snr_db(geology, selective_stack(tensor(geology), dips, 0.9, 3.6)) > 25
    assert torch.equal(selective_stack(tensor(swings), dips, 0.9, 3.6, 0.0), tensor(swings))


def attenuated(times, quality, samples=600, period=10):
    """Ricker wavelets, each through `exp(-pi f t / Q)`."""
    t, f = np.arange(samples), np.fft.rfftfreq(samples)
    spectra = (
        np.fft.rfft(ricker(t - at, period)) * np.exp(-np.pi * f * at / quality) for at in times
    )
    return np.fft.irfft(sum(spectra)) + 1e-9


def test_q_compensation_restores_an_analytically_attenuated_wavelet():
    times, loss = (100, 300, 500), torch.arange(600) / 120
    wanted, weak = attenuated(times, np.inf), attenuated(times, 120)
    assert weak[500] < 0.3
    assert compensate_q(tensor(weak), loss, 40).numpy() == pytest.approx(wanted, abs=0.03)


def test_q_compensation_keeps_to_its_limit_and_is_linear():
    tone, loss = tensor(np.cos(2 * np.pi * 0.25 * np.arange(600) + 1)), torch.arange(600) / 30
    assert rms(compensate_q(tone, loss, 12)[300:500]) == pytest.approx(10**0.6 / 2**0.5, rel=0.01)
    x, y = randn(600).requires_grad_(), randn(600, seed=1)
    forward = compensate_q(x, loss)
    (adjoint,) = torch.autograd.grad(forward, x, y)
    assert dot(forward.detach(), y) == pytest.approx(dot(x.detach(), adjoint), rel=1e-3)


def test_bandwidth_extension_lifts_signal_and_not_what_is_under_the_noise():
    image = Earth((1, 60, 400), period=12).image()
    gains = []
    for noise in (0.01, 0.6):
        volume = tensor(image) + noise * randn(*image.shape)
        sums = signal_and_total(volume, estimate_dips(volume, 12), 12).sum(dim=(1, 2)).double()
        taps = extension_taps(sums.numpy(), 12, 3)
        gains.append(20 * np.log10(np.abs(np.fft.rfft(taps, 600))))
    peak, high, beyond = 50, 105, 220
    assert abs(gains[0][peak]) < 1
    assert 9 < gains[0][high] < 12.3
    assert abs(gains[1][high]) < 1
    assert abs(gains[0][beyond]) < 2
    x, y = randn(200), randn(200, seed=1)
    assert dot(filtered(x, taps), y) == pytest.approx(dot(x, filtered(y, taps)), abs=1e-3)


def test_shifts_are_carried_smoothly_past_an_overlap():
    weights = torch.zeros(2, 1, 60, 1)
    weights[0, :, :40], weights[1, :, 20:] = 1, 1
    measured = tensor([1, -1]).view(2, 1, 1, 1) * weights.prod(dim=0)
    fields = continued_shifts(measured, weights, 10, 2)[:, 0, :, 0].numpy()
    assert fields[:, 22:38] == pytest.approx(measured[:, 0, 22:38, 0].numpy(), abs=0.01)
    # The Matern covariance on a line, from an edge at which the field is level.
    away = 2 * 1.4 / 10 * np.arange(1, 9)
    assert fields[0, 19:11:-1] == pytest.approx((1 + away) * np.exp(-away), abs=0.1)
    assert np.abs(np.diff(fields)).max() < 0.11


def test_fast_sizes_are_the_least_with_factors_2_and_3():
    sizes = np.sort([2**a * 3**b for a in range(13) for b in range(9)])
    assert [fast_size(n) for n in range(1, 4000)] == [sizes[sizes >= n][0] for n in range(1, 4000)]
