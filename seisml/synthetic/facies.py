"""A thin layer with a channel in it, whose facies are known."""

from dataclasses import dataclass

import numpy as np

from seisml.synthetic.fields import Field, band_noise, ricker, smooth_field

NAMES = ("channel sand", "levee", "floodplain", "coal")
_IMPEDANCES = np.array([-1.0, -0.3, 0.3, 0.9])
_BELOW = np.array([0.0, -0.6, 0.6, 0.0])
"""Of each facies' layer and of the rock under it, against 0 above."""
_PERIOD = 12.0


@dataclass(frozen=True)
class FaciesSurvey:
    """`facies` numbers `NAMES` from 0; `top` and `thickness` are in samples."""

    volume: Field
    facies: np.ndarray
    top: Field
    thickness: float


def waveforms(facies: np.ndarray, t: Field, thickness: float) -> Field:
    """The response of each of `facies` at the times `t` below the layer's top, in samples."""
    layer, below = _IMPEDANCES[facies][..., None], _BELOW[facies][..., None]
    return layer * ricker(t, _PERIOD) + (below - layer) * ricker(t - thickness, _PERIOD)


def facies_survey(
    shape: tuple[int, int, int], thickness: float = 3.0, noise: float = 0.25, seed: int = 0
) -> FaciesSurvey:
    """The layer is a quarter of a period thick by default, and folded by a period."""
    rng, (i, j) = np.random.default_rng(seed), np.indices(shape[:2])
    course = shape[0] * (0.5 + 0.17 * np.sin(j / 17 + rng.uniform(0, 6))) + 0.1 * (j - j.mean())
    across, patches = np.abs(i - course) / shape[0], smooth_field(rng, shape[:2], (14, 14))
    facies = np.select([across < 0.09, across < 0.2, patches < np.median(patches)], [0, 1, 2], 3)
    top = shape[2] / 2 + 4 * smooth_field(rng, shape[:2], (20, 20))
    volume = waveforms(facies, np.arange(shape[2]) - top[..., None], thickness)
    return FaciesSurvey(volume + noise * band_noise(rng, shape, _PERIOD), facies, top, thickness)
