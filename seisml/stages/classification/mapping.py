"""The classification phase: every object's class, as maps."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.engine.tile_results import TileResults
from seisml.models.modelled_classes import ModelledClasses
from seisml.ops.nodes import ratio
from seisml.ops.resemblance import MEASURES, similarity
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.learning import Classifier


@dataclass(frozen=True)
class Classes:
    """`typical` is (class, channel, inline, crossline, sample), in the inputs' own units."""

    names: list[str]
    typical: np.ndarray
    cross_distances: np.ndarray


@dataclass(frozen=True)
class Maps:
    """(inline, crossline) arrays, NaN where unclassified. `per_class` has one for each class."""

    number: np.ndarray
    confidence: np.ndarray
    similarity: np.ndarray
    traces: np.ndarray
    per_class: np.ndarray
    per_class_kind: str


def _modelled_means(model: ModelledClasses) -> Tensor:
    return (model.gain * model.means)[:, None]


def describe(model: Classifier, names: list[str], layer: Layer, measure: str) -> Classes:
    if isinstance(model, ModelledClasses):
        typical = _modelled_means(model)[:, :, None, None].expand(-1, *layer.shape)
        features = MEASURES[measure].features(_modelled_means(model))
        cross = MEASURES[measure].distances(features, features).fill_diagonal_(0)
    else:
        typical, cross = model.typical, model.cross_distances()
    return Classes(
        names, (typical * layer.scales + layer.offsets).cpu().numpy(), cross.cpu().numpy()
    )


def classify(model: Classifier, classes: int, layer: Layer, measure: str) -> Maps:
    values = np.full((4 + classes, *layer.live.shape), np.nan, np.float32)
    tile_results = TileResults(values=values)
    for objects in layer.objects("Classifying", layer.live):
        columns = torch.cat(
            [objects.traces[:, None], _judge(model, objects.values, measure)], dim=1
        )
        tile_results.put("values", (slice(None), *objects.cells), columns.T.cpu().numpy())
    kind = "probability" if isinstance(model, ModelledClasses) else "similarity"
    return Maps(values[1], values[2], values[3], values[0], values[4:], kind)


def _judge(model: Classifier, objects: Tensor, measure: str) -> Tensor:
    """Rows of class, confidence, similarity to that class, and a score for each class."""
    if isinstance(model, ModelledClasses):
        scores, compare = model(objects), MEASURES[measure]
        best, order = scores.topk(2, dim=1)
        traces, means = model.mean_traces(objects)[:, None], _modelled_means(model)
        similarities = similarity(
            compare.distances(compare.features(traces), compare.features(means))
        )
        confidence = best[:, 0] - best[:, 1]
    else:
        distances = model.distances(objects)
        best, order = distances.topk(2, dim=1, largest=False)
        scores = similarities = similarity(distances)
        confidence = ratio(best[:, 1] - best[:, 0], best[:, 1])
    own = order[:, :1]
    return torch.cat([own + 1, confidence[:, None], similarities.gather(1, own), scores], dim=1)
