"""Fits and applies the model in which neighbouring traces tend to share a class."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.samplers import Positions, WindowSampler, lateral_sizes, trace_spans
from seisml.data.windows import WindowedVolumeDataModule
from seisml.engine.stores import Array
from seisml.engine.tile_results import TileResults
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.ops.potts import Continuity, continuity
from seisml.qc.training import History
from seisml.stages.classification.layer import MOST_TRAINING_VALUES, Layer
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.inference import predict_tiles
from seisml.stages.run import Run
from seisml.stages.validation import Decision, judge_estimator
from seisml.training.tracker import Tracker

_TRACES, _LINE_TRACES = 15, 61
"""The width of a patch in traces, in 3D and on a line. Most of its traces then have all their
neighbours."""
_FEWEST_PATCHES, _HELD_OUT = 5, 0.2
"""At least five patches are drawn, so that holding out a fifth leaves one to validate on."""
MOST_TRIED_PATCHES = 48
"""The patches on which a start, or a number of classes, is tried. They bound the time."""
_BATCH = 64
"""The patches in a batch. An epoch sums over all batches, so this only bounds memory."""
_FARTHEST_LAG = 11
"""The largest distance, in traces, at which continuity is measured. It must fit in a patch."""
_LEAST_EPOCHS, _MOST_EPOCHS = 8, 14
"""The range of refits. Chosen by hand: the classes have settled by then on generated layers."""


class Patches(WindowedVolumeDataModule):
    """A DataModule whose windows are patches of the layer that do not overlap.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
    """

    def __init__(self, run: Run[ClassificationSettings], layer: Layer) -> None:
        grid, settings = layer.live.shape, run.settings

        traces = min(
            settings.model.samples, MOST_TRAINING_VALUES // (layer.shape[0] * layer.shape[3])
        )
        largest = *lateral_sizes(grid, _TRACES, _LINE_TRACES), 1
        sampler = WindowSampler.covering(
            (*grid, 1), largest, traces, (_FEWEST_PATCHES, math.inf), _HELD_OUT
        )
        options: dict[str, Any] = {
            "batch_size": _BATCH,
            "seed": settings.seed,
            "engine": run.engine,
        }
        super().__init__([], trace_spans(layer.live), **vars(sampler), **options)
        self._layer = layer
        self.setup()
        if not len(self.validation_windows):  # a layer of one patch
            self.validation_windows = self.training_windows

    def _cut(self, positions: Positions) -> Tensor:
        return self._layer.patches(positions[:, 1:3], self.sampler.window[:2])

    def continuity(self) -> Continuity | None:
        """Measures how continuous the layer is, or returns None if it has too few traces."""
        patches = torch.cat([self.training_windows, self.validation_windows])
        return continuity(patches.permute(0, 2, 3, 1, 4).flatten(3).cpu(), _FARTHEST_LAG)


def started(
    layer: Layer, measure: str, examples: Tensor, labels: Tensor, classes: int, fits_means: bool
) -> NeighbourClasses:
    """Returns a model of neighbours whose classes are the means of some examples' traces.

    Args:
        layer: The interval that is classified.
        measure: The name of the measure of resemblance.
        examples: (example, channel, inline, crossline, sample).
        labels: (example,), the class of all traces of each.
        classes: How many there are.
        fits_means: Whether training may move the classes.
    """
    model = NeighbourClasses(layer.shape[0], layer.shape[3], classes, measure, fits_means)
    traces = examples.permute(0, 2, 3, 1, 4).flatten(0, 2)
    model.to(examples.device).describe(traces, labels.repeat_interleave(len(traces) // len(labels)))
    return model


def fit_neighbours(tracker: Tracker, model: NeighbourClasses, patches: Patches) -> History:
    """Has the `tracker` fit the `model` to the `patches`, and returns its losses."""
    least = min(_LEAST_EPOCHS, tracker.trainer.max_epochs)
    return tracker.fit(model.label, model, patches, least, _MOST_EPOCHS)


def _stored(run: Run[ClassificationSettings]) -> NeighbourClasses:
    return run.checkpoint.model(NeighbourClasses.label, NeighbourClasses, run.engine.device)


@torch.no_grad()
def judge_neighbours(run: Run[ClassificationSettings], patches: Patches) -> Decision | None:
    """Decides on the held-out `patches` whether neighbours vote, if `run` has a model of them."""
    if NeighbourClasses.label not in run.checkpoint.models:
        return None
    surprises = _stored(run).surprises(patches.validation_windows)
    return Decision(**run.engine.journal.once(lambda: vars(judge_estimator(*surprises))))


def class_probabilities(run: Run[ClassificationSettings], layer: Layer, votes: Decision) -> Array:
    """Returns the (inline, crossline, class) probabilities from the model of neighbours.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
        votes: From `judge_neighbours`.
    """
    model = _stored(run)
    if not votes.kept:
        model.ignore_neighbours()
    classes = len(model.means)
    results = TileResults(values=np.zeros((*layer.live.shape, classes), np.float32))
    shape = layer.shape[0], layer.shape[3]
    for tile, _, probabilities in predict_tiles(
        run.engine,
        "Weighing neighbours",
        model,
        lambda tile: layer.waveforms(tile)[None],
        shape,
        scores=True,
    ):
        tile.hand_over(results.sink("values"), probabilities[0])
    return np.asarray(results["values"])
