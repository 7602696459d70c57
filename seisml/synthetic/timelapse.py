"""Repeated surveys and angle stacks of one earth, which differ as real ones do."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import Field, band_noise, ricker, smooth_field


@dataclass(frozen=True)
class Repeat:
    """`truth` is `monitor` as the base's acquisition would have recorded it, without noise.

    `anomaly` is the change of reflectivity and `delay` the true time shift, in samples. Nothing
    changes above the sample `overburden`.
    """

    base: Field
    monitor: Field
    truth: Field
    anomaly: Field
    delay: Field
    overburden: int


def reshaped(volume: Field, phase: float, loss: float) -> Field:
    """Another wavelet: a phase lead in radians, and a loss in nepers per cycle a sample."""
    size = 2 * volume.shape[-1]
    response = np.exp(1j * phase - loss * fft.rfftfreq(size))
    return np.asarray(fft.irfft(fft.rfft(volume, size) * response, size)[..., : size // 2])


def _lens(earth: Earth) -> tuple[Field, Field]:
    """A reservoir's outline, and the samples below its top."""
    inlines, crosslines, samples = earth.shape
    i, j, t = np.ogrid[:inlines, :crosslines, :samples]
    distance = np.hypot((i + 0.5) / inlines - 0.5, (j + 0.5) / crosslines - 0.5) / 0.25
    return np.exp(-(distance**4)), t - 0.8 * samples


def time_lapse_survey(earth: Earth, noise: float = 0.1, seed: int = 0) -> Repeat:
    """A bright spot that delays what lies below it, under another wavelet, gain and statics."""
    rng, shape, period = np.random.default_rng([seed, 2]), earth.shape, earth.period
    outline, below = _lens(earth)
    delay = 0.15 * period * outline * np.clip(below / period, 0, 1)
    lateral = (*shape[:2], 1)
    depth = np.linspace(0, 1, shape[2])
    statics = period * (0.12 + 0.06 * smooth_field(rng, lateral, (4, 4, 1)) + 0.06 * depth)
    gain = 25 * (1 + 0.12 * smooth_field(rng, lateral, (6, 6, 1))) * np.exp(-0.3 * depth)

    def changed(late: Field | float) -> Field:
        return earth.image(delay + late) + 2 * outline * ricker(below - late, period)

    recorded = changed(statics) + noise * band_noise(rng, shape, period)
    base = earth.image() + noise * band_noise(rng, shape, period)
    monitor = gain * reshaped(recorded, 0.7, 0.25 * period)
    anomaly = 2 * outline * ricker(below, period)
    return Repeat(base, monitor, changed(0.0), anomaly, delay, int(0.8 * shape[2] - 2.5 * period))


def angle_stacks(earth: Earth, noise: float = 0.1, seed: int = 0) -> tuple[Field, Field]:
    """Near, mid and far stacks, each duller and weaker than the last, and an AVO anomaly that
    only the near one has."""
    rng, period = np.random.default_rng([seed, 3]), earth.period
    outline, below = _lens(earth)
    anomaly, stacks = 2 * outline * ricker(below, period), []
    for angle in (0.0, 0.5, 1.0):
        image = earth.image(0.1 * period * angle) + anomaly * (angle == 0)
        image += noise * band_noise(rng, earth.shape, period)
        stacks.append((1 - 0.2 * angle) * reshaped(image, 0.6 * angle, 0.7 * period * angle))
    return np.stack(stacks), anomaly
