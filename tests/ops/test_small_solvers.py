"""Each against a brute-force or an analytic answer."""

import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from seisml.ops.extrapolation import extended, predictor
from seisml.ops.regression import logistic
from seisml.ops.shift_estimation.semiglobal import Penalties, carried_in


@pytest.mark.parametrize("seed", range(4))
def test_costs_carried_along_a_line_are_those_of_the_best_path(seed):
    costs = 3 * torch.rand(1, 4, 1, 6, generator=torch.Generator().manual_seed(seed))
    total = (carried_in(costs, 6, Penalties(9, 1.5)) + costs)[0, :, 0].numpy()
    best = np.full((4, 6), np.inf)
    for path in itertools.product(range(6), repeat=4):
        steps = np.abs(np.diff(path))
        cost = costs[0, range(4), 0, path].sum() + np.minimum(9 * (steps / 6) ** 2, 1.5).sum()
        best[range(4), path] = np.minimum(best[range(4), path], float(cost))
    assert total - total.min(axis=1, keepdims=True) == pytest.approx(best - best.min(), abs=1e-5)


def test_a_sine_is_predicted_past_its_ends_and_into_its_mute():
    t = torch.arange(-20.0, 120)
    wave = torch.sin(2 * torch.pi * t / 10 + 0.3)
    muted = (wave * (t >= 30))[20:120]
    result = extended(torch.stack([muted, 0 * muted]), predictor(np.eye(51)[10], 10))
    assert result[0, 30:].numpy() == pytest.approx(wave[30:].numpy(), abs=0.02)
    assert not result[0, :30].any()
    assert not result[1].any()


def test_the_logistic_regression_is_the_one_that_scipy_finds():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(400, 2)), rng.uniform(0.2, 2, 400)
    labels = 1.0 * (rng.logistic(size=400) < x @ [2, -1] - 1)

    def loss(own):
        logits = x @ own[:2] + own[2]
        return weights @ (np.logaddexp(0, logits) - labels * logits)

    found = logistic(*(torch.tensor(own, dtype=torch.float32) for own in (x, labels, weights)))
    assert found.numpy() == pytest.approx(minimize(loss, np.zeros(3)).x, abs=2e-3)
