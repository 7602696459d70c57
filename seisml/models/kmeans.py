"""K-means on waveforms or sub-cubes, under any of the paper's measures."""

from collections.abc import Sequence

import torch
from torch import Tensor

from seisml.models.ordering import short_path
from seisml.models.prototypes import seed_prototypes
from seisml.models.waveform_classes import WaveformClasses, thinned

_STARTS = 3
"""The k-means++ starts that are tried. A few suffice, since stranded classes are moved afterwards.
"""


class KMeans(WaveformClasses):
    """Lloyd's algorithm, from the best of a few k-means++ starts.

    The classes are numbered along a short path through them, so neighbouring numbers are alike.

    It minimises the mean of `min_k distance(x, c_k)` over objects `x`, as in Priezzhev and Manral,
    "3D Seismic waveform classification".

    Args:
        shape: That of one object: (channel, inline, crossline, sample).
        classes: How many to find.
        measure: How objects are compared: "mix", "l2", "l1", "average", "correlation" or
            "spectrum".
        seed: Of the starts.
    """

    label = "kmeans"

    def __init__(
        self, shape: Sequence[int], classes: int, measure: str = "mix", seed: int = 0
    ) -> None:
        super().__init__(shape, classes, measure)
        self.save_hyperparameters(logger=False)
        self._generator = torch.Generator().manual_seed(seed)

    def start(self, objects: Tensor) -> None:
        some, tried = thinned(objects), []
        vectors = self.features(some).flatten(1)
        for _ in range(_STARTS):
            seeds = seed_prototypes(vectors, len(self.prototypes), self._generator)
            self.prototypes.copy_(seeds.view_as(self.prototypes))
            tried.append((self.settle(some), self.prototypes.clone()))
        self.prototypes.copy_(min(tried, key=lambda outcome: outcome[0])[1])
        self.relocate(some)

    def on_validation_epoch_start(self) -> None:
        if self._is_fitting:
            self.revive(thinned(self.training_windows))

    def finish(self, objects: Tensor) -> None:
        self.prototypes.copy_(self.prototypes[short_path(self.cross_distances().sqrt().tolist())])
        super().finish(objects)
