"""The decisions, on sums and scores whose right answer is known."""

import numpy as np
import pytest
import torch

from seisml.ops.prediction_gain import PredictionSums
from seisml.stages.validation import judge_correction, judge_estimator, judge_stage


def trials(useful):
    """Four stacks of unit noise. A share `useful` of the correction is the estimate's error."""
    rng, sums, pairs = np.random.default_rng(0), [], []
    for _ in range(6):
        signal, stacks = rng.normal(size=20_000), rng.normal(size=(4, 20_000))
        stacks += signal
        window = []
        for target in stacks:
            mean = (stacks.sum(axis=0) - target) / 3
            harm = rng.normal(size=20_000) / 3**0.5
            correction = useful * (signal - mean) / 2 + (1 - useful) * harm
            rows = np.stack([target, mean, mean, mean, correction])
            window.append(rows @ rows.T)
        sums.append(window)
        pairs.append([stacks @ stacks.T, np.full((4, 4), 20_000)])
    return PredictionSums(np.array(sums), np.array(sums), np.array(pairs), held=6)


def test_a_correction_that_halves_the_error_is_applied_and_its_gain_is_the_true_one():
    decision = judge_correction(trials(1), sideways=0, trust=None)
    assert (decision.share, decision.reason) == (1, "helps")
    # After the best scale, an error power e is left as e / (1 + e).
    assert decision.gain == pytest.approx(10 * np.log10((1 / 4) / (1 / 13)), abs=0.3)


def test_a_correction_of_pure_noise_is_not_applied_unless_the_user_insists():
    sums = trials(0)
    assert judge_correction(sums, 0, None).share == 0
    insisted = judge_correction(sums, 0, trust=1)
    assert (insisted.share, insisted.reason) == (1, "set")
    assert insisted.gain < -1


def test_a_gain_that_mispositioning_could_explain_does_not_count():
    sums = trials(1)
    removed = 1 - sums.misfit(1) / sums.misfit(0)
    shares = [judge_correction(sums, removed * part, None).share for part in (0.4, 0.75, 1)]
    assert shares == pytest.approx([1, 0.5, 0], abs=1e-6)


def test_a_stage_must_gain_beyond_its_scatter_and_a_trend_at_both_ends():
    before = np.full(3, 20.0)
    assert judge_stage(before, np.full(3, 19.8), 0.005).kept
    assert not judge_stage(before, np.array([17.4, 22, 20]), 0.005).kept
    assert judge_stage(before, np.array([19, 19, 20.0]), 0.005, extrapolates=True).kept
    assert not judge_stage(before, np.array([15, 20, 15.0]), 0.005, extrapolates=True).kept
    assert judge_stage(before, 2 * before, None).reason == "set"


def test_the_estimator_with_the_lower_loss_is_kept():
    losses = torch.linspace(1, 2, 80)
    better = judge_estimator(losses, 0.9 * losses)
    assert better.kept
    assert better.gain == pytest.approx(0.1)
    assert not judge_estimator(losses, 1.1 * losses).kept
