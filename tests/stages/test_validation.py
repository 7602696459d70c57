"""The decisions, on sums and scores whose right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from seisml.ops.prediction_gain import PredictionSums
from seisml.stages.validation import judge_correction, judge_estimator, judge_result, judge_stage


def trials(useful, filtering=0.0, weighting=0.0):
    """Four stacks of unit noise. A share `useful` of the correction is the estimate's error.

    The filter and the weights add so much noise of their own.
    """
    rng, sums, pairs = np.random.default_rng(0), [], []
    for _ in range(6):
        signal, stacks = rng.normal(size=20_000), rng.normal(size=(4, 20_000))
        stacks += signal
        window = []
        for target in stacks:
            mean = (stacks.sum(axis=0) - target) / 3
            harm = rng.normal(size=20_000) / 3**0.5
            correction = useful * (signal - mean) / 2 + (1 - useful) * harm
            weighted = mean + weighting * harm
            rows = np.stack([target, mean, weighted, weighted + filtering * harm, correction])
            window.append(rows @ rows.T)
        sums.append(window)
        pairs.append([stacks @ stacks.T, np.full((4, 4), 20_000)])
    return PredictionSums(np.array(sums), np.array(sums), np.array(pairs), held=6)


def test_a_correction_that_halves_the_error_is_applied_and_its_gain_is_the_true_one():
    decision = judge_correction(trials(1), trust=None)
    assert (decision.share, decision.reason) == (1, "helps")
    # After the best scale, an error power e is left as e / (1 + e).
    assert decision.gain == pytest.approx(10 * np.log10((1 / 4) / (1 / 13)), abs=0.3)


def test_a_correction_of_pure_noise_is_not_applied_unless_the_user_insists():
    sums = trials(0)
    assert judge_correction(sums, None).share == 0
    insisted = judge_correction(sums, trust=1)
    assert (insisted.share, insisted.reason) == (1, "set")
    assert insisted.gain < -1


@pytest.mark.parametrize("useful", [0, 1])
def test_a_correction_is_judged_even_where_the_windows_cannot_tell_the_errors_from_zero(useful):
    """The signal that the windows show scatters more than the errors are large."""
    sums = trials(useful)
    plain = sums.plain.copy()
    plain[..., [0, 1], [1, 0]] *= np.array([0.1, 2, 0.1, 2, 0.2, 1.6])[:, None, None]
    decision = judge_correction(replace(sums, plain=plain), trust=None)
    assert (decision.share, decision.gain) == (useful, 0)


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


@pytest.mark.parametrize(
    ("filtering", "weighting", "expected"), [(0, 0, None), (0.4, 0, "weighted"), (0, 0.4, "plain")]
)
def test_a_result_gives_way_as_far_as_it_loses_to_the_plain_mean(filtering, weighting, expected):
    sums = trials(0, filtering, weighting)
    assert judge_result(sums, judge_correction(sums, trust=0)) == expected
