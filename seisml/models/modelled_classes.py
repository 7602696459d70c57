"""Classes given by modelled waveforms, each described by a mean and a covariance."""

import math

import torch
from torch import Tensor

from seisml.models.chunks import in_chunks
from seisml.models.sum_fitted import SumFitted

_NOISE_FLOOR = 0.003
"""White noise that is added, as a share of the survey's mean square: 25 dB down. Band-limited noise
alone has a singular covariance. Chosen by hand."""


class ModelledClasses(SumFitted):
    """A Gaussian for each class, on the mean trace of a sub-cube, since the models are 1D.

    The examples fix each class's mean and scatter. What they cannot know is learned from the
    survey, by expectation-maximisation: the noise that all classes share, how common each is, and
    the gain between the models' amplitudes and the survey's.

    Args:
        samples: The length of a waveform.
        classes: How many there are.
        fits_gain: Whether the gain is learned, or else stays at one.
    """

    label = "modelled"
    means: Tensor
    scatter: Tensor
    noise: Tensor
    shares: Tensor
    gain: Tensor

    def __init__(self, samples: int, classes: int, fits_gain: bool = True) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self._fits_gain = fits_gain
        self.register_buffer("means", torch.zeros(classes, samples))
        self.register_buffer("scatter", torch.zeros(classes, samples, samples))
        self.register_buffer("noise", torch.eye(samples))
        self.register_buffer("shares", torch.full((classes,), 1 / classes))
        self.register_buffer("gain", torch.tensor(1.0))

    def describe(self, examples: Tensor, labels: Tensor) -> None:
        """Sets each class's mean and scatter from (example, sample) `examples` and `labels`."""
        for k in range(len(self.means)):
            members = examples[labels == k]
            self.means[k] = members.mean(dim=0)
            self.scatter[k] = (
                (members - self.means[k]).T @ (members - self.means[k]) / max(len(members) - 1, 1)
            )

    @staticmethod
    def mean_traces(objects: Tensor) -> Tensor:
        """Returns the mean trace of each of the `objects`, as (object, sample)."""
        return objects.flatten(1, -2).mean(dim=1)

    def _covariances(self) -> Tensor:
        floor = _NOISE_FLOOR * torch.eye(len(self.noise), device=self.noise.device)
        return (self.gain**2 * self.scatter + self.noise + floor).double()

    def _log_joint(self, objects: Tensor) -> Tensor:
        """(object, class)"""
        roots = torch.linalg.cholesky(self._covariances())
        residuals = (self.mean_traces(objects) - self.gain * self.means[:, None]).mT.double()
        squares = torch.linalg.solve_triangular(roots, residuals, upper=False).square().sum(dim=1)
        volumes = (
            roots.diagonal(dim1=1, dim2=2).log().sum(dim=1)
            + len(self.noise) * math.log(2 * math.pi) / 2
        )
        return (self.shares.log() - volumes - squares.T / 2).float()

    def forward(self, objects: Tensor) -> Tensor:
        """Returns the (object, class) probabilities of `objects`."""
        return in_chunks(lambda part: self._log_joint(part).softmax(dim=1), objects)

    def predict_step(self, batch: Tensor) -> Tensor:
        return self._log_joint(batch).argmax(dim=1)

    def start(self, objects: Tensor) -> None:
        x = self.mean_traces(objects)
        if self._fits_gain:
            self.gain.copy_((x.square().mean() / self.means.square().mean()).sqrt())
        residuals = x - self.gain * self.means[torch.cdist(x, self.gain * self.means).argmin(dim=1)]
        self.noise.copy_(residuals.T @ residuals / len(x))

    def sums(self, objects: Tensor) -> tuple[Tensor, Tensor]:
        """Returns each class's weighted moments of the mean traces of `objects`, and their loss."""
        joint = self._log_joint(objects)
        x = torch.nn.functional.pad(self.mean_traces(objects), (1, 0), value=1).double()
        moments = torch.stack([(x * weights[:, None]).T @ x for weights in joint.softmax(dim=1).T])
        return moments, -joint.logsumexp(dim=1).mean()

    def refit(self, sums: Tensor) -> None:
        counts, totals, products = sums[:, 0, 0], sums[:, 1:, :1], sums[:, 1:, 1:]
        precisions, means = torch.linalg.inv(self._covariances()), self.means.double()[..., None]
        if self._fits_gain:
            weighted = precisions @ means
            fitted = (weighted * totals).sum() / (counts @ (weighted * means).sum(dim=(1, 2)))
            self.gain.copy_(fitted.clamp(self.gain / 2, self.gain * 2))
        means, members, noise = self.gain * means, counts[:, None, None], self.noise.double()
        spread = products - means @ totals.mT - totals @ means.mT + members * means @ means.mT
        excess = (precisions @ spread @ precisions - members * precisions).sum(dim=0) / counts.sum()
        noise = noise + noise @ excess @ noise
        self.noise.copy_((noise + noise.T) / 2)
        self.shares.copy_((counts + 1) / (counts + 1).sum())
