"""Random images of the earth, each (inline, crossline, sample) and of unit RMS."""

import numpy as np

from seisml.synthetic.varied.canvas import Canvas, Volume, delayed, unit


def random_earth(canvas: Canvas) -> tuple[Volume, Volume]:
    """An image, and the delay that bent its flat layers."""
    rng, relief = canvas.rng, structure(canvas)
    if canvas.chance(0.12):
        return unit(lone_events(canvas)), relief
    image = delayed(layers(canvas), relief)
    if canvas.chance(0.35):  # an unconformity, or the flank of a body
        side = canvas.indices[2] - canvas.place()[2] + canvas.plane(canvas.between(0.05, 3))
        above = 0.5 + 0.5 * np.tanh((side + 3 * canvas.smooth(12, 50)) / canvas.between(0.5, 4))
        image += above * (
            rng.uniform(0.2, 1.5) * delayed(layers(canvas), structure(canvas)) - image
        )
    if canvas.chance(0.4):  # chaotic facies
        rough = canvas.coloured(_falling(canvas, canvas.between(1, 4)))
        image += canvas.patches(15, 3) * (rng.uniform(0.2, 0.9) * rough - 0.8 * image)
    if canvas.chance(0.2):
        image += canvas.between(0.1, 0.7) * unit(lone_events(canvas))
    image = unit(image * np.exp(rng.uniform(0, 0.6) * canvas.smooth(60, canvas.between(1.5, 8))))
    if canvas.chance(0.6):
        image += bright_spots(canvas)
    if canvas.chance(0.7):  # what all the stacks share is signal, however rough it is
        image += canvas.between(0.02, 0.25) * canvas.coloured(
            _falling(canvas, canvas.between(0.2, 2))
        )
    return unit(image), relief


def _falling(canvas: Canvas, length: float) -> Volume:
    """A power law beyond the wavenumber of `length` traces."""
    along, across = canvas.wavenumbers(canvas.rng.uniform(0, np.pi))
    squares = np.square(along * canvas.between(1, 2.5)) + np.square(across)
    result: Volume = (1 + (2 * np.pi * length) ** 2 * squares) ** -canvas.rng.uniform(0.6, 1.5)
    return result


def layers(canvas: Canvas) -> Volume:
    """Flat reflectors whose strength changes sideways, gradually and at sharp edges."""
    rng, samples = canvas.rng, canvas.shape[2]
    strength = np.exp(rng.uniform(0.2, 1.2) * rng.standard_normal(samples, np.float32))
    change = canvas.coloured(_falling(canvas, canvas.between(2, 20)), 1.0)
    edges = np.tanh(6 * canvas.coloured(_falling(canvas, canvas.between(4, 15)) ** 2, 1.0) - 4) + 1
    reflectivity = rng.standard_normal(samples, np.float32) + canvas.between(0.1, 1.2) * change
    reflectivity += edges * rng.standard_normal(samples, np.float32) * (rng.random(samples) < 0.1)
    return unit(canvas.filtered(reflectivity * strength))


def structure(canvas: Canvas) -> Volume:
    """A delay in samples: a regional dip, folds, roughness and faults."""
    rng, period = canvas.rng, canvas.period
    steepness = rng.choice([0.35, 1])
    delay = canvas.plane(period * steepness * canvas.between(0.004, 0.3))
    for length in (canvas.between(10, 40), canvas.between(3, 10)):
        slope = steepness * canvas.between(0.005, 0.1 if length > 10 else 0.05)
        delay = delay + period * slope * length * canvas.smooth(
            length, length * rng.uniform(0.4, 2)
        )
    if canvas.chance(0.5):
        wobble = canvas.coloured(_falling(canvas, 3), np.exp(-3 * period * canvas.frequency))
        delay += period * canvas.between(0.01, 0.08) * wobble
    for _ in range(rng.choice([0, 0, 1, 2, 3, 6])):
        lean = rng.normal(0, 1.2 / period) * (canvas.indices[2] - canvas.shape[2] / 2)
        across = canvas.plane(1) + lean + 2 * canvas.smooth(14, 8)
        throw = period * canvas.between(0.1, 1.2) * np.maximum(canvas.smooth(25, 6) + 0.7, 0)
        delay += throw * 0.5 * np.tanh(across / canvas.between(0.2, 1.2))
    return delay


def lone_events(canvas: Canvas) -> Volume:
    """A few planes, domes and bowls, which may cross, with nothing between them."""
    rng, surfaces = canvas.rng, []
    for _ in range(rng.integers(2, 12)):
        place, apex = canvas.place(), canvas.between(5, 80)
        curve = np.hypot(apex, canvas.distance(place, canvas.between(1, 4))) - apex
        time = place[2] + canvas.period * (
            rng.normal(0.04, 0.1) * curve + canvas.plane(canvas.between(0.003, 0.15))
        )
        surfaces.append((time, rng.choice([-1, 1]) * rng.uniform(0.3, 1)))
    return canvas.events(surfaces) + 1e-3 * canvas.coloured()


def bright_spots(canvas: Canvas) -> Volume:
    """Small strong bodies, and narrow channels."""
    rng, surfaces = canvas.rng, []
    for _ in range(rng.integers(1, 14)):
        place = canvas.place()
        reach = canvas.distance(place, rng.choice([1, 1, 2, 12])) / canvas.between(1, 5)
        strength = rng.choice([-1, 1]) * canvas.between(0.7, 4) * np.exp(-np.square(reach))
        surfaces.append((place[2] + canvas.plane(rng.normal(0, 0.15)), strength))
    return canvas.events(surfaces)
