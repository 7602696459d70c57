"""Surveys of a reservoir whose rock changes, with the true change. Lengths are in samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import Field, band_noise, ricker, smooth_field

_BRIGHTNESS = 25.0
"""The peak of a reflection coefficient of 1, over the image's RMS."""
_STEPS = 12
"""The steps that find each monitor sample's time in the base. Each cuts the error by the strain."""


@dataclass(frozen=True)
class Layer:
    """A layer that has changed. The maps are (inline, crossline, 1), or numbers.

    Args:
        top: Its top in the base.
        thickness: Its thickness there.
        velocity: The relative change of its velocity.
        density: That of its density.
    """

    top: Field | float
    thickness: float
    velocity: Field | float
    density: Field | float = 0.0

    def delay(self, times: Field) -> Field:
        """Returns the delay that it casts at these `times` of the base."""
        return np.asarray(-self.velocity * np.clip(times - self.top, 0, self.thickness))


@dataclass(frozen=True)
class ChangedRock:
    """An `earth` in which some `layers` have changed."""

    earth: Earth
    layers: Sequence[Layer] = ()

    @property
    def _times(self) -> Field:
        return np.broadcast_to(np.arange(self.earth.shape[2], dtype=float), self.earth.shape)

    def _delay(self, times: Field) -> Field:
        return sum((layer.delay(times) for layer in self.layers), np.zeros(self.earth.shape))

    def _reflections(self, is_late: bool) -> Field:
        total = np.zeros(self.earth.shape)
        for layer in self.layers:
            for edge, sign in ((layer.top, 1), (layer.top + layer.thickness, -1)):
                time = edge + is_late * self._delay(edge + 0 * total)
                height = sign * _BRIGHTNESS * (layer.velocity + layer.density) / 2
                total += height * ricker(self._times - time, self.earth.period)
        return total

    @property
    def delay(self) -> Field:
        """The true delay, on the base's axis."""
        return self._delay(self._times)

    @property
    def velocity(self) -> Field:
        """The true relative change of velocity, over the sample interval above each sample."""
        return -np.diff(self.delay, prepend=0)

    @property
    def change(self) -> Field:
        """The true change of the reflections, on the base's axis."""
        return self._reflections(is_late=False)

    def survey(self, rng: np.random.Generator, noise: float, errors: float = 0.0) -> Field:
        """Records it.

        Args:
            rng: Draws the noise.
            noise: The RMS of noise that is continuous from trace to trace, as migration leaves it.
            errors: The RMS of smooth errors of gain, and of timing in samples.
        """
        shape, period, late = self.earth.shape, self.earth.period, np.zeros(self.earth.shape)
        for _ in range(_STEPS):
            late = self._delay(self._times - late)
        timing, gain = (errors * smooth_field(rng, shape, (4, 4, period)) for _ in range(2))
        image = (1 + gain) * (self.earth.image(late + timing) + self._reflections(is_late=True))
        return np.asarray(image + noise * band_noise(rng, shape, period, 1.2))


def patch(earth: Earth, centre: tuple[float, float], radius: float) -> Field:
    """Returns a map from 1 inside a ragged disc to 0 outside, as (inline, crossline, 1).

    Args:
        earth: Gives the grid.
        centre: As shares of the inlines and of the crosslines.
        radius: In traces.
    """
    shape = (*earth.shape[:2], 1)
    i, j, _ = np.indices(shape)
    distance = np.hypot(i - centre[0] * (shape[0] - 1), j - centre[1] * (shape[1] - 1))
    ragged = radius * (1 + 0.12 * smooth_field(np.random.default_rng(0), shape, (6, 6, 1)))
    return np.asarray((1 - np.tanh(distance - ragged)) / 2)


def dome(earth: Earth) -> Field:
    """Returns the top of a reservoir at two thirds of the traces, as (inline, crossline, 1)."""
    i, j, _ = np.ogrid[-1 : 1 : earth.shape[0] * 1j, -1 : 1 : earth.shape[1] * 1j, :1]
    return np.asarray(0.66 * earth.shape[2] + 3 * (i**2 + j**2))


def growing_plume(earth: Earth, dates: int) -> list[ChangedRock]:
    """Returns an `earth` at so many `dates`, as gas spreads under the top of its `dome`."""
    radii = (
        0.3
        * max(min(earth.shape[:2]), max(earth.shape[:2]) / 2)
        * np.sqrt(np.arange(1, dates + 1) / dates)
    )
    gas = (Layer(dome(earth), earth.period, -0.1 * patch(earth, (0.5, 0.5), r)) for r in radii)
    return [ChangedRock(earth, [layer]) for layer in gas]
