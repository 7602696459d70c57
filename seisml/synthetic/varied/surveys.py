"""Stacks of one image with a chosen, or a random, mixture of damage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from seisml.synthetic.varied.canvas import Canvas, Volume, delayed
from seisml.synthetic.varied.distortions import DISTORTIONS
from seisml.synthetic.varied.earths import random_earth
from seisml.synthetic.varied.noises import NOISES
from seisml.synthetic.varied.records import imaged

UNSEEN = ("multiples", "footprint", "mispositioning")
"""The kinds that `random_survey` never draws, so that a network can be scored on them."""
FIELD_DAMAGE = {"migrated": 0.4, "smiles": 0.15, "shifts": 0.1, "shadows": 0.6, "patchiness": 2.5}
"""What a migrated azimuth stack usually suffers from."""
_MARGIN = 8
_IMAGED = 0.3
"""The share of the surveys that are modelled and migrated. Chosen by hand."""
_CHANCES = {"dipping": 0.15, "smiles": 0.45, "bursts": 0.1, "conformable": 0.15}


@dataclass(frozen=True)
class VariedSurvey:
    """`stacks` is (stack, inline, crossline, sample), and zero where dead."""

    truth: Volume
    stacks: Volume


def damaged(
    canvas: Canvas,
    truth: Volume,
    count: int,
    damage: Mapping[str, float],
    relief: Volume | None = None,
) -> Volume:
    """`count` stacks of `truth`, which has an RMS of one.

    Args:
        damage: The strength of each kind. For one of `NOISES` it is the RMS, and for one of
            `DISTORTIONS` about 1 is plain to see. "shifts" is their RMS in periods, "shadows" the
            share of the amplitude that a full shadow takes, and "patchiness" how many times
            more noise a full shadow adds.
        relief: The delay of the geology, for noise that follows it.
    """
    rng, relief = canvas.rng, np.zeros(1) if relief is None else relief
    noises = [(damage[k], kind(canvas, relief)) for k, kind in NOISES.items() if k in damage]
    distortions = [kind(canvas, damage[k]) for k, kind in DISTORTIONS.items() if k in damage]
    reach, sizes = canvas.between(10, 50), (canvas.between(6, 30), canvas.between(2, 10))
    shifts = np.stack([canvas.smooth(reach, reach / 2.5) for _ in range(count)])
    shifts = damage.get("shifts", 0) * canvas.period * (shifts - shifts.mean(axis=0))
    is_tied, unevenness = canvas.chance(0.7), rng.uniform(0, 0.4) * ("patchiness" in damage)
    stacks = []
    for bearing, shift in zip(
        np.pi * (np.arange(count) / count + rng.random()), shifts, strict=True
    ):
        image, shadow = delayed(truth, shift) if shift.any() else truth, canvas.patches(*sizes)
        for distort in distortions:
            image = distort(image, bearing)
        stack = image * (1 - damage.get("shadows", 0) * shadow)
        noisy = shadow if is_tied else canvas.patches(*sizes)
        level = np.exp(rng.normal(0, unevenness)) * (1 + damage.get("patchiness", 0) * noisy)
        for number, (strength, make) in enumerate(noises):
            stack += strength * make(bearing) * (1 if number and not is_tied else level)
        stacks.append(stack)
    return np.stack(stacks).astype(np.float32)


def random_survey(seed: int, shape: tuple[int, int, int], count: int) -> VariedSurvey:
    """Any earth, band and damage. A single stack gets only noise that it can show by itself."""
    rng = np.random.default_rng([seed, count])
    # The fields wrap around, so they are made larger and cut.
    padded = tuple(size + _MARGIN * (size > 1) for size in shape)
    canvas = Canvas.random(rng, padded, float(np.exp(rng.uniform(np.log(4.2), np.log(11)))))
    truth, relief = random_earth(canvas)
    if count > 1 and canvas.chance(_IMAGED):
        truth, stacks = imaged(canvas, truth, count, canvas.between(0.15, 1.3))
    else:
        damage = _random_damage(canvas) if count > 1 else _damage_of_one(canvas)
        stacks = damaged(canvas, truth, count, damage, relief)
    if canvas.chance(0.3):
        stacks *= _live(canvas, count)
    i, j, t = (
        slice((size - n) // 2, (size + n) // 2) for size, n in zip(padded, shape, strict=True)
    )
    return VariedSurvey((truth * stacks.any(axis=0))[i, j, t], stacks[:, i, j, t])


def _random_damage(canvas: Canvas) -> dict[str, float]:
    rng = canvas.rng
    level = canvas.between(0.03, 0.2) if canvas.chance(0.15) else canvas.between(0.15, 1.3)
    kinds = [["migrated"], ["uncorrelated"], ["migrated", "uncorrelated"]]
    first, *second = kinds[rng.choice(3, p=[0.45, 0.25, 0.3])]
    damage = {first: level} | {kind: level * canvas.between(0.1, 1.2) for kind in second}
    for kind, chance in _CHANCES.items():
        if canvas.chance(chance):
            damage[kind] = level * canvas.between(0.2, 1.2)
    for kind in DISTORTIONS:
        if kind not in UNSEEN and canvas.chance(0.18):
            damage[kind] = canvas.between(0.2, 1.2) * min(1, 3 * level)
    usual = {"shifts": canvas.between(0.02, 0.22), "patchiness": rng.uniform(0.3, 4)}
    usual["shadows"] = rng.uniform(0.1, 0.85) * min(1, 4 * level)
    return damage | {kind: value for kind, value in usual.items() if canvas.chance(0.7)}


def _damage_of_one(canvas: Canvas) -> dict[str, float]:
    damage = {
        "uncorrelated": canvas.between(0.05, 0.3) if canvas.chance(0.2) else canvas.between(0.25, 2)
    }
    if canvas.chance(0.3):
        damage["patchiness"] = canvas.rng.uniform(0.2, 1.5)
    if canvas.chance(0.1):
        damage["bursts"] = damage["uncorrelated"] * canvas.between(0.2, 1)
    return damage


def _live(canvas: Canvas, count: int) -> Volume:
    """1 or 0: mutes at the top, dead traces, and the edges of each stack's area."""
    rng, time = canvas.rng, canvas.indices[2]
    mute = canvas.shape[2] * rng.uniform(-0.2, 0.3) + canvas.plane(rng.normal(0, 0.4))
    share, holes = rng.choice([0, 0.02, 0.15]), rng.random((*canvas.shape[:2], 1))
    masks = []
    for _ in range(count):
        chances = holes if canvas.chance(0.5) else rng.random(holes.shape)
        inside = canvas.plane(1) < rng.uniform(5, 20 if canvas.chance(0.4) else 500)
        masks.append((time >= mute + rng.uniform(0, 8)) & (chances >= share) & inside)
    return np.stack(masks)
