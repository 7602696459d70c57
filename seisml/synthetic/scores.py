"""Scores against a known truth."""

import numpy as np
from numpy.typing import ArrayLike


def true_snr_db(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The SNR of `estimate` after the one scalar that fits it best to `truth`."""
    a, b = (np.asarray(volume, np.float64).ravel() for volume in (truth, estimate))
    error = a - b * (a @ b) / (b @ b)
    return float(10 * np.log10(float(a @ a) / max(float(error @ error), 1e-30)))


def nrms_percent(a: ArrayLike, b: ArrayLike) -> float:
    first, second, difference = (np.linalg.norm(v) for v in (a, b, np.subtract(a, b)))
    return float(200 * difference / (first + second))


def adjusted_rand_index(a: ArrayLike, b: ArrayLike) -> float:
    """The agreement of two labellings: 1 if they differ only in names, and 0 by chance."""

    def pairs(*labels: ArrayLike) -> float:
        sizes = np.unique(np.stack([np.ravel(x) for x in labels]), axis=1, return_counts=True)[1]
        return float(sizes @ (sizes - 1.0)) / 2

    expected = pairs(a) * pairs(b) / pairs(np.zeros(np.size(a)))
    return (pairs(a, b) - expected) / ((pairs(a) + pairs(b)) / 2 - expected)
