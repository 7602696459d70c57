import copy

import numpy as np
import pytest
import torch
from torch import nn

from seisml.data.subwindows import SubWindowDataModule
from seisml.models.annealing import anneal
from seisml.models.equalizer import misfit
from seisml.models.finetuning import apply_each, fine_tune
from seisml.models.tcn import TemporalConvolutionalNetwork as TCN
from seisml.models.window_mlp import WindowMLP


def randn(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def perturbed(model):
    for number, weight in enumerate(model.parameters()):
        weight.data += 0.1 * randn(*weight.shape, seed=number)
    return model


@pytest.mark.parametrize(
    ("model", "reach"),
    [
        (TCN(2, layers=5, kernel=2), (31, 0)),
        (TCN(2, layers=3, kernel=3, causal=False), (7, 7)),
        (WindowMLP(2, window=9), (4, 4)),
    ],
)
def test_an_output_depends_on_exactly_the_stated_samples(model, reach):
    traces = randn(8, 2, 100).requires_grad_()
    perturbed(model)(traces)[:, 50].sum().backward()
    seen = traces.grad.abs().sum(dim=(0, 1)).nonzero()[:, 0].tolist()
    assert model.reach == reach
    assert seen == list(range(50 - reach[0], 51 + reach[1]))


def test_a_layer_is_torchs_weight_normalised_dilated_causal_convolution():
    layer = perturbed(TCN(channels=4)).layers[2]
    peer = nn.utils.parametrizations.weight_norm(nn.Conv1d(4, 4, 2, dilation=4))
    length, direction = peer.parametrizations.weight.parameters()
    direction.data = layer.direction.data.view(2, 4, 4).permute(2, 1, 0)
    length.data, peer.bias.data = layer.length.data.view(4, 1, 1), layer.bias.data
    stream = randn(3, 4, 40)
    expected = peer(nn.functional.pad(stream, (4, 0))).relu()
    torch.testing.assert_close(layer(stream.mT).mT, expected)


@pytest.mark.parametrize("kind", [TCN, WindowMLP])
def test_a_residual_network_starts_as_no_change_and_commutes_with_gain(kind):
    model, traces = kind(3, residual=True), randn(4, 3, 60)
    assert torch.equal(model(traces), traces[:, 0])
    torch.testing.assert_close(perturbed(model)(64 * traces), 64 * model(traces))


@pytest.mark.parametrize("loss", ["mse", "nrms"])
def test_batched_fine_tuning_equals_the_loop_over_single_traces(loss):
    model = perturbed(TCN(2, layers=3, channels=6, loss=loss)).double()
    before = copy.deepcopy(model.state_dict())
    traces, targets = randn(5, 2, 80).double(), randn(5, 80, seed=1).double()
    targets[3] *= 1000
    masks = (torch.arange(80) < torch.tensor([30, 50, 80, 64, 41])[:, None]).double()
    batched = apply_each(model, fine_tune(model, traces, targets, masks, 20, 0.01), traces)
    for k in range(5):
        own = copy.deepcopy(model)
        optimizer = torch.optim.Adam(own.parameters(), lr=0.01)
        for _ in range(20):
            optimizer.zero_grad()
            misfit(own(traces[k : k + 1])[0], targets[k], masks[k], loss).backward()
            optimizer.step()
        torch.testing.assert_close(batched[k], own(traces[k : k + 1])[0], rtol=1e-7, atol=1e-7)
    assert (batched - model(traces)).abs().mean() > 0.05
    torch.testing.assert_close(model.state_dict(), before)


def test_the_nrms_loss_keeps_the_amplitude_that_least_squares_loses():
    signal = randn(20_000)
    noisy, target = signal + randn(20_000, seed=1), signal + randn(20_000, seed=2)
    gains = torch.linspace(0.2, 1.5, 131)[:, None]
    for loss, best in (("mse", 0.5), ("nrms", 1.0)):
        found = gains[misfit(gains * noisy, target, torch.ones(20_000), loss).argmin()]
        assert float(found) == pytest.approx(best, abs=0.03)


def test_annealing_leaves_a_local_minimum():
    def rastrigin(x):
        return float((x**2 + 10 - 10 * torch.cos(2 * torch.pi * x)).sum())

    assert anneal(rastrigin, torch.tensor([2.985, -1.99]), 3000, reach=5).abs().max() < 0.1


def test_annealing_lowers_the_perceptrons_loss():
    traces = randn(16, 1, 1, 1, 50)
    batch = torch.cat([traces, -2 * traces, torch.ones_like(traces)], dim=1)
    model = WindowMLP(window=3, hidden=4)
    before = model.batch_loss(batch).item()
    model.anneal(batch, 500)
    assert model.batch_loss(batch).item() < 0.3 * before


def test_sub_windows_overlap_cover_their_mask_and_keep_validation_apart():
    t = torch.arange(300.0).expand(2, 300)
    training, validation = ((t >= 10) & (t < 215)).float(), ((t >= 230) & (t < 280)).float()
    data = SubWindowDataModule(t[:, None], t + 0.5, training, validation, 100, 25, margin=7)
    data.setup()
    for windows, mask in ((data.training_windows, training), (data.validation_windows, validation)):
        inputs, target, fitted = windows.flatten(2).unbind(1)
        assert torch.equal(target[fitted > 0], inputs[fitted > 0] + 0.5)
        assert np.array_equal(inputs[fitted > 0].unique(), t[0][mask[0] > 0])
        assert not fitted[:, :7].any()
    assert data.training_windows[:6, 0, 0, 0, 7].tolist() == [10, 35, 60, 85, 110, 135]


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("kernel", [2, 3, 4])
def test_the_tcn_infers_what_it_was_trained_to_give(kernel, causal):
    model = TCN(2, 3, 5, kernel, causal)
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.normal_(generator=generator)
        traces = torch.randn(4, 2, 37, generator=generator)
        inferred = model(traces)
    torch.testing.assert_close(inferred, model(traces), atol=1e-4, rtol=1e-4)
