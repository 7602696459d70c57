"""Wavelets and random fields. Lengths are in samples and traces."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

Field = NDArray[np.float64]


def ricker(t: ArrayLike, period: float) -> Field:
    phase = np.square(np.pi * np.asarray(t) / period)
    return (1 - 2 * phase) * np.exp(-phase)


def smooth_field(
    rng: np.random.Generator, shape: tuple[int, ...], lengths: tuple[float, ...]
) -> Field:
    """A sum of random waves, of unit variance, that changes over about `lengths` on each axis."""
    waves = 24
    factors = [
        np.exp(1j * np.outer(rng.normal(0, 1 / length, waves), np.arange(size)))
        for size, length in zip(shape, lengths, strict=True)
    ]
    field = np.exp(2j * np.pi * rng.random(waves)) * np.sqrt(2 / waves)
    for factor in factors[:-1]:
        field = field[..., None, :] * factor.T
    return np.real(field @ factors[-1])


def band_noise(
    rng: np.random.Generator, shape: tuple[int, ...], period: float, lateral: float = 0.0
) -> Field:
    """Unit noise in the band of a Ricker wavelet, smeared over `lateral` traces as by migration."""
    frequency = fft.rfftfreq(shape[-1]) * period
    response = frequency**2 * np.exp(-(frequency**2))
    for axis, size in enumerate(shape[:-1]):
        smear = np.exp(-2 * (np.pi * lateral * fft.fftfreq(size)) ** 2)
        response = response * smear.reshape(-1, *[1] * (len(shape) - 1 - axis))
    noise: Field = fft.irfftn(fft.rfftn(rng.normal(size=shape)) * response, shape)
    return noise / noise.std()
