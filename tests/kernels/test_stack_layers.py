import numpy as np
import pytest
import torch

from seisml.models.stack_network import StackNetwork
from seisml.ops.cells import row_length, unpacked


@pytest.mark.parametrize("seed", range(16))
def test_the_fused_layers_give_what_torchs_do(seed):
    rng = np.random.default_rng(seed)
    stacks, count, depth = (int(rng.integers(1, most)) for most in (9, 700, 4))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = StackNetwork(*(4 * rng.integers(1, 20, 2)).tolist(), depth)
        for last in (*network.shared_out.parameters(), *network.own_out.parameters()):
            torch.nn.init.normal_(last, std=0.5)
        cells = unpacked(3 * torch.randn(count, row_length(stacks)))[0]
    shares = cells.shares.clamp(min=0)
    cells = cells._replace(shares=shares / shares.sum(dim=1, keepdim=True).clamp(min=1e-6))
    reference = network(cells)
    assert reference.requires_grad
    with torch.no_grad():
        assert (network(cells) - reference).abs().max() < 2e-5 * reference.abs().max()
