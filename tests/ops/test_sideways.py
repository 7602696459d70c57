import numpy as np
import pytest
import torch

from seisml.ops.positioning import sideways_powers
from seisml.synthetic.fields import band_noise


@pytest.mark.parametrize("noise", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("move", [0, 1])
def test_the_share_of_a_move_is_its_share_of_the_difference(move, noise):
    rng, shape = np.random.default_rng(0), (40, 41, 200)
    image = band_noise(rng, shape, 9, 4)
    clean = np.stack([image[:, :40], image[:, move : 40 + move]])
    stacks = clean + noise * band_noise(rng, (80, 40, 200), 9, 2).reshape(clean.shape)
    explained, whole = sideways_powers(torch.tensor(stacks, dtype=torch.float32), 9)
    true = np.square(np.diff(clean, axis=0)).sum() / np.square(np.diff(stacks, axis=0)).sum()
    # Local shifts in time take up part of a move, and noise adds to the slopes.
    assert 0.4 * true - 0.005 < explained / whole < true + 0.005
