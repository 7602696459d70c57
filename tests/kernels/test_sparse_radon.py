import numpy as np
import pytest
import torch

from seisml.kernels.fourier import fast_size
from seisml.ops.radon import ParabolicRadon, SparseRadon


def test_fast_sizes_are_the_least_with_factors_2_and_3():
    sizes = np.sort([2**a * 3**b for a in range(13) for b in range(9)])
    assert [fast_size(n) for n in range(1, 4000)] == [sizes[sizes >= n][0] for n in range(1, 4000)]


@pytest.mark.parametrize("seed", range(24))
def test_paired_moveouts_give_the_model_that_torch_does(seed):
    rng, generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
    moveouts, samples, steps = (int(rng.integers(*own)) for own in ((2, 70), (8, 200), (1, 14)))
    axes = torch.rand(20, generator=generator), torch.arange(moveouts) * 1.7 - 6
    operator = ParabolicRadon(*axes, samples, rng.uniform(0.1, 0.6))
    solver = SparseRadon(operator)
    gathers = torch.randn(3, 20, samples, generator=generator)
    live = (torch.rand(gathers.shape, generator=generator) > 0.2).float() if seed % 2 else None
    assert solver.paired
    ours, reference = (
        own(gathers, live, 9, 0.015, steps)
        for own in (solver, SparseRadon(operator, may_pair=False))
    )
    assert (ours - reference).abs().max() < 1e-4 * reference.abs().max()


def test_uneven_moveouts_are_not_paired():
    operator = ParabolicRadon(torch.linspace(0, 1, 12), torch.tensor([0.0, 1, 3, 7]), 50)
    assert SparseRadon(operator).paired is None
