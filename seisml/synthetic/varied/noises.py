"""The kinds of noise in migrated data.

Each function draws the character that a kind has in one survey, and returns a maker of that
noise, at an RMS of one, for the stack of any bearing. `relief` is the delay of the geology.
"""

from collections.abc import Callable

import numpy as np

from seisml.synthetic.varied.canvas import Canvas, Volume, delayed, unit
from seisml.synthetic.varied.earths import layers, structure

Maker = Callable[[float], Volume]


def _band(canvas: Canvas) -> Volume:
    """That of the signal, or one that is higher, lower or wider."""
    band: Volume = np.abs(canvas.band) / np.abs(canvas.band).max()
    if canvas.chance(0.55):
        return band
    band = np.interp(canvas.frequency * canvas.between(0.6, 1.8), canvas.frequency, band)
    return band + canvas.between(0.01, 1.5) * canvas.chance(0.5)


def uncorrelated(canvas: Canvas, relief: Volume) -> Maker:
    """Differs from trace to trace, or nearly so."""
    band, smear = _band(canvas), canvas.rng.choice([0, 0, canvas.between(0.3, 0.8)])
    lateral = np.exp(-2 * np.square(np.pi * smear * np.hypot(*canvas.wavenumbers())))
    return lambda _: canvas.coloured(lateral, band)


def migrated(canvas: Canvas, relief: Volume) -> Maker:
    """Continuous from trace to trace, since the aperture passes no dip beyond a limit."""
    band, limit = _band(canvas), canvas.period * canvas.between(0.035, 0.3)
    stretch, edge = canvas.rng.choice([1, canvas.between(1, 3)]), canvas.rng.uniform(1.5, 6)

    def make(bearing: float) -> Volume:
        along, across = canvas.wavenumbers(bearing)
        dip = np.hypot(along / stretch, across) / np.maximum(canvas.frequency, 1e-3)
        return canvas.coloured(np.exp(-((dip / limit) ** edge)), band)

    return make


def conformable(canvas: Canvas, relief: Volume) -> Maker:
    """Follows the layers, and so looks like geology."""
    smear = canvas.between(0.8, 5)
    lateral = np.exp(-2 * np.square(np.pi * smear * np.hypot(*canvas.wavenumbers())))
    return lambda _: delayed(canvas.coloured(lateral), relief)


def dipping(canvas: Canvas, relief: Volume) -> Maker:
    """Trains of linear events along the stack's bearing, as from scattered energy."""
    band, slope = _band(canvas), canvas.period * canvas.between(0.08, 0.45)
    width = canvas.between(0.01, 0.06)

    def make(bearing: float) -> Volume:
        along, across = canvas.wavenumbers(bearing + np.pi * canvas.chance(0.5))
        off = np.hypot(along - slope * canvas.frequency, across) / width
        return unit(canvas.coloured(np.exp(-np.square(off)), band) * (0.1 + canvas.patches(20, 4)))

    return make


def smiles(canvas: Canvas, relief: Volume) -> Maker:
    """Swings of the migration operator, which cut across the geology."""
    rng, count = canvas.rng, int(canvas.between(1, 7) * np.prod(canvas.shape) ** 0.5 / 450) + 1

    def make(_: float) -> Volume:
        surfaces = []
        for _ in range(count):
            place, reach = canvas.place(), canvas.between(7, 30)
            radius = canvas.distance(place, canvas.between(1, 1.6)) / reach
            depth = canvas.period * reach * canvas.between(0.04, 0.3) * rng.choice([-1, -1, -1, 1])
            ring = np.exp(-np.square((radius - rng.uniform(0, 1)) / rng.uniform(0.3, 0.7)))
            surfaces.append((place[2] + depth * radius**2 / 2, rng.normal() * ring))
        return unit(canvas.events(surfaces) + 1e-3 * canvas.coloured())

    return make


def bursts(canvas: Canvas, relief: Volume) -> Maker:
    """A few traces, or pieces of traces, that are far noisier than the rest."""
    share, band = canvas.between(0.005, 0.08), _band(canvas)

    def make(_: float) -> Volume:
        struck = canvas.rng.random((*canvas.shape[:2], 1)) < share
        return unit(canvas.coloured(1.0, band) * (struck * canvas.patches(0.3, 3) + 1e-2))

    return make


def multiples(canvas: Canvas, relief: Volume) -> Maker:
    """Packets of layers with another dip, at other times in each stack."""
    train, folds = layers(canvas), 2 * structure(canvas)

    def make(_: float) -> Volume:
        delay = folds + canvas.period * (canvas.rng.uniform(0, 4) + 0.5 * canvas.smooth(30, 10))
        return unit(delayed(train, delay) * (0.02 + canvas.patches(40, 2)))

    return make


NOISES = {
    kind.__name__: kind
    for kind in (uncorrelated, migrated, conformable, dipping, smiles, bursts, multiples)
}
