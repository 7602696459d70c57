"""Wells in the layer, and how their properties relate to the classes."""

from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.surfaces.wells import Well
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.run import Run


def wells_in_layer(run: Run[ClassificationSettings], layer: Layer) -> list[Well]:
    """Reads the wells that `run` names, and refuses any that lies outside the `layer`."""
    if not run.settings.wells.file:
        return []
    path, grid, axis = Path(run.settings.wells.file), run.survey.grid, run.survey.axis
    wells = run.wells(run.settings.wells)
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
