import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose

from seisml.ops.alignment import Picker, shifts_between_pairs, shifts_to_reference
from seisml.ops.nodes import Nodes
from seisml.ops.shifts import (
    apply_shifts,
    interpolate_picks,
    shifts_at_nodes,
    smooth_shifts,
    strong_events,
)
from seisml.ops.spans import live_spans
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
    shift, confidence = shifts_at_nodes(tensor(moving), tensor(reference), NODES, search, 22, 2)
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
    picked = Picker(NODES, 15, 22)(tensor(moving), tensor(reference)).shift
    flat, spans = torch.zeros(2, *picked.shape), live_spans(tensor(moving))
    shift = NODES.expand(smooth_shifts(picked, flat, spans, NODES, 6, "full")).numpy()[INSIDE]
    on_reference_time = np.interp(T, T - delay, delay)
    assert np.abs(shift - on_reference_time[INSIDE])[..., :-12].max() < 9 / 4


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
    strong = strong_events(tensor(trace)[None, None], NODES, 1.0)[0, 0]
    assert strong[[25, 32, 38]].tolist() == [True, False, True]
    picked = torch.tensor([[0, 1, 0, 0, 1, 0], [0] * 6]).bool()
    found = interpolate_picks(tensor([[9, 1, 9, 9, 4, 9]] * 2), picked)
    assert found.tolist() == [[1, 1, 2, 3, 4, 4], [0] * 6]


@pytest.mark.parametrize("stepout", [3, 6])
def test_smoothing_removes_a_patch_of_skipped_shifts(stepout):
    shifts = torch.ones(16, 16, NODES.count)
    shifts[6:9, 6:9] = 10
    spans = torch.tensor([0, 300]).expand(16, 16, 2)
    smooth = smooth_shifts(shifts, torch.zeros(2, *shifts.shape), spans, NODES, stepout, "full")
    assert_allclose(smooth, 1, atol=1e-6)


def test_pairs_align_stacks_that_cancel_in_their_mean():
    delays = np.array([-4.5, -1.5, 1.5, 4.5])
    stacks = tensor([EARTH.image(delay) for delay in delays])
    masks, live = torch.ones_like(stacks), torch.ones(4, 10, 12, NODES.count)
    picks = shifts_between_pairs(stacks, masks, live, Picker(NODES, 10, 22))
    assert rms(picks.shift.numpy() - delays[:, None, None, None]) < 0.1


@pytest.mark.parametrize("leave_out", [False, True])
def test_two_stacks_meet_in_the_middle(leave_out):
    stacks = tensor([EARTH.image(0.8), EARTH.image(-0.8)])
    masks, live = torch.ones_like(stacks), torch.ones(2, 10, 12, NODES.count)
    shift = shifts_to_reference(stacks, masks, live, Picker(NODES, 4, 22), leave_out).shift
    assert_allclose(shift.mean(dim=(1, 2, 3)), [0.8, -0.8], atol=0.05)
