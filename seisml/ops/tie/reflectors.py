"""How loud the signal is in each image, told from its noise by the reflectors that stand out.

A few reflectors are far stronger than the rest, so the signal has a fourth cumulant. Gaussian noise
has none, and noise of any kind adds nothing to a cumulant of two images that do not share it.
"""

import numpy as np
import torch
from torch import Tensor

from seisml.ops.analytic import without_low_frequencies
from seisml.ops.nodes import Nodes, local_ratio, ratio
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.tie.overlaps import BLOCKS, Array

_LEVEL_PERIODS = 12
"""The periods over which the level is evened out. That removes a decay, and keeps a reflector."""


def time_blocks(runs: Tensor, nodes: Nodes) -> list[Tensor]:
    """Returns the samples at which all images are live, as `BLOCKS` parts of (image, sample).

    The parts follow each other in time, so they share no noise. Every time has the same level.

    Args:
        runs: (image, run, trace, sample), aligned, and zero where dead.
        nodes: The coarse vertical grid, with the dominant period.
    """
    live = span_mask(live_spans(runs), nodes.samples).prod(dim=0)
    runs = without_low_frequencies(runs * live, nodes.period) * live
    power, count = (
        nodes.products(v, v).sum(dim=(0, 1, 2)).view(1, 1, -1) for v in (runs, live[None])
    )
    level = nodes.expand(local_ratio(power, count, 0, nodes.radius(_LEVEL_PERIODS * nodes.period)))
    by_time = ratio(runs, level.sqrt()).permute(0, 3, 1, 2)[:, live.permute(2, 0, 1) > 0]
    return list(by_time.double().tensor_split(BLOCKS, dim=1))


def mean_products(first: list[Tensor], second: list[Tensor]) -> Array:
    """Returns the mean product of each row of the blocks `first` with each of `second`.

    The first axis counts the jackknife's replicates: all blocks, and then each left out.
    """
    sums = torch.stack([a @ b.T for a, b in zip(first, second, strict=True)]).numpy()
    counts = np.array([block.shape[1] for block in first])[:, None, None]
    sums, counts = (np.concatenate([[v.sum(axis=0)], v.sum(axis=0) - v]) for v in (sums, counts))
    return np.asarray(sums / counts.clip(1))


def cumulants_with_mean(blocks: list[Tensor]) -> Array:
    """Returns (replicate, image) values that follow the signal's amplitude in each of `blocks`."""
    means = [block.mean(dim=0, keepdim=True) for block in blocks]
    second, fourth = (mean_products(blocks, [m**power for m in means])[..., 0] for power in (1, 3))
    return np.asarray(fourth - 3 * second * second.mean(axis=1, keepdims=True))


def amplitude_ratio(blocks: list[Tensor]) -> Array:
    """Returns replicates of the logarithm of one signal over the other, in a pair's `blocks`.

    It is NaN where the signal shows no cumulant.
    """
    (aa, ab), (_, bb) = np.moveaxis(mean_products(blocks, blocks), 0, -1)
    both = [(a * b)[None] for a, b in blocks]
    aaab, aabb, abbb = mean_products(both, [torch.stack([a * a, a * b, b * b]) for a, b in blocks])[
        :, 0
    ].T
    shared = aabb - aa * bb - 2 * ab**2
    first, second = aaab - 3 * aa * ab + shared, abbb - 3 * bb * ab + shared
    return np.asarray(np.log(np.where(first * second > 0, first, np.nan) / second))
