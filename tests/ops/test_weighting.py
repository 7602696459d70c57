import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose

from seisml.ops.denoise import denoise_stack
from seisml.ops.dips import estimate_dips
from seisml.ops.nodes import Nodes
from seisml.ops.quality import signal_over_noise, similarity
from seisml.ops.spans import live_spans
from seisml.ops.stacking import normalised, references, stack_and_noise
from seisml.ops.steered import steered_mean
from seisml.ops.weights import blended_weights, class_weights, stack_by_class, stacks_used
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise

EARTH, NODES = Earth((24, 40, 150)), Nodes(150, 9)
TRUTH = tensor(EARTH.image())


def noise(seed, lateral=0.0):
    return tensor(band_noise(np.random.default_rng(seed), EARTH.shape, 9, lateral))


def test_similarity_is_the_correlation_coefficient_cut_off_at_zero():
    def mean(a, b):
        return similarity(a, b, None, NODES, 60, 5).mean()

    assert mean(5 * TRUTH, TRUTH) == pytest.approx(1, abs=1e-5)
    assert mean(-TRUTH, TRUTH) == mean(0 * TRUTH, TRUTH) == 0
    assert mean(noise(0) + noise(1), noise(0)) == pytest.approx(0.5**0.5, abs=0.01)


@pytest.mark.parametrize(("amplitude", "deviation"), [(1, 0.5), (0.4, 1.2)])
def test_signal_over_noise_is_amplitude_over_variance(amplitude, deviation):
    stack = amplitude * noise(0) + deviation * noise(1)
    found = signal_over_noise(stack, noise(0), None, NODES, 60, 5).mean()
    assert found == pytest.approx(amplitude / deviation**2, rel=0.03)


def test_a_reference_is_the_mean_of_the_live_stacks():
    stacks = tensor([[1, 1, 1], [2, 2, 0], [6, 0, 0]])
    spans = live_spans(stacks)
    assert [v.tolist() for v in next(references(stacks, spans, True))] == [[4, 2, 0], [0, 2]]
    assert next(references(stacks, spans, False))[0].tolist() == [3, 1.5, 1]


@pytest.mark.parametrize("power", [0, -2])
def test_noise_power_is_unbiased(power):
    deviations = tensor([0.3, 0.5, 1.5])
    stacks = torch.stack([TRUTH + deviation * noise(k) for k, deviation in enumerate(deviations)])
    weights = normalised(deviations**power)
    at_nodes = weights.view(3, 1, 1, 1).expand(3, 24, 40, NODES.count)
    found = stack_and_noise(stacks, at_nodes, live_spans(stacks), NODES)[1].mean()
    assert found == pytest.approx((weights * deviations).square().sum().item(), rel=0.02)


def test_rejection_drops_stacks_below_the_level():
    centres = tensor([[0.8, 0.75, 0.7, 0.2]])
    assert_allclose(class_weights(centres, 0.9), [[0.8 / 1.55, 0.75 / 1.55, 0, 0]], atol=1e-5)
    assert_allclose(class_weights(centres, 0), centres / 2.45, atol=1e-6)
    assert [stacks_used(centres, level).item() for level in (0, 0.9, 1)] == [4, 2, 1]


def test_blending_mixes_the_class_stacks_of_the_live_inputs():
    table = class_weights(tensor([[1, 0.1, 0.3], [0.5, 1, 1]]), 0.9)
    live = tensor([[1, 1, 1], [0, 1, 1], [0, 0, 0]])
    found = blended_weights(tensor([[0.25, 0.75]] * 3), table, live)
    # In the second row the first class has lost its only stack, and falls back on the others.
    assert_allclose(found, [[0.25, 0.375, 0.375], [0, 0.4375, 0.5625], [0, 0, 0]], atol=1e-5)


def test_each_sample_takes_the_weights_of_its_class_over_the_live_stacks():
    stacks = tensor([[[[1, 1, 0, 0]]], [[[3, 3, 3, 0]]]])
    classes, table = torch.tensor([[[0, 1, 0, 1]]]), tensor([[0.75, 0.25], [0.25, 0.75]])
    assert_allclose(stack_by_class(stacks, stacks.sign(), classes, table), [[[1.5, 2.5, 3, 0]]])


def denoised(level, lateral=0.0):
    stacks = torch.stack([TRUTH + level * noise(k, lateral) for k in range(4)])
    mean, dips = stacks.mean(dim=0), estimate_dips(stacks.mean(dim=0))
    weights, spans = torch.ones(4, 24, 40, NODES.count), live_spans(stacks)
    return mean, dips, denoise_stack(stacks, weights, mean, spans, dips, NODES, 2, "full")


def test_denoising_removes_noise_and_keeps_faults():
    mean, dips, result = denoised(0.7)
    fault = EARTH.fault_distance < 1.5
    assert rms(result.stack - TRUTH) < 0.6 * rms(mean - TRUTH)
    assert rms((result.stack - TRUTH)[fault]) < rms((mean - TRUTH)[fault])
    assert rms((result.stack - TRUTH)[fault]) < 0.7 * rms((steered_mean(mean, dips) - TRUTH)[fault])
    estimated = sum(result.powers()).mean().sqrt()
    assert estimated == pytest.approx(rms(result.stack - TRUTH), rel=0.1)


@pytest.mark.parametrize(("level", "lateral"), [(0, 0), (0.02, 0), (0.5, 2.0)])
def test_denoising_does_no_harm_to_clean_stacks_or_under_smooth_noise(level, lateral):
    mean, _, result = denoised(level, lateral)
    assert rms(result.stack - TRUTH) <= rms(mean - TRUTH) + 1e-7
