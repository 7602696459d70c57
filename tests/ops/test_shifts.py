import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose

from seisml.kernels.bridge import bridge
from seisml.ops.bins import at_traces, between_bins, bin_means, bin_spans
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation.pairs import shifts_between_pairs, shifts_to_reference
from seisml.ops.shift_estimation.picking import Picker, strong_events
from seisml.ops.shift_estimation.smoothing import median_shifts, smoothing_side
from seisml.ops.shifts import apply_shifts
from seisml.ops.spans import common_spans, live_count, live_spans, span_mask
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker

EARTH, NODES = Earth((10, 12, 300)), Nodes(300, 9)
T, INSIDE = np.arange(300), np.s_[..., 8:-8]


@pytest.mark.parametrize("frequency", [0, 0.05, 0.18, 0.3])
def test_the_warp_is_within_its_stated_error(frequency):
    shift = np.random.default_rng(0).uniform(-3, 3, (40, 300))
    wave = np.cos(2 * np.pi * frequency * (T + 0 * shift))
    expected = np.cos(2 * np.pi * frequency * (T + shift))
    assert_allclose(apply_shifts(tensor(wave), tensor(shift))[INSIDE], expected[INSIDE], atol=7e-3)


def test_whole_shifts_are_exact_and_mutes_stay_put():
    trace = torch.arange(30.0) * (torch.arange(30) > 9)
    assert torch.equal(apply_shifts(trace, torch.full((30,), 2.0))[:-2], trace[2:])
    moved = apply_shifts(trace, torch.full((30,), -3.0), live_spans(trace))
    assert moved.tolist() == [0] * 10 + [10] * 3 + list(range(10, 27))


def measured(moving, reference, search=9):
    picker = Picker(NODES, search, 22, 2, strength=0, min_confidence=-1)
    shift, confidence, _ = picker(tensor(moving), tensor(reference))
    return NODES.expand(shift).numpy()[INSIDE], confidence[..., 2:-2]


@pytest.mark.parametrize("delay", [0, 0.13, -0.5, 2.37, -7.8])
def test_a_late_volume_has_a_positive_shift_to_a_fraction_of_a_sample(delay):
    shift, confidence = measured(3 * EARTH.image(delay), EARTH.image())
    assert rms(shift - delay) < 0.04
    assert confidence.mean() > 0.9


def test_a_shift_that_grows_past_a_period_skips_no_cycle_in_ringing_noisy_data():
    rng = np.random.default_rng(0)

    def ringing(t):
        return np.sin(2 * np.pi * t / 9) * (1 + 0.3 * np.sin(t / 8) + 0.2 * np.sin(t / 5.1))

    delay = 13 * (T / 300) ** 2
    moving, reference = (
        ringing(t) + 0.6 * band_noise(rng, (10, 12, 300), 9) for t in (T - delay, T)
    )
    picked = Picker(NODES, 15, 22, side=smoothing_side(6))(tensor(moving), tensor(reference)).shift
    flat, spans = torch.zeros(2, 10, 12, NODES.count), live_spans(tensor(moving))
    smooth = between_bins(median_shifts(picked, flat, spans, NODES, 6, "full"), 2, spans)
    shift = NODES.expand(smooth).numpy()[INSIDE]
    on_reference_time = np.interp(T, T - delay, delay)
    error = np.abs(shift - on_reference_time[INSIDE])
    assert error[..., :-20].max() < 0.8
    # Further down the window leaves the late trace, and the error is 0.7 even without noise.
    assert error[..., :-12].max() < 1.05


def test_confidence_is_low_for_unrelated_volumes_and_zero_for_dead_ones():
    assert (
        measured(band_noise(np.random.default_rng(0), EARTH.shape, 9), EARTH.image())[1].mean()
        < 0.15
    )
    shift, confidence = measured(np.zeros(EARTH.shape), EARTH.image())
    assert not shift.any()
    assert not confidence.any()


def test_only_strong_events_are_picked_and_the_rest_is_interpolated():
    trace = ricker(T - 100, 9) + 0.1 * ricker(T - 128, 9) + ricker(T - 152, 9)
    volume = tensor(trace)[None, None]
    strong = strong_events(NODES.products(volume, volume), NODES, 1.0)[0, 0]
    assert strong[[25, 32, 38]].tolist() == [True, False, True]
    picked = torch.tensor([[0, 1, 0, 0, 1, 0], [0] * 6]).bool()
    found = bridge(tensor([[9, 1, 9, 9, 4, 9]] * 2), picked)
    assert found.tolist() == [[1, 1, 2, 3, 4, 4], [0] * 6]


@pytest.mark.parametrize("stepout", [3, 6])
def test_smoothing_removes_a_patch_of_skipped_shifts(stepout):
    shifts = torch.ones(16, 16, NODES.count)
    shifts[6:9, 6:9] = 10
    spans = torch.tensor([0, 300]).expand(16, 16, 2)
    binned = bin_means(shifts, smoothing_side(stepout))
    smooth = median_shifts(binned, torch.zeros(2, *shifts.shape), spans, NODES, stepout, "full")
    assert_allclose(smooth, 1, atol=1e-6)


def test_shifts_that_are_picked_in_bins_keep_a_lateral_trend_in_place():
    i, j = np.indices((24, 24))
    ramp = tensor(0.1 * i - 0.03 * j)[..., None].expand(24, 24, NODES.count)
    binned, spans = (
        bin_means(ramp, 2),
        torch.tensor([0, 300]).expand(24, 24, 2),
    )
    smooth = median_shifts(binned, torch.zeros(2, *ramp.shape), spans, NODES, 6, "full")
    smooth = between_bins(smooth, 2, spans)
    assert_allclose(smooth[7:-7, 7:-7], ramp[7:-7, 7:-7], atol=1e-5)


def test_bins_span_their_live_traces_average_all_and_may_be_cut_short():
    spans = torch.tensor([[[2, 5], [0, 0], [1, 9]], [[3, 7], [0, 0], [0, 0]], [[0, 0]] * 3])
    assert bin_spans(spans, 2).tolist() == [[[2, 7], [1, 9]], [[0, 0], [0, 0]]]
    means = bin_means(torch.arange(9.0).view(3, 3, 1), 2)
    assert at_traces(means, 2, (3, 3))[..., 0].tolist() == [[2, 2, 3.5], [2, 2, 3.5], [6.5, 6.5, 8]]
    assert torch.equal(between_bins(torch.ones(2, 2, 1), 2, spans) > 0.999, spans[..., 1:] > 0)


@pytest.mark.parametrize("samples", [1, 2, 37, 40_000])
def test_spans_agree_with_masks(samples):
    edges = np.sort(np.random.default_rng(0).integers(0, samples + 1, (3, 20, 2)))
    mask = (np.arange(samples) >= edges[..., :1]) & (np.arange(samples) < edges[..., 1:])
    spans = live_spans(tensor(mask))
    assert np.array_equal(spans, edges * mask.any(axis=-1, keepdims=True))
    assert np.array_equal(span_mask(spans, samples), mask)
    assert np.array_equal(live_count(spans, samples), mask.sum(axis=0))
    assert torch.equal(common_spans(spans[0], spans[1]), live_spans(tensor(mask[0] & mask[1])))


@pytest.mark.parametrize("side", [1, 2])
def test_pairs_align_stacks_that_cancel_in_their_mean(side):
    delays = np.array([-4.5, -1.5, 1.5, 4.5])
    stacks = tensor([EARTH.image(delay) for delay in delays])
    picks = shifts_between_pairs(stacks, live_spans(stacks), Picker(NODES, 10, 22, side=side))[0]
    assert rms(picks.shift.numpy() - delays[:, None, None, None]) < 0.1


@pytest.mark.parametrize("leave_out", [False, True])
def test_two_stacks_meet_in_the_middle(leave_out):
    stacks = tensor([EARTH.image(0.8), EARTH.image(-0.8)])
    shift = shifts_to_reference(stacks, live_spans(stacks), Picker(NODES, 4, 22), leave_out).shift
    assert_allclose(shift.mean(dim=(1, 2, 3)), [0.8, -0.8], atol=0.05)
