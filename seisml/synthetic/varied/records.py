"""Stacks whose damage is done to the records, and reaches the image through a migration.

The earth has one velocity, so modelling and migration are a change of variable in the 3D spectrum
(Stolt, "Migration by Fourier transform").
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from seisml.synthetic.varied.canvas import Canvas, Volume, unit

_PADDING = 4
"""The spectrum is sampled this many times finer than it must be, so that it can be interpolated."""


@dataclass(frozen=True)
class Imaging:
    """Models and migrates volumes on one canvas.

    Args:
        canvas: The grid and the band.
        speed: Half of the velocity, in traces a sample.
        steepest: The sine of the dip at which the aperture ends.
        depth: The samples from the surface to the middle of the canvas.
    """

    canvas: Canvas
    speed: float
    steepest: float
    depth: float

    def modelled(self, image: Volume) -> Volume:
        """Returns the zero-offset records of an `image`."""
        return self._remapped(image, -(self.speed**2))

    def migrated(self, records: Volume, error: float = 0.0) -> Volume:
        """Returns the image of `records`, with a velocity that is too high by the share `error`."""
        return self._remapped(records, (self.speed * (1 + error)) ** 2)

    def _remapped(self, volume: Volume, square: float) -> Volume:
        """Gives each frequency `f` the value at `sqrt(f^2 + square * k^2)`."""
        samples = volume.shape[-1]
        length, middle = _PADDING * samples, samples // 2
        wanted = fft.rfftfreq(length).astype(np.float32)
        lateral = square * np.square(np.hypot(*self.canvas.wavenumbers()))
        source = np.sqrt(np.maximum(wanted**2 + lateral, 0))
        # With time counted from the middle of the canvas, the spectrum is smooth.
        centring = np.exp(2j * np.pi * wanted * middle).astype(np.complex64)
        spectrum = fft.rfftn(volume.astype(np.float32), (*volume.shape[:2], length)) * centring
        place = np.minimum(source * length, len(wanted) - 1.001)
        below, above = (np.take_along_axis(spectrum, place.astype(int) + k, -1) for k in (0, 1))
        sine = np.sqrt(np.abs(lateral)) / np.maximum(np.maximum(wanted, source), 1e-6)
        aperture = 1 / (1 + np.minimum(sine / self.steepest, 5) ** 12)
        turn = (2 * np.pi * self.depth * (wanted - source)).astype(np.float32)
        spectrum = (below + place % 1 * (above - below)) * aperture * np.exp(1j * turn) / centring
        result: Volume = fft.irfftn(spectrum, (*volume.shape[:2], length))[..., :samples]
        return result


def imaged(canvas: Canvas, earth: Volume, count: int, noise: float) -> tuple[Volume, Volume]:
    """Records `earth` along `count` bearings, under a rough near surface, and migrates each.

    Args:
        canvas: The grid and the band.
        earth: The image, with an RMS of one.
        count: The number of stacks.
        noise: The RMS of each stack's noise, over that of the truth.

    Returns:
        The image of records that have only the stacks' mean delay, and the stacks.
    """
    rng, period = canvas.rng, canvas.period
    steepest = rng.uniform(0.3, 0.8)
    speed = steepest / (period * canvas.between(0.05, 0.3))  # the aperture ends at such a dip
    imaging = Imaging(canvas, speed, steepest, canvas.shape[2] / 2 + period * canvas.between(3, 25))
    records = fft.rfft(imaging.modelled(earth))
    delay = period * canvas.between(0.01, 0.12) * canvas.smooth(canvas.between(8, 40), 1)[..., :1]
    loss = period * rng.uniform(0, 0.6) * canvas.patches(canvas.between(6, 25), 1)[..., :1]
    spread, anisotropy = canvas.between(4, 25), rng.uniform(0, 0.03)
    bearings = np.pi * (np.arange(count) / count + rng.random())
    delays = [_along_offsets(canvas, delay, bearing, spread) for bearing in bearings]

    def seen(late: Volume, lost: Volume | float) -> Volume:
        response = np.exp(-(2j * np.pi * late + lost) * canvas.frequency)
        result: Volume = fft.irfft(records * response, canvas.shape[2])
        return result

    truth = imaging.migrated(seen(np.mean(delays, axis=0), 2 * loss.mean()))
    level, character = np.sqrt(np.mean(np.square(truth))) + 1e-20, _Noise.random(canvas)
    stacks = []
    for bearing, late in zip(bearings, delays, strict=True):
        error = anisotropy * np.cos(2 * bearing)
        signal = imaging.migrated(seen(late, _along_offsets(canvas, loss, bearing, spread)), error)
        stacks.append(signal / level + noise * unit(imaging.migrated(character(imaging, bearing))))
    return (truth / level).astype(np.float32), np.stack(stacks).astype(np.float32)


def _along_offsets(canvas: Canvas, surface: Volume, bearing: float, spread: float) -> Volume:
    """A map's sum at the source and the receiver, over half-offsets up to `spread` traces."""
    response = 2 * np.sinc(2 * spread * canvas.wavenumbers(bearing)[0])
    result: Volume = fft.ifft2(fft.fft2(surface, axes=(0, 1)) * response, axes=(0, 1)).real
    return result


@dataclass(frozen=True)
class _Noise:
    """Recorded noise: a level for each sail line, and diffractions that are too slow to focus."""

    band: Volume
    line_width: float
    unevenness: float
    diffractions: int
    share: float

    @classmethod
    def random(cls, canvas: Canvas) -> "_Noise":
        band = np.interp(
            canvas.frequency * canvas.between(0.55, 1.2), canvas.frequency, abs(canvas.band)
        )
        count = int(canvas.between(0.5, 4) * np.prod(canvas.shape) / 1e5) + 1
        rng = canvas.rng
        return cls(
            band, canvas.between(3, 16), rng.uniform(0, 0.7), count, canvas.between(0.05, 0.6)
        )

    def __call__(self, imaging: Imaging, bearing: float) -> Volume:
        canvas, (i, j, _) = imaging.canvas, imaging.canvas.indices
        rng, across = canvas.rng, np.cos(bearing) * j - np.sin(bearing) * i
        lines = ((across - across.min()) / self.line_width + rng.random()).astype(int)
        levels = np.exp(rng.normal(0, self.unevenness, lines.max() + 1))[lines]
        events = []
        for _ in range(self.diffractions):
            apex, top = canvas.place(), imaging.depth - canvas.shape[2] / 2
            radius = canvas.distance(apex)
            time = np.hypot(apex[2] + top, radius / (imaging.speed * rng.uniform(0.45, 0.85))) - top
            events.append((time, rng.normal() * np.exp(-np.square(radius / canvas.between(6, 20)))))
        result: Volume = unit(levels * canvas.coloured(1.0, self.band))
        return result + self.share * unit(canvas.events(events))
