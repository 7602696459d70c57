"""Azimuth stacks of one earth, each with the faults that real ones have."""

from dataclasses import dataclass

import numpy as np

from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import Field, band_noise, ricker, smooth_field


@dataclass(frozen=True)
class AzimuthSurvey:
    """`stacks` and their true `shifts`, in samples, are (azimuth, inline, crossline, sample)."""

    truth: Field
    stacks: Field
    shifts: Field
    names: list[str]


def azimuth_survey(
    earth: Earth,
    count: int = 5,
    noise: float = 0.5,
    shift: float = 0.2,
    shadow: float = 0.6,
    seed: int = 0,
) -> AzimuthSurvey:
    """Stacks that are misaligned, dim and noisy in shadows, and crossed by migration artefacts.

    Args:
        noise: the RMS of the noise outside shadows, over that of the signal.
        shift: the usual misalignment at the base, in periods.
        shadow: the share of the amplitude that a full shadow takes.
    """
    rng, shape = np.random.default_rng([seed, 1]), earth.shape
    bearings = np.pi * np.arange(count) / count
    depth = np.linspace(0.15, 1, shape[2])
    # A velocity error that depends on azimuth, as anisotropy left out of the migration gives.
    error = np.stack([smooth_field(rng, shape, (22, 22, 70)) for _ in range(2)])
    ellipse = np.column_stack([np.cos(2 * bearings), np.sin(2 * bearings)])
    shifts = shift * earth.period * depth * np.tensordot(ellipse, error, 1)
    stacks = []
    for delay in shifts:
        shade = shadow * np.clip(smooth_field(rng, shape, (11, 11, 45)) + 0.6 * depth - 0.4, 0, 1)
        level = noise * (1 + 3 * shade)
        random = level * band_noise(rng, shape, earth.period, lateral=0.4)
        stacks.append(
            (1 - shade) * earth.image(delay) + random + 4 * noise * shadow * _arcs(rng, earth)
        )
    names = [f"az{round(np.degrees(bearing)):03}" for bearing in bearings]
    return AzimuthSurvey(earth.image(), np.stack(stacks), shifts, names)


def _arcs(rng: np.random.Generator, earth: Earth) -> Field:
    """Spikes that migration spread into shallow bowls."""
    arcs, reach = np.zeros(earth.shape), 18
    for centre in rng.random((max(1, arcs.size // 150_000), 3)) * earth.shape:
        box = tuple(slice(max(int(c) - reach, 0), int(c) + reach) for c in centre[:2])
        i, j, t = np.ogrid[: earth.shape[0], : earth.shape[1], : earth.shape[2]]
        radius = np.hypot(i[box[0]] - centre[0], j[:, box[1]] - centre[1])
        taper = np.sin(np.pi * np.minimum(radius / reach, 1))
        arcs[box] += taper * ricker(t - centre[2] + np.hypot(20, 2 * radius) - 20, earth.period)
    return arcs
