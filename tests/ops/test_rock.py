"""The parts of the inversion for the rock's change, against dense algebra and known answers."""

import numpy as np
import pytest
import torch
from helpers import tensor
from scipy import optimize

from seisml.ops.bodies import RUN, body_numbers, touching_runs
from seisml.ops.nodes import Nodes
from seisml.ops.rock import solver
from seisml.ops.rock.comparison import compare, fade_at_ends
from seisml.ops.rock.delays import random_walk, without_skips
from seisml.ops.rock.noise import fit_noise
from seisml.ops.rock.physics import Response, Rows, delay_of, filtered, power_spectrum, velocity_of
from seisml.ops.rock.readings import Readings, read_delays, scatter
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker


@pytest.mark.parametrize("seed", range(4))
def test_the_random_walk_solves_its_normal_equations(seed):
    rng = np.random.default_rng(seed)
    values, steps = rng.normal(size=30), np.exp(rng.normal(-2, 2, 30))
    precision = rng.exponential(size=30) * (rng.random(30) < 0.7)
    differences = np.diff(np.eye(30), axis=0)
    normal = np.diag(precision) + differences.T @ (differences / steps[1:, None])
    found = random_walk(*map(tensor, (values, precision, steps)))
    assert found.numpy() == pytest.approx(np.linalg.solve(normal, precision * values), abs=1e-4)


def test_slower_rock_delays_what_lies_below_it():
    velocity = tensor([0, -0.1, -0.1, 0, 0.05, 0])
    assert delay_of(velocity).tolist() == pytest.approx([0, 0.1, 0.2, 0.2, 0.15, 0.15])
    assert velocity_of(delay_of(velocity) + 3).numpy() == pytest.approx(velocity.numpy(), abs=1e-6)


@pytest.mark.parametrize("late", [-0.4, 0.25])
def test_a_small_delay_is_read_in_one_step(late):
    earth, nodes = Earth((2, 3, 200)), Nodes(200, 9)
    base, monitor, none = tensor(earth.image()), tensor(earth.image(late)), torch.zeros(2, 3, 200)
    fade = fade_at_ends(torch.tensor([0, 200]).expand(2, 3, 2), none, 9)
    comparison = compare(monitor, base, none, fade, nodes)
    readings = read_delays(comparison, torch.ones_like(comparison.live), 1.0)
    mean = (readings.delay * readings.precision).sum() / readings.precision.sum()
    assert float(mean) == pytest.approx(late, rel=0.08)


def test_the_scatter_is_that_of_the_noise_whatever_the_trend():
    noisy = 0.3 * np.random.default_rng(0).normal(size=(400, 48)) + 0.2 * np.arange(48)
    assert scatter(tensor(noisy), torch.ones(400, 48, dtype=bool)) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize("kept", [False, True])
def test_a_patch_in_another_cycle_is_dropped_unless_it_plainly_fits(kept):
    delay, ones = torch.full((1, 60, 50), 6.0), torch.ones(1, 60, 50)
    delay[:, 28:34, 30:] -= 10
    found = without_skips(Readings(delay, ones, kept * ones, 0 * ones), 10, 8).precision
    assert torch.equal(found, torch.where(delay < 0, float(kept), 1.0))


def test_the_noise_model_follows_decay_and_a_bright_reflector():
    rng, decay = np.random.default_rng(0), np.geomspace(1, 1e-3, 120)
    bright, live = np.where(np.arange(120) == 10, 30, 1), torch.ones(500, 120, dtype=bool)
    chance = rng.chisquare(8, (2, 500, 120)) / 8
    signal, quiet = tensor(bright * decay * np.ones((500, 1))), live & (torch.arange(120) < 50)
    plain = fit_noise(tensor(0.01 * decay * chance), signal, live, quiet)
    assert (plain.by_time.numpy() / decay)[15:105] == pytest.approx(0.0115, rel=0.15)
    assert plain.share < 0.002
    unrepeated = fit_noise(tensor(0.01 * bright * decay * chance), signal, live, quiet)
    assert float(unrepeated.variance(signal)[0, 10]) > 0.01 * 30 * decay[10]


@pytest.mark.parametrize("phase", [0, np.pi])
def test_a_step_of_impedance_reflects_the_wavelet_by_half_its_height(phase):
    noise = band_noise(np.random.default_rng(0), (1, 2000, 128), 10)[0]
    spectrum = power_spectrum(tensor(noise), 10)
    response, t = Response(spectrum, spectrum, phase), np.arange(128)
    impedance = 0.1 * np.clip(t - 63.5, 0, 1) * (t < 110)
    unit = response.velocity_unit(torch.ones(()), torch.ones(()))
    found = filtered(tensor(impedance) / unit, response.reflecting).numpy()
    expected = np.cos(phase) * 0.05 / response.reflectivity * ricker(t - 64, 10)
    assert found[40:90] == pytest.approx(expected[40:90], abs=0.15)


def test_the_solver_finds_the_minimum_of_its_convex_cost(monkeypatch):
    monkeypatch.setattr(solver, "_REWEIGHTED_EVERY", 10**6)
    rng, edges = np.random.default_rng(0), Rows(torch.ones(4, dtype=bool), Nodes(4, 4)).edges
    forward, data = rng.normal(size=(8, 12)), 4 * rng.normal(size=(2, 12))
    weights = np.array([[1.0], [0.4]])
    costs = np.array([1, solver._DENSITY_COST])[:, None]
    covariance = (np.diag(1 / weights[:, 0]) + 1) / 2

    def cost(flat, rounding=0.0):
        unknown = flat.reshape(2, 2, 4)
        residual = unknown.reshape(2, 8) @ forward - data
        parts = unknown, unknown @ edges.numpy(), np.diff(unknown, axis=0)
        priors = solver.SIZE, solver.EDGES, solver.BETWEEN_DATES
        sizes = (np.sum(costs * np.hypot(part, rounding)) for part in parts)
        penalty = sum(prior.cost * size for prior, size in zip(priors, sizes, strict=True))
        return np.sum(residual * np.linalg.solve(covariance, residual)) / 2 + penalty

    ours = solver.Solver((2, 1, 1), tensor(forward), edges, None)
    ours.improve(*(tensor(v * np.ones(12))[:, None, None] for v in (data, weights)), 1500)
    theirs = optimize.minimize(cost, np.zeros(16), args=(1e-4,))
    assert cost(ours.unknown.numpy().ravel()) == pytest.approx(cost(theirs.x), abs=0.01)


def runs_on_a_line(velocities, first=0, stop=5):
    runs = np.zeros(len(velocities), RUN)
    runs["crossline"], runs["velocity"] = np.arange(len(runs)), velocities
    runs["first"], runs["stop"] = first, stop
    return runs


def test_softened_and_hardened_rock_are_two_bodies_although_they_touch():
    runs = runs_on_a_line([-9, -9, 0.5, 0, 0, -0.5, 9, 9])
    assert body_numbers(runs, 1).tolist() == [0] * 4 + [1] * 4
    assert not body_numbers(runs, 10).any()


def test_runs_touch_only_on_one_trace_and_at_one_time():
    ours, theirs = runs_on_a_line([0] * 3), runs_on_a_line([0] * 4, [4, 5, 0, 0], 9)
    assert touching_runs(ours, theirs).tolist() == [[0, 2], [0, 2]]
    assert touching_runs(ours, theirs[:0]).shape == (2, 0)
