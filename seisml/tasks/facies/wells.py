"""Wells in the layer, and how their properties relate to the classes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.surfaces.wells import Well, read_wells
from seisml.io.tables.text import code_page_warnings
from seisml.tasks.facies.layer import Layer
from seisml.tasks.facies.mapping import Maps, explained_share
from seisml.tasks.facies.settings import FaciesSettings
from seisml.tasks.run import Run

_SHUFFLES = 999


def wells_in_layer(run: Run[FaciesSettings], layer: Layer) -> list[Well]:
    if not run.settings.wells.file:
        return []
    path, grid, axis = Path(run.settings.wells.file), run.survey.grid, run.survey.axis
    wells = read_wells(path, run.survey)
    run.warnings += code_page_warnings(path)
    for well in wells:
        top, base = layer.window.top[well.cell], layer.window.base[well.cell]
        trace = grid.name(well.cell[0] * grid.shape[1] + well.cell[1])
        where = f"{path}: the well {well.name}, at {trace},"
        if not layer.live[well.cell]:
            cause = "the window is not defined" if np.isnan(top) else "there is no live data"
            raise InputError(
                f"{where} is outside the layer: {cause} there. Remove it, or mend the window."
            )
        if well.z < top - axis.interval or well.z > base + axis.interval:
            raise InputError(
                f"{where} is outside the layer: it is at {well.z:g} {axis.unit}, and the layer at "
                f"{top:g} to {base:g}. Remove it, or that column."
            )
    return wells


def relations(wells: Sequence[Well], maps: Maps, seed: int) -> list[dict[str, Any]]:
    """For each property, its values by class, and how often chance would separate them as well.

    A few wells in many classes always look well explained, so the share alone would mislead.
    """
    found, rng = [], np.random.default_rng(seed)
    for name in wells[0].properties if wells else ():
        pairs = np.array([(maps.number[well.cell], well.properties[name]) for well in wells])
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
