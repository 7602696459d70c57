"""Fits and applies the model in which neighbouring traces tend to share a class."""

import math

import numpy as np
import torch
from torch import Tensor

from seisml.data.sampling import Positions
from seisml.data.windows import WindowedVolumeDataModule
from seisml.engine.stores import Array
from seisml.engine.tile_results import TileResults
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.ops.potts import Continuity, continuity
from seisml.qc.training import History
from seisml.stages.classification.layer import MOST_TRAINING_VALUES, Layer
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.run import Run
from seisml.training.tracker import Tracker

_TRACES, _LINE_TRACES, _FAR, _BATCH = 15, 61, 11, 64
_LEAST_EPOCHS, _MOST_EPOCHS = 8, 14


class Patches(WindowedVolumeDataModule):
    """Its windows are patches of the layer that do not overlap."""

    def __init__(self, run: Run[ClassificationSettings], layer: Layer) -> None:
        grid, settings = layer.live.shape, run.settings
        i, j = (min(_TRACES if min(grid) > 1 else _LINE_TRACES, size) | 1 for size in grid)
        traces = min(
            settings.model.samples, MOST_TRAINING_VALUES // (layer.shape[0] * layer.shape[3])
        )
        sizes = (i, j, 1), max(math.ceil(traces / (i * j)), 5), _BATCH
        super().__init__(
            [], layer.spans, *sizes, seed=settings.seed, engine=run.engine, disjoint=True
        )
        self._layer = layer
        self.setup()
        if not len(self.validation_windows):  # a layer of one patch
            self.validation_windows = self.training_windows

    def _cut(self, positions: Positions) -> Tensor:
        return self._layer.patches(positions[:, 1:3], self._window[:2])

    def continuity(self) -> Continuity | None:
        patches = torch.cat([self.training_windows, self.validation_windows])
        return continuity(patches.permute(0, 2, 3, 1, 4).flatten(3).cpu(), _FAR)


def started(
    layer: Layer, measure: str, examples: Tensor, labels: Tensor, classes: int, fits_means: bool
) -> NeighbourClasses:
    """From (example, channel, inline, crossline, sample), each trace with its example's label."""
    model = NeighbourClasses(layer.shape[0], layer.shape[3], classes, measure, fits_means)
    traces = examples.permute(0, 2, 3, 1, 4).flatten(0, 2)
    model.to(examples.device).describe(traces, labels.repeat_interleave(len(traces) // len(labels)))
    return model


def fit_neighbours(tracker: Tracker, model: NeighbourClasses, patches: Patches) -> History:
    least = min(_LEAST_EPOCHS, tracker.trainer.max_epochs)
    return tracker.fit(model.label, model, patches, least, _MOST_EPOCHS)


def class_probabilities(run: Run[ClassificationSettings], layer: Layer) -> Array | None:
    """(inline, crossline, class), if the checkpoint has such a model."""
    if NeighbourClasses.label not in run.checkpoint.models:
        return None
    model = run.checkpoint.model(NeighbourClasses.label, NeighbourClasses, run.engine.device)
    classes, size = model.means.shape
    results = TileResults(values=np.zeros((*layer.live.shape, classes), np.float32))
    for tile in run.engine.tiles("Weighing neighbours", model.halo, 5 * size + 9 * classes + 24):
        tile.hand_over(results.sink("values"), model(layer.waveforms(tile)[None])[0])
    return np.asarray(results["values"])
