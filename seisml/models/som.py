"""Kohonen's self-organizing map on waveforms or sub-cubes, under any of the paper's measures."""

from collections.abc import Sequence

import torch
from torch import Tensor

from seisml.models.ordering import short_path, smooth_sheet
from seisml.models.waveform_classes import WaveformClasses, thinned

ORDERING_EPOCHS = 12
"""The default number of epochs over which the neighbourhood shrinks. Chosen by hand."""
_LAST_RADIUS = 0.3
"""The neighbourhood's last width, in classes. A neighbour's members then count for 0.4%."""


class SelfOrganizingMap(WaveformClasses):
    """The batch SOM: a line of classes, as published, or with `rows` a sheet, numbered by row.

    It starts spread along the principal components, so it needs no seed. Each epoch refits every
    class to its own members and, less, to its neighbours'. That neighbourhood shrinks to nothing
    over `ordering_epochs`; the epochs after them fit each class to its members alone. A class
    that the map left stranded is then moved to where it is needed, and the order mended.

    An epoch sets `c_k = sum_x h(k, class(x)) x / sum_x h(k, class(x))` under "l2", with a Gaussian
    neighbourhood `h`. The method is that of Priezzhev and Manral, "3D Seismic waveform
    classification".

    Args:
        shape: That of one object: (channel, inline, crossline, sample).
        classes: How many to find.
        measure: How objects are compared: "mix", "l2", "l1", "average", "correlation" or
            "spectrum".
        rows: Those of the sheet. It must divide `classes`.
        ordering_epochs: The epochs over which the neighbourhood shrinks.
    """

    label = "som"
    places: Tensor

    def __init__(
        self,
        shape: Sequence[int],
        classes: int,
        measure: str = "mix",
        rows: int = 1,
        ordering_epochs: int = ORDERING_EPOCHS,
    ) -> None:
        super().__init__(shape, classes, measure)
        self.save_hyperparameters(logger=False)
        if classes % rows:
            raise ValueError(f"{classes} classes do not fill {rows} rows")
        places = torch.cartesian_prod(torch.arange(rows), torch.arange(classes // rows)).float()
        self.register_buffer("places", places, persistent=False)
        self._sides, self._ordering_epochs = (rows, classes // rows), ordering_epochs

    def start(self, objects: Tensor) -> None:
        vectors = self.features(thinned(objects)).flatten(1)
        mean = vectors.mean(dim=0)
        centred = vectors - mean
        # Subspace iteration from the most distant objects: a full SVD would outlast the fit.
        axes = centred[centred.square().sum(dim=1).topk(min(6, *centred.shape)).indices].T
        for _ in range(6):
            axes = torch.linalg.qr(centred.T @ (centred @ axes)).Q
        _, sizes, turn = torch.linalg.svd(centred @ axes, full_matrices=False)
        axes = (turn @ axes.T * sizes[:, None])[:2] / len(vectors) ** 0.5
        axes *= axes.gather(1, axes.abs().argmax(dim=1, keepdim=True)).sign()
        spread = (self.places - self.places.mean(dim=0)) / self.places.amax(dim=0).clamp(min=1) * 2
        longest_first = spread.flip(1) if self._sides[1] >= self._sides[0] else spread
        self.prototypes.copy_(
            (mean + longest_first[:, : len(axes)] @ axes).view_as(self.prototypes)
        )

    def refit(self, sums: Tensor) -> None:
        if self.current_epoch < self._ordering_epochs:
            first = max(max(self._sides) / 4, 1)
            progress = self.current_epoch / max(self._ordering_epochs - 1, 1)
            radius = first * (_LAST_RADIUS / first) ** progress
            sums = torch.exp(-0.5 * (torch.cdist(self.places, self.places) / radius) ** 2) @ sums
        super().refit(sums)
        if self.current_epoch == self._ordering_epochs and self.relocate(
            thinned(self.training_windows)
        ):
            distances, rows = self.cross_distances().sqrt().tolist(), self._sides[0]
            order = smooth_sheet(distances, rows) if min(self._sides) > 1 else short_path(distances)
            self.prototypes.copy_(self.prototypes[order])
