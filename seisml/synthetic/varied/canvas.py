"""Random fields and events on one grid. Lengths are in traces and samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from seisml.synthetic.fields import smooth_field

Volume = NDArray[Any]
_OVERSAMPLING = 6


def unit(values: Volume) -> Volume:
    """Scaled to an RMS of one."""
    return (values / (np.sqrt(np.mean(np.square(values))) + 1e-20)).astype(np.float32)


def delayed(volume: Volume, delay: Volume) -> Volume:
    """`volume(t - delay)`, with the traces taken as periodic."""
    samples = volume.shape[-1]
    length = _OVERSAMPLING * samples
    fine = fft.irfft(fft.rfft(volume), length) * _OVERSAMPLING
    place = np.broadcast_to((np.arange(samples) - delay) * _OVERSAMPLING, volume.shape)
    below = np.floor(place)
    first, second = (
        np.take_along_axis(fine, (below.astype(np.intp) + k) % length, -1) for k in (0, 1)
    )
    result: Volume = first + (second - first) * (place - below).astype(np.float32)
    return result


@dataclass(frozen=True)
class Canvas:
    """`band` is a wavelet's spectrum at `frequency`, and `period` is its dominant period."""

    rng: np.random.Generator
    shape: tuple[int, ...]
    period: float
    band: Volume

    @classmethod
    def random(cls, rng: np.random.Generator, shape: tuple[int, ...], period: float) -> "Canvas":
        """With any band from a narrow Ricker wavelet's to a broadband survey's, at any phase."""
        frequency = fft.rfftfreq(shape[-1]) * period
        rise, fall = rng.uniform(0.5, 2.5), rng.uniform(1.3, 4)
        grid = np.linspace(0, 6, 600)
        power = np.square(grid**rise * np.exp(-(grid**fall)))
        scaled = frequency * (power @ grid) / power.sum()
        band = scaled**rise * np.exp(-(scaled**fall)) / (1 + (frequency / period / 0.42) ** 16)
        return cls(rng, shape, period, band * np.exp(1j * rng.normal(0, 0.6)))

    @classmethod
    def like(cls, rng: np.random.Generator, volume: Volume) -> "Canvas":
        """With the band of `volume`."""
        band = np.abs(fft.rfft(volume)).mean(axis=(0, 1))
        power, frequency = np.square(band), fft.rfftfreq(volume.shape[-1])
        return cls(rng, volume.shape, float(power.sum() / (power @ frequency)), band)

    @cached_property
    def indices(self) -> tuple[Volume, ...]:
        return tuple(index.astype(np.float32) for index in np.indices(self.shape, sparse=True))

    @cached_property
    def frequency(self) -> Volume:
        """In cycles a sample."""
        return fft.rfftfreq(self.shape[-1]).astype(np.float32)

    def wavenumbers(self, bearing: float = 0.0) -> tuple[Volume, Volume]:
        """Along `bearing` and across it, in cycles a trace."""
        i, j = (
            wavenumber[..., None]
            for wavenumber in np.ix_(*(fft.fftfreq(n) for n in self.shape[:2]))
        )
        cos, sin = np.cos(bearing), np.sin(bearing)
        return (cos * i + sin * j).astype(np.float32), (cos * j - sin * i).astype(np.float32)

    def between(self, low: float, high: float) -> float:
        """A draw that is uniform in its logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def smooth(self, lateral: float, periods: float) -> Volume:
        """Of unit variance. It changes over `lateral` traces and as many `periods`."""
        lengths = lateral, lateral, periods * self.period
        return smooth_field(self.rng, self.shape, lengths).astype(np.float32)

    def patches(self, lateral: float, periods: float) -> Volume:
        """From 0 to 1, with soft or sharp edges."""
        above = self.smooth(lateral, periods) - self.rng.uniform(-0.2, 1.2)
        return 0.5 + 0.5 * np.tanh(self.between(1, 5) * above)

    def coloured(self, lateral: Volume | float = 1.0, band: Volume | float | None = None) -> Volume:
        """Unit noise in `band`, which `lateral` spreads over the wavenumbers at each frequency."""
        lateral = np.broadcast_to(lateral, (*self.shape[:2], len(self.frequency)))
        lateral = lateral / (np.sqrt(np.mean(np.square(lateral), axis=(0, 1))) + 1e-6)
        response = (lateral * np.abs(self.band if band is None else band)).astype(np.float32)
        white = self.rng.standard_normal(self.shape, np.float32)
        return unit(fft.irfftn(fft.rfftn(white) * response, self.shape))

    def filtered(self, volume: Volume, response: Volume | None = None) -> Volume:
        """Along the traces; by default with the wavelet."""
        spectrum = (self.band if response is None else response).astype(np.complex64)
        result: Volume = fft.irfft(fft.rfft(volume) * spectrum, self.shape[-1])
        return result

    def place(self) -> Volume:
        return self.rng.random(3) * self.shape

    def distance(self, place: Volume, stretch: float = 1.0) -> Volume:
        """(inline, crossline, 1): in traces, and `stretch` times longer along a random bearing."""
        i, j, bearing = *self.indices[:2], self.rng.uniform(0, np.pi)
        i, j, cos, sin = i - place[0], j - place[1], np.cos(bearing), np.sin(bearing)
        result: Volume = np.hypot((cos * i + sin * j) / stretch, cos * j - sin * i)
        return result

    def plane(self, slope: float) -> Volume:
        """(inline, crossline, 1): rises by `slope` a trace, along a random bearing."""
        (i, j, _), bearing, place = self.indices, self.rng.uniform(0, 2 * np.pi), self.place()
        result: Volume = slope * (
            np.cos(bearing) * (i - place[0]) + np.sin(bearing) * (j - place[1])
        )
        return result

    def events(self, surfaces: Sequence[tuple[Volume, Volume | float]]) -> Volume:
        """The wavelet, with a peak of one, on each (time, amplitude), given for each trace."""
        spectrum = np.zeros((*self.shape[:2], len(self.frequency)), np.complex64)
        for time, amplitude in surfaces:
            inside = np.clip(np.minimum(time, self.shape[2] - time) / self.period, 0, 1)
            phase = (-2 * np.pi * time).astype(np.float32) * self.frequency
            spectrum += (amplitude * inside).astype(np.float32) * (
                np.cos(phase) + 1j * np.sin(phase)
            )
        peak = fft.irfft(np.abs(self.band), self.shape[2])[0]
        result: Volume = fft.irfft(
            spectrum * (self.band / peak).astype(np.complex64), self.shape[2]
        )
        return result
