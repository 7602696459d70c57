"""The segment-smoothing perceptron of Huck et al."""

from typing import Any

import torch
from torch import Tensor, nn

from seisml.models.pooling import pooled_mean
from seisml.models.prototypes import nearest
from seisml.models.uvq import VectorQuantizer
from seisml.models.window_model import WindowModel


class SegmentMLP(WindowModel):
    """Gives each vector one probability for each segment of a trained quantizer.

    It has two targets, as in the paper: the vector's segment, by cross-entropy, and the class
    centres, which blended by the probabilities should give back the vector. The first alone
    would learn the segments' hard edges; `smoothing` weighs the second, which removes them.

    It maps (vector, feature) to (vector, class). The method is that of Huck, de Groot, Manning and
    Rietveld, "Neural-network based multi-azimuth processing".

    Args:
        features: The values in a vector.
        classes: Those of the quantizer, which `follow` is given before training.
        hidden: The units of the hidden layer.
        smoothing: The weight of the second target.
        learning_rate: Adam's first step size.
        seed: Of the first weights.
    """

    label = "mlp"
    centres: Tensor
    width: Tensor

    def __init__(
        self,
        features: int,
        classes: int = 10,
        hidden: int = 32,
        smoothing: float = 4.0,
        learning_rate: float = 0.01,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self._smoothing, self._learning_rate = smoothing, learning_rate
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.hidden = nn.Sequential(
                nn.Linear(features, hidden), nn.ReLU(), nn.Linear(hidden, classes)
            )
            self.direct = nn.Linear(features, classes)
        self.register_buffer("centres", torch.zeros(classes, features))
        self.register_buffer("width", torch.tensor(1.0))

    @torch.no_grad()
    def follow(self, quantizer: VectorQuantizer) -> None:
        """Takes the segments of `quantizer` as the target, and its memberships as the start."""
        self.centres.copy_(quantizer.codebook)
        self.width.copy_(quantizer.temperature)
        centres = self._standardised(self.centres)
        self.direct.weight.copy_(2 * centres)
        self.direct.bias.copy_(-centres.square().sum(dim=1))
        for parameter in self.hidden[-1].parameters():
            parameter.zero_()

    def start(self, windows: Tensor) -> None:
        """Follows a quantizer that is only seeded from `windows`, unless it follows one already."""
        if not self.centres.any():
            classes, features = self.centres.shape
            quantizer = VectorQuantizer(features, classes, seed=self.hparams["seed"]).to(
                self.device
            )
            quantizer.start(windows)
            quantizer.finish(windows)
            self.follow(quantizer)

    def _standardised(self, vectors: Tensor) -> Tensor:
        return (vectors - self.centres.mean(dim=0)) / self.width.sqrt()

    def _logits(self, vectors: Tensor) -> Tensor:
        inputs = self._standardised(vectors)
        logits: Tensor = self.direct(inputs) + self.hidden(inputs)
        return logits

    def forward(self, vectors: Tensor) -> Tensor:
        """Maps (vector, feature) `vectors` to (vector, class) probabilities."""
        return self._logits(vectors).softmax(dim=1)

    def loss(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the loss of `vectors`, and the share whose segment is the quantizer's."""
        logits, segments = self._logits(vectors), nearest(vectors, self.centres)
        blend_error = (logits.softmax(dim=1) @ self.centres - vectors).square().sum(dim=1).mean()
        loss = (
            nn.functional.cross_entropy(logits, segments)
            + self._smoothing * blend_error / self.width
        )
        return loss, (logits.argmax(dim=1) == segments).float().mean()

    def training_step(self, batch: Tensor, _index: int) -> Tensor:
        loss = pooled_mean(self, batch, lambda rows: self.loss(rows.flatten(1))[0])
        self.log_loss("train", loss, len(batch))
        return loss

    def validation_step(self, batch: Tensor, _index: int) -> None:
        loss, agreement = self.loss(batch.flatten(1))
        self.log_loss("val", loss, len(batch))
        self.log(f"{self.label}/val_agreement", agreement, batch_size=len(batch))

    def predict_step(self, batch: Tensor) -> Tensor:
        return self._logits(batch.flatten(1)).argmax(dim=1)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), lr=self._learning_rate)
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.9)]
