"""Finds the images that share noise, as overlapping sectors and copies do.

With independent noise, the correlation of two images is the product of each one's correlation with
the signal. What some pairs have beyond any such product is noise that they share.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize
from scipy.special import expit
from torch import Tensor

from seisml.ops.nodes import Nodes
from seisml.ops.tie.overlaps import Array, spread
from seisml.ops.tie.reflectors import cumulants_with_mean, mean_products, time_blocks

_COPY = 1e-5
"""Two images are copies if their correlation is within this of 1. They then differ by less than
-47 dB, which is rounding to 16 bits."""
_LEAST, _SIGMAS = 0.25, 3
"""A correlation of noise counts from this value, and from so many standard errors. A smaller one
costs a stack under 0.1 dB."""
_LEAST_POWER = 0.02
"""The least share of their power that two images must have as shared noise, which is -17 dB. What
the tie leaves of shifts and wavelets is about as large, and is alike in images that were alike."""
_UNRELATED = 0.05
"""The least correlation of two images that is believed, which keeps its logarithm finite."""
_ALIKE = 0.15
"""Images of equal quality still differ in level and cumulant by this share of what a bad one would.
Chosen by hand."""
_CAUTION = 0.3
"""Where the cumulants lie this far from sharing noise toward a bad image, both are equally likely.
It is under a half, since trusting a bad image costs more than missing shared noise."""
_EVENNESS = 0.05
"""The weight on equal shares of noise. It is small, so that it only breaks ties."""


class SharedNoise(NamedTuple):
    """How the noise of several images is related.

    Args:
        correlations: (image, image), those of their noise. The diagonal is 1.
        copies: (image, image), true for two images that are the same but for a factor.
    """

    correlations: Array
    copies: Array

    @classmethod
    def none(cls, images: int) -> "SharedNoise":
        """Returns that of so many `images` with independent noise."""
        return cls(np.eye(images), np.zeros((images, images), bool))


def sampling_order(correlations: Array, keys: Array) -> list[int]:
    """Returns an order of some images for `noise_sample`, which negates every other one.

    Images that share noise get the same sign, or that noise would cancel in the sample.

    Args:
        correlations: (image, image), those of their noise.
        keys: (image,), any numbers that do not depend on the order of the inputs.
    """
    ranked = np.lexsort([keys, -correlations.sum(axis=1).round(3)])
    order, half = np.empty_like(ranked), (len(ranked) + 1) // 2
    order[::2], order[1::2] = ranked[:half], ranked[half:]
    return list(map(int, order))


def find_shared_noise(runs: Tensor, nodes: Nodes) -> SharedNoise:
    """Measures the shared noise, from the samples at which all the images are live.

    Args:
        runs: (image, run, trace, sample), tied, and zero where dead.
        nodes: The coarse vertical grid, with the dominant period.
    """
    blocks = time_blocks(runs, nodes)
    products, signals = mean_products(blocks, blocks), cumulants_with_mean(blocks)
    powers = np.einsum("raa->ra", products)
    if not powers.all():
        return SharedNoise.none(len(runs))
    likeness = products / np.sqrt(powers[:, :, None] * powers[:, None])
    same = likeness[0] > 1 - _COPY
    kept, which = np.unique(same.argmax(axis=1), return_inverse=True)
    likeness, levels, signals = (
        likeness[:, kept][..., kept],
        np.log(powers[:, kept]) / 2,
        signals[:, kept],
    )
    if len(kept) < 3:  # two images cannot tell shared noise from signal
        return SharedNoise(same.astype(float), same & ~np.eye(len(runs), dtype=bool))

    distances = -np.log(likeness.clip(_UNRELATED, 1))
    noises = np.stack([*map(_least_noise, distances)])
    chance = _chance_of_unequal(noises, levels, levels - np.log(np.abs(signals) + 1e-300))
    noises = chance * noises + (1 - chance) * distances.max(axis=(1, 2))[:, None] / 2
    signal = np.exp(-noises)[..., None]
    noise = np.sqrt(1 - signal**2 + _COPY)
    found = (likeness - signal * signal.mT) / (noise * noise.mT)
    is_real = found[0] > np.maximum(_LEAST, _SIGMAS * np.sqrt(spread(found)))
    is_real &= (found * noise * noise.mT)[0] > _LEAST_POWER
    correlations = np.where(same, 1, (found[0].clip(0, 1) * is_real)[np.ix_(which, which)])
    return SharedNoise(correlations, same & ~np.eye(len(runs), dtype=bool))


def _least_noise(distances: Array) -> Array:
    """Each image's `q`, the negative logarithm of its correlation with the signal.

    A pair's `q_a + q_b` is at least its entry in `distances`, the same of their own correlation.
    """
    count, (a, b) = len(distances), np.triu_indices(len(distances), 1)
    unit, members = distances[a, b].mean() + _COPY, np.eye(count)[a] + np.eye(count)[b]
    best = minimize(
        lambda q: (q.sum() + _EVENNESS * count * q.var(), 1 + 2 * _EVENNESS * (q - q.mean())),
        np.full(count, distances.max() / unit),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * count,
        constraints=LinearConstraint(members, distances[a, b] / unit),
        tol=1e-10,
    )
    return np.asarray(unit * best.x)


def _chance_of_unequal(noises: Array, levels: Array, by_cumulants: Array) -> float:
    """How likely the images differ in `q` as `noises` says. All three are (replicate, image).

    Two of three images that share noise correlate just as two good ones beside a bad one do. But a
    bad image is louder, or else has weaker reflectors. The cumulants see those alone.
    """
    unequal = noises[0] - noises[0].mean()
    louder, weaker = (
        clue @ unequal / (unequal @ unequal + 1e-300) for clue in (levels, by_cumulants)
    )
    by_level = louder[0] ** 2 / (2 * (spread(louder) + _ALIKE**2))
    return float(expit(by_level + (weaker[0] - _CAUTION) / (spread(weaker) + _ALIKE**2)))
