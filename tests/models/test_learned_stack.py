"""The network's symmetries, its shipped weights, and what trains them."""

import lightning
import numpy as np
import pytest
import torch
from helpers import rms, tensor
from numpy.testing import assert_allclose

from seisml.data.generated import classical_flow
from seisml.data.windows import WindowedVolumeDataModule
from seisml.models.denoiser import Denoiser
from seisml.models.learned_stack import LearnedStack
from seisml.models.stack_network import StackNetwork
from seisml.ops import cells
from seisml.synthetic.scores import true_snr_db
from seisml.synthetic.varied import surveys
from seisml.training import pretraining

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


@pytest.fixture
def window(survey):
    return tensor(survey.stacks[None, :, :21, :23, :75])


@torch.no_grad()
@pytest.mark.parametrize("period", [9, 17])
def test_the_result_scales_with_the_stacks_and_a_dead_stack_has_no_say(window, period):
    model = LearnedStack(period)
    result = model(window)
    assert rms(result - model.flow.classical(window[0]).filtered) > 0.01
    assert_allclose(model(-64 * window) / -64, result, atol=2e-3)
    with_dead = torch.cat([window, torch.zeros_like(window[:, :1])], dim=1)
    assert_allclose(model(with_dead), result, atol=2e-3)


def described(stacks):
    classical = LearnedStack(9).flow.classical(stacks)
    return cells.CellPowers(classical, cells.steered_residuals(classical, 9))


@torch.no_grad()
def test_the_layers_take_the_stacks_in_any_order(window):
    model = LearnedStack(9)
    own = described(window[0]).cells(slice(0, 3))
    order = [2, 0, 3, 1]
    swapped = own._replace(
        own=own.own[:, order], shares=own.shares[:, order], bands=own.bands[:, order]
    )
    assert_allclose(model.network(swapped), model.network(own), atol=1e-5)


@torch.no_grad()
@pytest.mark.parametrize("is_sparse", [False, True])
def test_nothing_beyond_the_halo_changes_a_trace(survey, is_sparse):
    model = LearnedStack(9)
    model.is_sparse = is_sparse
    whole = model.flow.classical(tensor(survey.stacks[:, :8, :, :60]))
    part = type(whole)(*(own[..., 10:, :].contiguous() for own in whole))
    halo = cells.STEERING_HALO + cells.CELL_HALO
    assert_allclose(
        model.correction(part, (slice(2, 8), slice(halo, 34))),
        model.correction(whole)[2:, 10 + halo :],
        atol=1e-5,
    )


@torch.no_grad()
def test_asking_in_every_second_cell_gives_nearly_the_same_correction(survey):
    model = LearnedStack(9)
    classical = model.flow.classical(tensor(survey.stacks))
    dense, model.is_sparse = model.correction(classical), True
    assert 0 < rms(model.correction(classical) - dense) < 0.25 * rms(dense)


@torch.no_grad()
def test_asking_in_every_second_cell_keeps_the_gain_where_single_traces_are_noisy(survey):
    rng, truth = np.random.default_rng(0), survey.truth[:24, :28, :77]
    levels = np.where(rng.random((4, *truth.shape[:2], 1)) < 0.1, 2, 0.3)
    model = LearnedStack(9)
    classical = model.flow.classical(tensor(truth + levels * rng.normal(size=(4, *truth.shape))))
    before, gains = true_snr_db(truth, classical.filtered), []
    for model.is_sparse in (False, True):
        gains.append(true_snr_db(truth, classical.filtered + model.correction(classical)) - before)
    assert gains[0] > 1
    assert gains[1] > 0.85 * gains[0]


def test_chosen_cells_are_the_same_as_among_all(window):
    description, chosen = described(window[0]), torch.tensor([0, 5, 37, 38, 456, 911])
    some, every = description.cells(slice(1, 3), chosen=chosen), description.cells(slice(1, 3))
    for found, expected in zip(some, every, strict=True):
        assert_allclose(found, expected[chosen], atol=1e-5)


def test_rows_hold_their_cells(window):
    own = described(window[0]).cells(slice(1, 2))
    error, weight = torch.rand(2, len(own.own), 8)
    rows = cells.packed(own, error, weight)
    assert rows.shape[1] == cells.row_length(4)
    found, *targets = cells.unpacked(rows)
    assert all(map(torch.equal, (*found, *targets), (*own, error, weight)))


@torch.no_grad()
@pytest.mark.parametrize("count", [1, 2, 4, 9])
def test_the_shipped_weights_help_on_surveys_that_they_have_not_seen(count):
    gains = []
    for seed in range(50_000, 50_004):
        survey = surveys.random_survey(seed, (24, 28, 64), count)
        classical, period = classical_flow(tensor(survey.stacks))
        result = classical.filtered + LearnedStack(period).correction(classical)
        gains.append(
            true_snr_db(survey.truth, result) - true_snr_db(survey.truth, classical.filtered)
        )
    assert np.mean(gains) > 0.3


@pytest.mark.parametrize(("kind", "channels"), [(LearnedStack, 4), (Denoiser, 1)])
def test_it_fits_and_predicts_on_windows_under_a_plain_trainer(survey, kind, channels):
    volumes = [tensor(survey.stacks[:channels, :18])]
    data = WindowedVolumeDataModule(volumes, None, (17, 21, 47), 4, 1, disjoint=True)
    model, trainer = kind(9), lightning.Trainer(max_epochs=3, accelerator="cpu", **QUIET)
    data.setup()
    before = model.loss(data.training_windows)
    trainer.fit(model, datamodule=data)
    assert model.loss(data.training_windows) < before
    assert torch.cat(trainer.predict(model, datamodule=data)).shape == (4, 17, 21, 47)


def test_the_training_surveys_are_repeatable_and_leave_the_unseen_kinds_out(monkeypatch):
    first, again = (surveys.random_survey(3, (6, 7, 40), 3) for _ in range(2))
    assert np.array_equal(first.stacks, again.stacks)
    seen = set()
    monkeypatch.setattr(
        surveys,
        "damaged",
        lambda *given: seen.update(given[3]) or first.stacks[:, :1, :1, :1] + 0 * given[1],
    )
    for seed in range(60):
        surveys.random_survey(seed, (1, 4, 24), 3)
    assert {*surveys.NOISES, *surveys.DISTORTIONS} - seen == set(surveys.UNSEEN)


@pytest.mark.slow
def test_the_shipped_config_trains_weights_that_load(tmp_path):
    small = ["surveys=2", "held_out=1", "workers=1", "cells=300", "batch_size=64"]
    pretraining.main(
        [*small, "trainer.max_steps=3", "trainer.accelerator=cpu", f"out={tmp_path / 'w.pt'}"]
    )
    network = StackNetwork()
    network.load_state_dict(torch.load(tmp_path / "w.pt"))
    assert network.shared_out.weight.any()


def test_a_trial_of_three_stacks_knows_the_noisy_one_but_not_the_targets_own_noise(survey):
    truth, flow = survey.truth[:24, :28, :90], LearnedStack(9).flow
    noise = np.random.default_rng(0).normal(size=(3, *truth.shape))

    def shares(noise):
        return next(flow.trials(tensor(truth + noise))).classical.shares[..., 43:47].mean((1, 2, 3))

    assert shares(noise * np.array([1, 1, 3])[:, None, None, None])[0] > 0.8
    noise[..., 38:52] *= 3
    noise[0, ..., 38:52] = noise[1, ..., 38:52]
    assert shares(noise)[0] < 0.7
