"""A folded, faulted earth with channels, which can be imaged with any vertical shift."""

import numpy as np

from seisml.synthetic.fields import Field, ricker, smooth_field

_OVERSAMPLING = 16
_CHANNEL_LEVELS = (0.28, 0.52, 0.74)
_FAULTS = ((0.33, 0.06, 0.55), (0.68, -0.05, -0.8))
"""Each one's place as a share of the width, its lean in traces a sample, and throw in periods."""


class Earth:
    """Reflectors are a function of age: the depth that a layer had before it was deformed.

    Images are evaluated from that function, never interpolated, so their faults are sharp and
    their shifts exact.
    """

    def __init__(self, shape: tuple[int, int, int], period: float = 9.0, seed: int = 0) -> None:
        self.shape, self.period = shape, period
        rng, samples = np.random.default_rng(seed), shape[2]
        self._fold = 6 * smooth_field(rng, shape[:2], (16, 16))[..., None]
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

    def _across_faults(self, t: Field) -> list[Field]:
        inlines, crosslines, samples = self.shape
        i, j, _ = np.ogrid[:inlines, :crosslines, :1]
        strike = j - 0.25 * (i - inlines / 2)
        return [strike - at * crosslines - lean * (t - samples / 2) for at, lean, _ in _FAULTS]

    @property
    def fault_distance(self) -> Field:
        """In traces, to the nearest fault."""
        distance: Field = np.abs(self._across_faults(np.arange(float(self.shape[2])))).min(axis=0)
        return distance

    def image(self, delay: Field | float = 0.0) -> Field:
        """(inline, crossline, sample), of about unit RMS, late by `delay` samples."""
        t = np.arange(float(self.shape[2])) - delay
        age = t - self._fold * (0.3 + t / self.shape[2])
        for across, (_, _, throw) in zip(self._across_faults(t), _FAULTS, strict=True):
            age -= throw * self.period * ((across > 0) - 0.5)
        image = np.interp(age, self._ages, self._layers) * self._facies
        for level, thickness in self._channels:
            sand = thickness[..., 0] > 0
            below = age[sand] - level
            image[sand] += 2 * (
                ricker(below - thickness[sand], self.period) - ricker(below, self.period)
            )
        return image
