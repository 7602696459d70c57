import pytest
import torch
from lightning import Trainer
from scipy.cluster.vq import kmeans2

from seisml.data.windows import WindowedVolumeDataModule
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.uvq import VectorQuantizer

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def fit(model, vectors):
    data = WindowedVolumeDataModule([vectors.T.reshape(-1, 20, 20, 20)], batch_size=256)
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "logger": False}
    Trainer(accelerator="cpu", max_epochs=8, **quiet).fit(model, datamodule=data)
    return model


def uniform(*shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


def test_the_uvq_finds_clusters_even_a_rare_one():
    truth = torch.tensor([[0.9, 0.9, 0.9], [0.9, 0.6, 0.8], [0.1, 0.9, 0.9]])
    member = (uniform(8000) > 0.7).long() + (uniform(8000) > 0.99)
    vectors = truth[member] + 0.05 * (uniform(8000, 3) - 0.5)
    uvq = fit(VectorQuantizer(3, 3), vectors)
    torch.testing.assert_close(uvq.codebook.detach(), truth, atol=0.01, rtol=0)
    assert torch.equal(uvq.segments(vectors), member)


def test_the_uvq_fits_as_well_as_k_means_and_has_no_dead_class():
    vectors = uniform(8000, 5) ** 3
    uvq = fit(VectorQuantizer(5, 16), vectors)
    centres, labels = kmeans2(vectors.numpy(), 16, 30, minit="++", seed=0)
    error = (uvq(vectors) - vectors).square().mean()
    assert error < 1.05 * (torch.from_numpy(centres[labels]) - vectors).square().mean()
    assert uvq.segments(vectors).bincount(minlength=16).min() > 40


def test_dead_classes_are_revived():
    uvq, vectors = VectorQuantizer(2, 5), uniform(500, 2)
    uvq.codebook.data[1:] = 50
    uvq.revive(vectors)
    assert uvq.segments(vectors).bincount(minlength=5).all()


def test_the_output_is_a_centre_and_gradients_reach_codebook_and_input():
    uvq, vectors = VectorQuantizer(3, 4), uniform(50, 3).requires_grad_()
    quantized = uvq(vectors)
    assert torch.equal(quantized, uvq.codebook[torch.cdist(vectors, uvq.codebook).argmin(dim=1)])
    (gradient,) = torch.autograd.grad(quantized.sum(), vectors, retain_graph=True)
    (soft,) = torch.autograd.grad((uvq.memberships(vectors) @ uvq.codebook).sum(), vectors)
    torch.testing.assert_close(gradient, soft)
    assert gradient.abs().min() > 0
    assert torch.autograd.grad(quantized.sum(), uvq.codebook)[0].abs().min() > 0


def test_the_mlp_agrees_with_the_segments_and_smooths_their_edges():
    vectors = uniform(8000, 2)
    uvq, mlp = fit(VectorQuantizer(2, 6), vectors), SegmentMLP(2, 6)
    mlp.follow(uvq)
    untrained = mlp.loss(vectors)[0].item()
    fit(mlp, vectors)
    unseen = 1 - vectors
    probabilities = mlp(unseen)
    torch.testing.assert_close(probabilities.sum(dim=1), torch.ones(8000))
    assert mlp.loss(unseen)[0] < 0.95 * untrained
    assert (probabilities.argmax(dim=1) == uvq.segments(unseen)).float().mean() > 0.9
    blend, hard = probabilities @ uvq.codebook, uvq(unseen)
    assert (blend - unseen).square().mean() < 0.6 * (hard - unseen).square().mean()
