"""Scores against a known truth."""

import numpy as np
from numpy.typing import ArrayLike


def true_snr_db(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The SNR of `estimate` after the one scalar that fits it best to `truth`."""
    a, b = (np.asarray(volume, np.float64).ravel() for volume in (truth, estimate))
    error = a - b * (a @ b) / (b @ b)
    return float(10 * np.log10(float(a @ a) / max(float(error @ error), 1e-30)))
