"""Flattened gathers with multiples."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from seisml.synthetic.fields import Field, ricker


def curved_events(
    rng: np.random.Generator,
    offsets: ArrayLike,
    samples: int,
    count: int,
    moveout: tuple[float, float],
    period: float = 9.0,
    apex: float = 0.0,
) -> Field:
    """(offset, sample): events with AVO, whose moveout at the largest offset is drawn from
    `moveout`, in samples. Their apexes stray by up to `apex` of that offset."""
    h = np.abs(np.asarray(offsets))[:, None, None] / np.abs(offsets).max()
    times = rng.uniform(2 * period, 0.85 * samples, count)[:, None]
    curvature, stray, sizes, gradients = (
        rng.uniform(low, high, (count, 1))
        for low, high in (moveout, (-apex, apex), (0.4, 1), (-0.6, 0.4))
    )
    arrival = times + curvature * (h**2 - 2 * stray * h) / (1 - 2 * stray)
    amplitude = sizes * rng.choice([-1, 1], (count, 1)) * (1 + gradients * h**2)
    return np.asarray((amplitude * ricker(np.arange(samples) - arrival, period)).sum(axis=1))


def delayed(volume: Field, shift: ArrayLike) -> Field:
    """Whole traces, late by `shift` samples, which broadcasts to (..., 1)."""
    size = 2 * volume.shape[-1]
    turn = np.exp(-2j * np.pi * fft.rfftfreq(size) * np.asarray(shift))
    return np.asarray(fft.irfft(fft.rfft(volume, size) * turn, size)[..., : size // 2])


def image_gathers(image: Field, offsets: ArrayLike, residual: float, multiple: float) -> Field:
    """(inline, crossline, offset, sample): `image` with `residual` samples of moveout at the
    largest offset, and a reversed echo of it with `multiple` samples."""
    squares = (np.asarray(offsets)[:, None] / np.max(offsets)) ** 2
    traces = image[:, :, None]
    echo = delayed(traces, image.shape[-1] / 4 + multiple * squares)
    return delayed(traces, residual * squares) - 0.6 * echo
