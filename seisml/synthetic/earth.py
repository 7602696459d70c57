"""A folded, faulted earth with channels, which can be imaged with any vertical shift."""

import numpy as np

from seisml.synthetic.fields import Field, ricker, smooth_field

_OVERSAMPLING = 16
_CHANNEL_LEVELS = (0.28, 0.52, 0.74)


class Earth:
    """Reflectors are a function of `age`, the depth that a layer had before it was deformed.

    Images are evaluated from that function, never interpolated, so their faults are sharp and
    their shifts exact.
    """

    def __init__(self, shape: tuple[int, int, int], period: float = 9.0, seed: int = 0) -> None:
        self.shape, self.period = shape, period
        rng, samples = np.random.default_rng(seed), shape[2]
        i, j, t = np.ogrid[: shape[0], : shape[1], :samples]
        fold = 6 * smooth_field(rng, shape[:2], (16, 16))[..., None] * (0.3 + t / samples)
        self.age = t - fold
        self.fault_distance = np.full(shape, np.inf)
        """In traces, to the nearest fault."""
        for place, lean, throw in ((0.33, 0.06, 0.55), (0.68, -0.05, -0.8)):
            across = j - place * shape[1] - 0.25 * (i - shape[0] / 2) - lean * (t - samples / 2)
            self.age = self.age - throw * period * ((across > 0) - 0.5)
            self.fault_distance = np.minimum(self.fault_distance, np.abs(across))

        self._ages = np.arange(-samples - 64, 2 * samples + 64, 1 / _OVERSAMPLING)
        reflectivity = rng.laplace(size=len(self._ages)) * (rng.random(len(self._ages)) < 0.03)
        wavelet = ricker(np.arange(-2 * period, 2 * period, 1 / _OVERSAMPLING), period)
        self._layers = np.convolve(reflectivity, wavelet, "same")
        self._layers /= self._layers.std()
        self._facies = 1 + 0.15 * smooth_field(rng, shape, (12, 12, 10))
        self._channels = [(level * samples, self._channel(rng)) for level in _CHANNEL_LEVELS]

    def _channel(self, rng: np.random.Generator) -> Field:
        """The thickness of a meandering sand, in samples."""
        i, j = np.ogrid[: self.shape[0], : self.shape[1]]
        course = rng.uniform(0.25, 0.75) * self.shape[0] + rng.uniform(-0.3, 0.3) * (j - j.mean())
        course = course + 7 * np.sin(j / rng.uniform(6, 10) + rng.uniform(0, 6))
        return 0.5 * self.period * np.sqrt(np.clip(1 - ((i - course) / 4) ** 2, 0, 1))[..., None]

    def image(self, delay: Field | float = 0.0) -> Field:
        """(inline, crossline, sample), of about unit RMS, late by `delay` samples."""
        age = self.age - delay
        image = np.interp(age, self._ages, self._layers) * self._facies
        for level, thickness in self._channels:
            sand = thickness[..., 0] > 0
            below = age[sand] - level
            image[sand] += 2 * (
                ricker(below - thickness[sand], self.period) - ricker(below, self.period)
            )
        return image
