"""`seisml.apply`: a user's network over a survey, against the same network on the whole cube."""

import numpy as np
import pytest
import torch
from lightning import LightningModule
from torch import nn

import seisml
from seisml import InputError
from seisml.engine.tiles import Tile

CUBE = np.random.default_rng(0).normal(size=(2, 37, 42, 30)).astype(np.float32)
QUIET = {"pictures": False, "progress": False, "memory": "3MB"}


@pytest.fixture(scope="module")
def volumes():
    return [seisml.as_volume(channel, 4.0) for channel in CUBE]


def network(outputs=1):
    torch.manual_seed(0)
    layers = nn.Conv3d(2, 4, 3, padding=1), nn.BatchNorm3d(4), nn.Dropout(), nn.ReLU()
    return nn.Sequential(*layers, nn.Conv3d(4, outputs, 3, padding=1))


def whole(module, cube=CUBE):
    with torch.no_grad():
        return module.eval()(torch.tensor(cube)[None])[0].numpy()


def test_tiles_give_the_whole_cubes_result_and_leave_the_network_alone(tmp_path, volumes):
    module = network(2)
    result = seisml.apply(module, volumes, tmp_path, halo=2, **QUIET | {"pictures": True})
    assert module.training
    assert result.metrics["tiles"] > 4
    assert not result.metrics["warnings"]
    assert np.allclose([result.read("output_1"), result.read("output_2")], whole(module), atol=1e-5)


def test_a_network_that_pools(tmp_path, volumes):
    module = nn.Sequential(nn.AvgPool3d(4), network(), nn.Upsample(scale_factor=4))
    with pytest.raises(InputError, match="set multiple="):
        seisml.apply(module, volumes, tmp_path, halo=8, **QUIET)
    result = seisml.apply(module, volumes, tmp_path, halo=8, multiple=4, **QUIET)
    expected = whole(module, np.pad(CUBE, [(0, 0), (0, 3), (0, 2), (0, 2)]))[0, :37, :42, :30]
    assert result.metrics["tiles"] > 1
    assert np.allclose(result.read("output"), expected, atol=1e-5)


@pytest.mark.parametrize(("module", "halo"), [(network(), 1), (lambda x: x[:, 0] / x.std(), 3)])
def test_a_reach_beyond_the_halo_is_reported(tmp_path, volumes, module, halo):
    (warning,) = seisml.apply(module, volumes, tmp_path, halo, **QUIET).metrics["warnings"]
    assert "Raise halo" in warning


def test_dead_traces_stay_dead(tmp_path):
    holed = CUBE[0] * (np.arange(42) > 4)[:, None]
    result = seisml.apply(lambda x: x + 1, seisml.as_volume(holed, 4), tmp_path, **QUIET)
    assert np.array_equal(result.read("output"), np.where(holed != 0, holed + 1, 0))


@pytest.mark.parametrize("factor", [2, 3])
def test_an_interrupted_call_goes_on_unless_the_function_has_changed(
    tmp_path, monkeypatch, volumes, factor
):
    factors, written, hand_over = [2], [], Tile.hand_over

    def scaled(block):
        return factors[0] * block[:, 0]

    def interrupt(tile, *arguments):
        written.append(tile)
        if len(written) == 5:  # the first is of the pass that reads
            raise KeyboardInterrupt
        hand_over(tile, *arguments)

    monkeypatch.setattr(Tile, "hand_over", interrupt)
    with pytest.raises(KeyboardInterrupt):
        seisml.apply(scaled, volumes, tmp_path, **QUIET | {"memory": "1MB"})
    factors[0] = factor
    result = seisml.apply(scaled, volumes, tmp_path, **QUIET | {"memory": "1MB"})
    assert np.array_equal(result.read("output"), factor * CUBE[0])
    assert (result.metrics["resumed_tiles"] > 3) == (factor == 2)


def test_two_processes_get_a_class_that_no_module_holds(tmp_path, volumes):
    class Local(nn.Sequential):
        pass

    module = Local(*network())
    result = seisml.apply(
        module, volumes, tmp_path, halo=2, trainer={"devices": 2, "accelerator": "cpu"}, **QUIET
    )
    assert result.metrics["processes"] == 2
    assert np.allclose(result.read("output"), whole(module)[0], atol=1e-5)


class Predicting(LightningModule):
    """Its prediction is not its forward, and it says how far it reaches."""

    halo = 2

    def __init__(self):
        super().__init__()
        self.network = network()

    def forward(self, block):
        return self.network(block)

    def predict_step(self, batch, batch_idx):
        return self(batch).sigmoid()


class Supervised(Predicting):
    def predict_step(self, batch, batch_idx):
        block, _target = batch
        return self(block).sigmoid()


def test_a_lightning_module_goes_through_its_predict_step_with_its_own_halo(tmp_path, volumes):
    result = seisml.apply(Predicting(), volumes, tmp_path, **QUIET)
    assert result.metrics["tiles"] > 1
    assert not result.metrics["warnings"]
    assert np.allclose(result.read("output"), 1 / (1 + np.exp(-whole(network())[0])), atol=1e-5)


def test_a_predict_step_for_other_batches_gives_way_to_forward_with_a_warning(tmp_path, volumes):
    result = seisml.apply(Supervised(), volumes, tmp_path, **QUIET)
    (warning,) = result.metrics["warnings"]
    assert "its forward was applied" in warning
    assert np.allclose(result.read("output"), whole(network())[0], atol=1e-5)
