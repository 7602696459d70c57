"""Each model is one function, whether it is being trained or applied."""

import importlib
import pkgutil

import pytest
import torch
from torch import nn

import seisml.models
from seisml.data.changes import Examples
from seisml.models.change_estimator import ChangeRegression
from seisml.models.change_network import ChangeNetwork
from seisml.models.denoiser import Denoiser
from seisml.models.kmeans import KMeans
from seisml.models.learned_stack import LearnedStack
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.som import SelfOrganizingMap
from seisml.models.tcn import TemporalConvolutionalNetwork
from seisml.models.uvq import VectorQuantizer
from seisml.models.window_mlp import WindowMLP
from seisml.models.window_model import WindowModel
from seisml.ops.change import SmoothingFilterBank

BANK = SmoothingFilterBank(9, is_line=False)


def regression():
    features, parts = torch.randn(300, BANK.features), torch.randn(300, BANK.parts)
    return ChangeRegression(BANK, Examples(features, parts, parts[:, 0], torch.rand(300)))


MODELS = {
    LearnedStack: (lambda: LearnedStack(9), (1, 3, 8, 10, 40)),
    Denoiser: (lambda: Denoiser(9), (1, 1, 8, 10, 40)),
    ChangeNetwork: (lambda: ChangeNetwork(9), (50, BANK.features)),
    ChangeRegression: (regression, (50, BANK.features)),
    SegmentMLP: (lambda: SegmentMLP(3, 4), (50, 3)),
    VectorQuantizer: (lambda: VectorQuantizer(3, 4), (50, 3)),
    TemporalConvolutionalNetwork: (lambda: TemporalConvolutionalNetwork(2, 2), (5, 2, 30)),
    WindowMLP: (lambda: WindowMLP(2, 5), (5, 2, 30)),
    KMeans: (lambda: KMeans((1, 3, 3, 5), 4), (20, 1, 3, 3, 5)),
    SelfOrganizingMap: (lambda: SelfOrganizingMap((1, 3, 3, 5), 4), (20, 1, 3, 3, 5)),
    ModelledClasses: (lambda: ModelledClasses(5, 3), (20, 1, 3, 3, 5)),
    NeighbourClasses: (lambda: NeighbourClasses(1, 5, 3), (2, 1, 5, 5, 5)),
}


def test_no_model_is_left_out():
    for module in pkgutil.iter_modules(seisml.models.__path__):
        importlib.import_module(f"seisml.models.{module.name}")

    def leaves(kind):
        shipped = [k for k in kind.__subclasses__() if k.__module__.startswith("seisml.models")]
        return set().union(*map(leaves, shipped)) if shipped else {kind}

    assert leaves(WindowModel) == MODELS.keys()


def output(model, batch):
    """It must be the same with gradients, without them, and in inference mode."""
    trained = model(batch).detach()
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            torch.testing.assert_close(model(batch), trained, rtol=1e-5, atol=1e-6)
    return trained


@pytest.mark.parametrize("kind", MODELS, ids=lambda kind: kind.__name__)
def test_gradients_change_no_output_before_or_after_a_layer_is_edited(kind):
    torch.manual_seed(0)
    make, shape = MODELS[kind]
    model, batch = make(), torch.randn(shape)
    for name, values in model.state_dict().items():  # some start at zero, which hides the rest
        if not values.any() and name not in ("scatter", "continuity"):
            values.normal_(0, 0.3)
    before = output(model, batch)
    assert before.std() > 0
    layers = [name for name, part in model.named_modules() if name and not [*part.children()]]
    for name in layers[:3]:
        layer = model.get_submodule(name)
        hook = layer.register_forward_hook(lambda _, __, result: result.tanh() + 0.3)
        assert not torch.allclose(output(model, batch), before, atol=1e-4), name
        hook.remove()
    if kind in (LearnedStack, Denoiser):
        model.network.shared_in = nn.Sequential(model.network.shared_in, nn.Tanh())
        assert not torch.allclose(output(model, batch), before, atol=1e-4)
