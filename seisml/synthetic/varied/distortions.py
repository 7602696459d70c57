"""What a stack does to the signal itself.

Each function draws the character that a kind has in one survey, and returns what distorts the
image for the stack of any bearing. `strength` is about 1 for a fault that is plain to see.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

from seisml.synthetic.varied.canvas import Canvas, Volume, delayed

Distortion = Callable[[Volume, float], Volume]


def gains(canvas: Canvas, strength: float) -> Distortion:
    """Amplitudes that are too high here and too low there."""
    lateral, periods = canvas.between(5, 60), canvas.between(2, 20)
    return lambda image, _: image * np.exp(0.25 * strength * canvas.smooth(lateral, periods))


def jitter(canvas: Canvas, strength: float) -> Distortion:
    """A gain and a static of its own for each trace, or for each line."""
    rng, (inlines, crosslines, _) = canvas.rng, canvas.shape
    shape = [(inlines, crosslines, 1), (inlines, 1, 1), (1, crosslines, 1)][rng.integers(3)]
    gain, static = strength * rng.uniform(0, 1, 2) * (0.25, 0.05 * canvas.period)
    return lambda image, _: (
        delayed(image, rng.normal(0, static, shape)) * np.exp(rng.normal(0, gain, shape))
    )


def wavelets(canvas: Canvas, strength: float) -> Distortion:
    """Another phase and bandwidth in each stack."""
    relative = np.minimum(canvas.frequency * canvas.period, 2.5) - 1

    def distort(image: Volume, _: float) -> Volume:
        tilt, phase = canvas.rng.normal(0, 0.3 * strength, 2)
        return canvas.filtered(image, np.exp(tilt * relative + 1j * phase))

    return distort


def footprint(canvas: Canvas, strength: float) -> Distortion:
    """Stripes of amplitude along the sail lines, which fade with depth."""
    (i, j, t), spacing = canvas.indices, canvas.between(3, 12)
    depth = 0.5 * strength * np.exp(-t / canvas.shape[2])

    def distort(image: Volume, bearing: float) -> Volume:
        across = (np.cos(bearing) * j - np.sin(bearing) * i) / spacing + canvas.rng.random()
        return image * (1 + depth * np.sin(2 * np.pi * across))

    return distort


def mispositioning(canvas: Canvas, strength: float) -> Distortion:
    """The image lies a trace or two to one side."""

    def distort(image: Volume, bearing: float) -> Volume:
        moved = canvas.rng.normal(0, strength) * canvas.wavenumbers(bearing)[0]
        spectrum = fft.fft2(image, axes=(0, 1)) * np.exp(2j * np.pi * moved)
        result: Volume = fft.ifft2(spectrum, axes=(0, 1)).real
        return result

    return distort


def ghosted(canvas: Canvas, stacks: Volume) -> Volume:
    """Gives each stack the ghost of another receiver depth, less the geometric mean of all."""
    delays = canvas.rng.permutation(np.linspace(0.25, 0.55, len(stacks))) * canvas.period
    responses = 1 - 0.7 * np.exp(-2j * np.pi * canvas.frequency * delays[:, None])
    responses /= np.exp(np.log(responses).mean(axis=0))
    return np.stack([*map(canvas.filtered, stacks, responses)])


DISTORTIONS = {kind.__name__: kind for kind in (gains, jitter, wavelets, footprint, mispositioning)}
