"""How well classes separate the values of a property."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seisml.io.surfaces.wells import Well

_SHUFFLES = 999
"""The shuffles in a permutation test, which then resolves a chance of 0.1%."""


def explained_share(numbers: np.ndarray, values: np.ndarray) -> float:
    """The share of the variance of `values` that lies between the classes `numbers`."""
    centred, groups = values - values.mean(), np.unique(numbers, return_inverse=True)[1]
    between = np.sum(np.bincount(groups, centred) ** 2 / np.bincount(groups))
    return (
        float(between / (centred @ centred))
        if np.ptp(values) > 1e-6 * np.abs(values).max()
        else 0.0
    )


def relations(wells: Sequence[Well], classes: np.ndarray, seed: int) -> list[dict[str, Any]]:
    """For each property, its values by class, and how often chance would separate them as well.

    A few wells in many classes always look well explained, so the share alone would mislead.
    """
    found, rng = [], np.random.default_rng(seed)
    for name in wells[0].properties if wells else ():
        pairs = np.array([(classes[well.cell], well.properties[name]) for well in wells])
        numbers, values = pairs[~np.isnan(pairs[:, 1])].T
        share = explained_share(numbers, values)
        by_chance = sum(
            explained_share(numbers, rng.permutation(values)) >= share - 1e-9
            for _ in range(_SHUFFLES)
        )
        found.append(
            {
                "property": name,
                "explained": share,
                "chance": (by_chance + 1) / (_SHUFFLES + 1),
                "by_class": {
                    str(int(k)): values[numbers == k].tolist() for k in np.unique(numbers)
                },
            }
        )
    return found
