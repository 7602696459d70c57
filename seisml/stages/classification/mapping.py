"""The classification phase: every object's class, as maps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.models.modelled_classes import ModelledClasses
from seisml.ops.resemblance import MEASURES, similarity
from seisml.stages.classification.layer import MOST_TRAINING_VALUES, Layer
from seisml.stages.classification.learning import Classifier
from seisml.stages.inference import predict

_SAMPLED_OBJECTS, _UNUSUAL = 2000, 0.98
"""The training objects whose distances are taken, and the quantile from which one is unusual."""
_LEAST_SPREAD = 0.02
"""Confidence falls to zero over the spread of those distances and this much more."""


@dataclass(frozen=True)
class Classes:
    """What is shown of each class.

    Args:
        names: Their names.
        typical: (class, channel, inline, crossline, sample), in the inputs' own units.
        cross_distances: (class, class), under the run's measure.
    """

    names: list[str]
    typical: np.ndarray
    cross_distances: np.ndarray


@dataclass(frozen=True)
class Maps:
    """The result at each trace. Each map is (inline, crossline), and NaN where unclassified.

    Args:
        number: The class, from 1.
        confidence: How far the best class leads the second, from 0 to 1, and 0 if none fits.
        similarity: The resemblance to the trace's class, from 0 to 1.
        traces: The live traces in the sub-cube.
        per_class: A map for each class, by kind: "probability", "similarity", or both in that
            order.
        is_foreign: True where a waveform resembles no class as those in training did.
    """

    number: np.ndarray
    confidence: np.ndarray
    similarity: np.ndarray
    traces: np.ndarray
    per_class: dict[str, np.ndarray]
    is_foreign: np.ndarray

    @property
    def uncertainty(self) -> np.ndarray | None:
        """The probability that a trace belongs to another class than its own."""
        known = "probability" in self.per_class
        return 1 - self.per_class["probability"].max(axis=0) if known else None


def _modelled_means(model: ModelledClasses) -> Tensor:
    return (model.gain * model.means)[:, None]


def describe(model: Classifier, names: list[str], layer: Layer, measure: str) -> Classes:
    """Returns the classes' typical sub-cubes and the distances between them.

    Args:
        model: The model of the classes.
        names: The classes' names.
        layer: The interval that is classified.
        measure: The name of the measure of resemblance.
    """
    if isinstance(model, ModelledClasses):
        typical = _modelled_means(model)[:, :, None, None].expand(-1, *layer.shape)
        features = MEASURES[measure].features(_modelled_means(model))
        cross = MEASURES[measure].distances(features, features).fill_diagonal_(0)
    else:
        typical, cross = model.typical, model.cross_distances()
    return Classes(
        names, (typical * layer.scales + layer.offsets).cpu().numpy(), cross.cpu().numpy()
    )


def usual_distances(model: Classifier, layer: Layer, measure: str) -> list[float]:
    """Returns how far a typical object, and an unusual one, lie from their nearest class.

    Args:
        model: The model of the classes.
        layer: The interval that it was trained on.
        measure: The name of the measure of resemblance.
    """
    count = min(_SAMPLED_OBJECTS, MOST_TRAINING_VALUES // math.prod(layer.shape))
    cells = np.random.default_rng(0).permutation(np.argwhere(layer.live))[:count]
    nearest = _scores(model, layer.at("Usual distances", cells), measure)[0].amin(dim=1)
    return [float(value) for value in np.quantile(nearest.cpu().numpy(), [0.5, _UNUSUAL])]


def classify(
    model: Classifier,
    layer: Layer,
    measure: str,
    probabilities: np.ndarray | None,
    usual: Sequence[float] = (),
) -> Maps:
    """Compares every object of the layer with every class, and maps the result.

    Args:
        model: The model of the classes.
        layer: The interval that is classified.
        measure: The name of the measure of resemblance.
        probabilities: (inline, crossline, class). If they are given, they decide the classes.
        usual: From `usual_distances`. An object beyond them loses its confidence.
    """
    is_modelled = isinstance(model, ModelledClasses)
    classes = len(model.means if isinstance(model, ModelledClasses) else model.prototypes)
    values = np.full((1 + classes * (1 + is_modelled), *layer.live.shape), np.nan, np.float32)
    tile_results = TileResults(values=values)
    for objects in layer.objects("Classifying", layer.live):
        columns = torch.cat([objects.traces[:, None], *_scores(model, objects.values, measure)], 1)
        tile_results.put("values", (slice(None), *objects.cells), columns.T.cpu().numpy())
    traces, distances, likely = values[0], values[1 : 1 + classes], values[1 + classes :]
    if probabilities is not None:
        likely = np.where(layer.live, probabilities.transpose(2, 0, 1), np.float32("nan"))
    ranked = -likely if len(likely) else distances
    chosen, (best, second) = ranked.argmin(axis=0), np.partition(ranked, 1, axis=0)[:2]
    confidence = (second - best) / (1 if len(likely) else np.maximum(second, np.float32(1e-30)))
    familiarity = np.ones_like(confidence)
    if usual:
        beyond = (distances.min(axis=0) - usual[1]) / (usual[1] - usual[0] + _LEAST_SPREAD)
        familiarity = (1 - beyond).clip(0, 1)
    similarities = similarity(torch.from_numpy(distances)).numpy()
    each = {"probability": likely} if len(likely) else {}
    return Maps(
        np.where(layer.live, chosen + 1, np.nan).astype(np.float32),
        confidence * familiarity,
        np.take_along_axis(similarities, chosen[None], 0)[0],
        traces,
        each | ({} if is_modelled else {"similarity": similarities}),
        familiarity < 0.5,
    )


def _scores(model: Classifier, objects: Tensor, measure: str) -> list[Tensor]:
    """Each object's distance from each class, and for modelled classes its probability."""
    if not isinstance(model, ModelledClasses):
        return [model.distances(objects)]
    compare, traces = MEASURES[measure], model.mean_traces(objects)[:, None]
    distances = compare.distances(
        compare.features(traces), compare.features(_modelled_means(model))
    )
    return [distances, predict(model, objects, scores=True)]
