"""A few gathers, collected as the tiles go by, and their picture."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from seisml.engine.stores import Array
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.grid import ABSENT, Region
from seisml.io.segy.gathers import Gathers
from seisml.qc.canvas import WIDTH_INCHES, rendered

_SHOWN = 3
"""The number of gathers in a picture."""


class GatherViews:
    """`values` is (gather, fold, sample), for full gathers from along the file."""

    def __init__(self, gathers: Gathers) -> None:
        self.gathers, volume = gathers, gathers.volume
        fold = (volume.index != ABSENT).sum(axis=-1)
        full = np.argwhere(fold >= 0.8 * fold.max())
        self.cells = full[np.unique((np.arange(_SHOWN) + 0.5) * len(full) // _SHOWN).astype(int)]
        self.values = np.zeros((len(self.cells), fold.max(), volume.axis.count), np.float32)
        self._tile_results = TileResults(values=self.values)

    def write(self, region: Region, block: Array) -> None:
        for number, (i, j) in enumerate(self.cells):
            if region[0].start <= i < region[0].stop and region[1].start <= j < region[1].stop:
                gather = block[: self.values.shape[1], i - region[0].start, j - region[1].start]
                self._tile_results.put("values", number, gather)


@rendered
def panels(views: GatherViews, named: Mapping[str, Array]) -> Figure:
    """A row for each gather and a column for each of `named`, all clipped like the first."""
    volume, first = views.gathers.volume, np.abs(next(iter(named.values())))
    clip = float(np.quantile(first[first > 0], 0.99)) if first.any() else 1.0
    height = (3.6 if len(views.cells) > 1 else 8) * len(views.cells) + 0.3
    figure = Figure(figsize=(WIDTH_INCHES, height))
    margins = {"left": 0.06, "right": 0.99, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    layout = {**margins, "wspace": 0.04, "hspace": 0.25}
    grid = figure.subplots(
        len(views.cells), len(named), sharey=True, squeeze=False, gridspec_kw=layout
    )
    for number, (row, (i, j)) in enumerate(zip(grid, views.cells, strict=True)):
        offsets = volume.offsets_in((slice(i, i + 1), slice(j, j + 1)))[0, 0]
        offsets = offsets[~np.isnan(offsets)]
        ticks = np.linspace(0, len(offsets) - 1, 7).round().astype(int)[1::2]
        extent = -0.5, len(offsets) - 0.5, volume.axis.end, volume.axis.start
        for axes, (name, values) in zip(row, named.items(), strict=True):
            style = {"cmap": "gray_r", "vmin": -clip, "vmax": clip, "aspect": "auto"}
            axes.imshow(values[number, : len(offsets)].T, extent=extent, **style)
            axes.set_xticks(ticks, [f"{offsets[k]:g}" for k in ticks])
            place = volume.grid.name(i * volume.grid.shape[1] + j)
            axes.set_title(f"{name}, {place}", fontsize=9, y=1.0)
            axes.set_xlabel("offset")
        row[0].set_ylabel(volume.axis.title)
    return figure
