"""The unsupervised vector quantizer of Huck et al., made differentiable."""

from typing import Any

import torch
from torch import Tensor, nn

from seisml.models.pooling import pooled_mean
from seisml.models.prototypes import nearest, revive, seed_prototypes, squared_distances
from seisml.models.window_model import WindowModel

_STARTS = 3
"""The k-means++ starts that are tried. A few suffice, since empty classes are moved afterwards."""
_SEEDING_VECTORS = 10_000
"""The vectors on which the starts are compared: about a thousand for each of ten classes."""


class VectorQuantizer(WindowModel):
    """Finds class centres `c` that minimise the mean of `min_k |x - c_k|²` over vectors `x`.

    A batch is (window, ...), and each window is flattened to one vector. Training starts from the
    best of a few k-means++ seedings. A class that loses all its members is moved to the vector that
    fits worst. At the end the classes are sorted from the most even centre to the most uneven, so
    that their numbers mean something.

    The method is that of Huck, de Groot, Manning and Rietveld, "Neural-network based
    multi-azimuth processing".

    Args:
        features: The values in a vector: in `task=maz`, one for each azimuth.
        classes: How many centres to find.
        learning_rate: Adam's first step size.
        seed: Of the first weights.
    """

    label = "uvq"
    temperature: Tensor
    spread: Tensor

    def __init__(
        self, features: int, classes: int = 10, learning_rate: float = 0.01, seed: int = 0
    ) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self._generator, self._learning_rate = torch.Generator().manual_seed(seed), learning_rate
        self.codebook = nn.Parameter(torch.rand(classes, features, generator=self._generator))
        self.register_buffer("temperature", torch.tensor(1.0))
        self.register_buffer("spread", torch.tensor(1.0))

    def memberships(self, vectors: Tensor) -> Tensor:
        """Returns the (vector, class) softmax of the distances of `vectors`, as wide as a class."""
        return torch.softmax(-squared_distances(vectors, self.codebook) / self.temperature, dim=1)

    def segments(self, vectors: Tensor) -> Tensor:
        """Returns the number, from 0, of the centre nearest to each row of `vectors`."""
        return nearest(vectors, self.codebook)

    def forward(self, vectors: Tensor) -> Tensor:
        """Returns the nearest centre to each of (vector, feature) `vectors`.

        The choice is hard, but its gradient is that of the soft memberships, so gradients reach
        both the codebook and the input.
        """
        soft = self.memberships(vectors)
        return self.codebook[self.segments(vectors)] + (soft - soft.detach()) @ self.codebook

    def misfit(self, vectors: Tensor) -> Tensor:
        """Returns the squared distance of `vectors` from their centres, over the variance."""
        # A one-hot product, as the gradient of an indexing adds up in no fixed order.
        with torch.autocast("cuda" if vectors.is_cuda else "cpu", enabled=False):
            chosen = nn.functional.one_hot(nearest(vectors, self.codebook), len(self.codebook))
            return (vectors - chosen.to(vectors) @ self.codebook).square().sum(dim=1) / self.spread

    def on_train_start(self) -> None:
        super().on_train_start()
        if self.trainer.ckpt_path is None:
            # Adam's steps are in the data's unit, so the rate follows the data's deviation.
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] *= float(self.spread.sqrt())

    @torch.no_grad()
    def start(self, vectors: Tensor) -> None:
        """Seeds the codebook from `vectors`."""
        vectors = vectors.flatten(1)
        self.spread.copy_(vectors.var(dim=0, correction=0).sum().clamp(min=1e-12))
        some = vectors[:: max(1, len(vectors) // _SEEDING_VECTORS)]
        starts = [
            seed_prototypes(some, len(self.codebook), self._generator) for _ in range(_STARTS)
        ]
        costs = torch.stack([squared_distances(some, start).amin(dim=1).sum() for start in starts])
        self.codebook.copy_(torch.stack(starts)[costs.argmin(dim=0, keepdim=True)][0])

    @torch.no_grad()
    def revive(self, vectors: Tensor) -> None:
        """Moves each class that has no member among `vectors` to the vector that fits worst."""
        revive(self.codebook, vectors, squared_distances)

    def training_step(self, batch: Tensor, _index: int) -> Tensor:
        loss = pooled_mean(self, batch, lambda rows: self.misfit(rows.flatten(1)).mean())
        self.log_loss("train", loss, len(batch))
        return loss

    def on_validation_epoch_start(self) -> None:
        if self._is_fitting:
            self.revive(self.training_windows.flatten(1))

    def validation_step(self, batch: Tensor, _index: int) -> None:
        self.log_loss("val", self.misfit(batch.flatten(1)).mean(), len(batch))

    def predict_step(self, batch: Tensor) -> Tensor:
        return self.segments(batch.flatten(1))

    @torch.no_grad()
    def finish(self, vectors: Tensor) -> None:
        order = self.codebook.var(dim=1, correction=0).argsort(stable=True)
        self.codebook.copy_(self.codebook[order])
        width = self.misfit(vectors.flatten(1)).mean() * self.spread
        self.temperature.copy_(width.clamp(min=1e-12))

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam([self.codebook], lr=self._learning_rate)
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.85)]
