"""The models as a Lightning user drives them."""

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from torch.utils.data import DataLoader, TensorDataset

from seisml.data.windows import WindowedVolumeDataModule
from seisml.models.change_network import ChangeNetwork
from seisml.models.kmeans import KMeans
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.som import SelfOrganizingMap
from seisml.models.tcn import TemporalConvolutionalNetwork
from seisml.models.uvq import VectorQuantizer
from seisml.models.window_mlp import WindowMLP
from seisml.synthetic.fields import band_noise, ricker

pytestmark = pytest.mark.filterwarnings(
    "ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"
)
NOISE = torch.randn(400, 3, generator=torch.Generator().manual_seed(0))
CENTRES = torch.tensor([[0.0, 9, 0], [1, 1, 1], [5, 0, 0], [0, 0, 3]])
POINTS = (CENTRES.repeat(100, 1) + 0.1 * NOISE).view(-1, 3, 1, 1, 1)
CLASSIFIERS = {
    "uvq": lambda: VectorQuantizer(3, 4),
    "mlp": lambda: SegmentMLP(3, 4),
    "kmeans": lambda: KMeans((3, 1, 1, 1), 4, "l2"),
    "som": lambda: SelfOrganizingMap((3, 1, 1, 1), 4, "l2", ordering_epochs=2),
}
EQUALIZERS = {
    "tcn": lambda: TemporalConvolutionalNetwork(layers=2),
    "window": lambda: WindowMLP(window=5, annealing=5),
}
LOADER = DataLoader(TensorDataset(POINTS), batch_size=100)


def trainer(*callbacks, **limits):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saves = any(isinstance(own, ModelCheckpoint) for own in callbacks)
    return Trainer(
        accelerator="cpu", callbacks=list(callbacks), enable_checkpointing=saves, **quiet, **limits
    )


def pairs():
    monitor = torch.randn(6, 8, 90, generator=torch.Generator().manual_seed(0))
    volume = torch.stack([monitor, 0.5 * monitor])
    return WindowedVolumeDataModule([volume], window=(1, 1, 21), count=400, batch_size=32)


@pytest.mark.parametrize(
    "limits", [{"max_epochs": 5}, {"max_steps": 18}, {"max_epochs": 5, "limit_train_batches": 2}]
)
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_fits_validates_and_predicts_from_any_loader(name, limits):
    model = CLASSIFIERS[name]()
    trainer(**limits).fit(model, LOADER, LOADER)
    labels = torch.cat(trainer().predict(model, DataLoader(POINTS, batch_size=128)))
    assert sorted(labels[:4].tolist()) == [0, 1, 2, 3]
    assert (labels.view(100, 4) == labels[:4]).all()
    assert 0 <= trainer().validate(model, LOADER, verbose=False)[0][f"{name}/val_loss"] < 9


@pytest.mark.parametrize("name", [*CLASSIFIERS, *EQUALIZERS])
def test_a_checkpoint_is_the_fitted_model_and_resumes_to_the_same_end(tmp_path, name):
    make = (CLASSIFIERS | EQUALIZERS)[name]
    data = LOADER
    if name in EQUALIZERS:
        (module := pairs()).setup()
        data = DataLoader(module.training_windows, batch_size=64)
    whole, resumed, saver = make(), make(), ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    trainer(saver, max_epochs=5).fit(whole, data, data)
    loaded = type(whole).load_from_checkpoint(tmp_path / "epoch=4.ckpt", weights_only=True)
    torch.testing.assert_close(loaded.state_dict(), whole.state_dict(), rtol=0, atol=0)
    resumed.start = lambda _: pytest.fail("a resumed model must not start again")
    trainer(max_epochs=5).fit(resumed, data, data, ckpt_path=tmp_path / "epoch=1.ckpt")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())


@pytest.mark.parametrize("name", EQUALIZERS)
def test_an_equalizer_learns_from_two_channels_for_a_count_of_steps(name):
    model, data, rates = EQUALIZERS[name](), pairs(), []
    model.learning_rate = 0.03
    watch = LambdaCallback(
        on_train_batch_end=lambda own, *_: rates.append(own.optimizers[0].param_groups[0]["lr"])
    )
    trainer(watch, max_steps=120).fit(model, datamodule=data)
    assert rates[-1] == pytest.approx(0.03 / 20, rel=0.05)
    matched = torch.cat(trainer().predict(model, datamodule=data))
    wanted = torch.cat([data.training_windows, data.validation_windows])[:, 1, 0, 0]
    assert (matched - wanted).norm() < 0.2 * wanted.norm()


def test_an_equalizer_refuses_a_batch_without_a_target():
    with pytest.raises(ValueError, match="1 input channels, a target"):
        WindowMLP().batch_loss(torch.ones(4, 1, 1, 1, 30))


def test_the_neighbours_model_fits_and_predicts_on_patches_of_any_loader():
    generator = torch.Generator().manual_seed(0)
    signs = torch.tensor([1.0, -1.0]).repeat(20)
    patches = signs.view(-1, 1, 1, 1, 1) + 1.2 * torch.randn(40, 1, 7, 7, 3, generator=generator)
    model, loader = NeighbourClasses(1, 3, 2), DataLoader(patches, batch_size=16)
    trainer(max_epochs=6).fit(model, loader, loader)
    labels = torch.cat(trainer().predict(model, loader))
    assert (labels.view(20, 2) == labels[:2]).all()
    assert model.means[labels[:2]].mean(dim=1).tolist() == pytest.approx([1, -1], abs=0.1)


def test_the_change_network_learns_from_windows_of_noise_and_finds_a_change():
    rng, shape = np.random.default_rng(0), (1, 61, 75)
    noise, base = (torch.tensor(band_noise(rng, shape, 9), dtype=torch.float32) for _ in range(2))
    loader = DataLoader(torch.stack([noise, base]).expand(2, -1, -1, -1, -1), batch_size=1)
    model = ChangeNetwork(9, is_line=True, learning_rate=0.01)
    trainer(max_epochs=30, check_val_every_n_epoch=30).fit(model, loader, loader)
    change = torch.tensor(3 * ricker(np.arange(75) - 40.0, 9), dtype=torch.float32).expand(shape)
    (found,) = trainer().predict(model, DataLoader(torch.stack([noise + change, base])[None]))
    assert (found[0] - change).norm() < 0.5 * noise.norm()
