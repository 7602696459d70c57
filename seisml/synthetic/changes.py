"""Time-lapse changes of many kinds, to add to a survey's own noise. Lengths are in samples."""

import numpy as np
from scipy import ndimage

from seisml.synthetic.fields import Field, band_noise, ricker, smooth_field

KINDS = *["layer", "rock"] * 3, "reflector", "stacked", "stacked", "thick", "brightening"
"""As often as they are drawn. Most changes are those of one layer. None is a delay, since that is
taken out before a change is sought."""
UNSEEN = "channel", "ring"
"""Kept out of training, to test the probabilities on."""
_PATCHY = 0.3


def random_change(rng: np.random.Generator, base: Field, period: float, kind: str) -> Field:
    """One body in a window like `base`, with a largest amplitude of one or of zero."""
    t, area = np.arange(base.shape[2], dtype=float), _area(rng, base.shape[:2], kind)[..., None]
    period *= np.exp(rng.uniform(-0.4, 0.25))
    below = t - _surface(rng, base.shape, period)[..., None]
    thickness = period * np.exp(rng.uniform(np.log(0.15), np.log(1.5)))
    if kind == "brightening":
        change = base * _inside(below, 2 * thickness, period)
    elif kind == "rock":
        fading = 1 - rng.choice([0, 0, 1]) * below / thickness
        impedance = np.clip(np.minimum(below, thickness - below) + 0.5, 0, 1) * fading
        change = through_wavelet(np.gradient(impedance, axis=-1), base, rng.normal(0, 0.5))
    elif kind == "thick":
        texture = band_noise(rng, base.shape, period, np.exp(rng.uniform(0, 2.3)))
        change = texture * _inside(below, rng.uniform(1, 4) * period, period)
    elif kind == "reflector":
        change = ricker(below, period)
    else:
        thickness *= 1 + rng.uniform(0, 0.5) * (area - 1)
        tops = np.cumsum([0, *rng.uniform(0.8, 2, rng.integers(1, 3) * (kind == "stacked"))])
        layers = (below - top * period for top in tops)
        change = np.sum(
            [ricker(layer, period) - ricker(layer - thickness, period) for layer in layers], 0
        )
    change = change * area
    return np.asarray(rng.choice([-1, 1]) * change / max(np.abs(change).max(), 1e-30))


def through_wavelet(reflections: Field, image: Field, phase: float = 0.0) -> Field:
    """Returns `reflections` as `image` would show them: with its spectrum, and a peak of 1.

    Args:
        reflections: (..., sample), reflection coefficients.
        image: (inline, crossline, sample).
        phase: The wavelet's, in radians.
    """
    samples = image.shape[-1]
    power = np.square(np.abs(np.fft.rfft(image[::4, ::4], 2 * samples))).mean(axis=(0, 1))
    amplitude = np.sqrt(ndimage.gaussian_filter1d(power, samples / 40))
    wavelet = amplitude / max(amplitude.mean(), 1e-30) * np.exp(1j * phase)
    return np.fft.irfft(np.fft.rfft(reflections, 2 * samples) * wavelet)[..., :samples]


def _inside(below: Field, thickness: float, period: float) -> Field:
    return np.asarray(np.clip(np.minimum(below, thickness - below) / (period / 2) + 0.5, 0, 1))


def _surface(rng: np.random.Generator, shape: tuple[int, ...], period: float) -> Field:
    """Dipping, perhaps folded, perhaps faulted."""
    i, j = np.indices(shape[:2]) - np.array(shape[:2])[:, None, None] / 2
    dips = period * rng.choice([0.004, 0.015, 0.06]) * rng.normal(size=2)
    surface = rng.uniform(0.05, 0.9) * shape[2] + dips[0] * i + dips[1] * j
    surface += rng.choice([0, 0.1, 0.4]) * period * smooth_field(rng, shape[:2], (14, 14))
    across = rng.normal() * i + rng.normal() * j + 5 * rng.normal()
    return np.asarray(surface + (rng.random() < 0.2) * rng.uniform(-1, 1) * period * (across > 0))


def _area(rng: np.random.Generator, grid: tuple[int, ...], kind: str) -> Field:
    """From a few traces to the whole window, with a sharp or a soft edge."""
    i, j = np.indices(grid) - (rng.uniform(0.1, 0.9, 2) * np.subtract(grid, 1))[:, None, None]
    angle = rng.uniform(0, np.pi) * (min(grid) > 1)
    u, v = i * np.cos(angle) + j * np.sin(angle), j * np.cos(angle) - i * np.sin(angle)
    radius = np.exp(rng.uniform(np.log(2.5), np.log(1.2 * max(*grid, 8))))
    if kind == "channel":
        distance = np.abs(
            u + v * (min(grid) == 1) - 5 * np.sin(v / rng.uniform(4, 9))
        ) / rng.uniform(2, 7)
    else:
        distance = np.hypot(u / np.exp(rng.normal(0, 0.3)), v) / radius
        distance *= 1 + 0.15 * smooth_field(rng, grid, (radius / 2,) * 2)
    if kind == "ring":
        distance = np.abs(distance * radius / min(radius, max(grid) / 3) - 1) * 2.5
    area = np.exp(-(np.abs(distance).clip(max=4) ** rng.choice([2, 4, 10])))
    if kind not in UNSEEN and rng.random() < _PATCHY:
        area *= np.clip(3 * smooth_field(rng, grid, (rng.uniform(2, 7),) * 2) - 1, 0, 1)
    return np.asarray(area)
