import numpy as np
import pytest
import torch
from helpers import tensor
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from seisml.models.kmeans import KMeans
from seisml.ops.resemblance import MEASURES, similarity
from seisml.ops.strata import fill_missing, interval_positions, sample_at

RNG = np.random.default_rng(0)
X, C = RNG.normal(size=(20, 9, 5)), RNG.normal(size=(3, 9, 5))


def flat(metric, a=X, b=C):
    return cdist(a.reshape(len(a), -1), b.reshape(len(b), -1), metric)


def spectra(objects):
    return np.abs(np.fft.rfft(objects, 10))


DEFINITIONS = {
    "l2": flat("sqeuclidean") / (4 * 45),
    "l1": flat("cityblock") / (2 * 45),
    "correlation": flat("cosine") / 2,
    "mix": flat("sqeuclidean") / (8 * 45) + flat("cosine") / 4,
    "average": np.mean([cdist(X[:, k], C[:, k]) for k in range(9)], axis=0) / (2 * 5**0.5),
    "spectrum": flat("sqeuclidean", spectra(X), spectra(C)) / (2 * 5 * 54),
}


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_is_its_definition_and_gives_a_similarity_from_0_to_1(name):
    measure = MEASURES[name]
    x, c = measure.features(tensor(X)), measure.features(tensor(C))
    assert_allclose(measure.distances(x, c), DEFINITIONS[name], atol=1e-5)
    found = similarity(measure.distances(x, torch.cat([x, -9 * x, 0 * x])))
    assert_allclose(found.diagonal(), 1, atol=2e-3)
    assert 0 <= found.min() < 0.01 < found.max() <= 1


@pytest.mark.parametrize("name", MEASURES)
def test_each_prototype_minimises_its_own_measure(name):
    members = tensor(1 + RNG.exponential(size=(200, 1, 1, 3, 4)) ** 2 * RNG.normal(size=4)) / 3
    model = KMeans((1, 1, 3, 4), 1, name)
    model.anchor(members, torch.zeros(200, dtype=torch.long))
    nudged = model.prototypes + 0.08 * tensor(RNG.normal(size=(300, *model.prototypes.shape[1:])))
    losses = model.measure.distances(model.features(members), nudged).mean(dim=0)
    assert model.loss(members) <= losses.min()


def test_sampling_between_samples_and_in_proportion():
    waves = tensor(np.sin(0.7 * np.arange(60) + np.arange(2)[:, None]))
    positions = interval_positions(tensor([10.3, 20]), tensor([13.3, 41.7]), 4)
    assert_allclose(positions[0], [10.3, 11.3, 12.3, 13.3], atol=1e-5)
    expected = np.sin(0.7 * positions.numpy() + [[1], [0]])
    assert_allclose(sample_at(waves, torch.tensor([1, 0]), positions), expected, atol=5e-3)


def test_missing_traces_take_the_mean_of_the_others():
    objects = tensor([[1, 2, 99], [4, 5, 6]]).view(2, 1, 1, 3, 1)
    live = torch.tensor([[1, 1, 0], [1, 1, 1]]).view(2, 1, 3).bool()
    assert fill_missing(objects, live).flatten().tolist() == [1, 2, 1.5, 4, 5, 6]
