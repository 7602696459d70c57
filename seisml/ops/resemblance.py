"""The measures of Priezzhev and Manral, "3D Seismic waveform classification".

Objects are (object, trace, sample), scaled to about unit RMS over the survey. Each measure has a
distance, which is 0 for equal objects and about 1 for opposite ones, and the prototype that
minimises it over a class. That is found from sums over the members, so it can be gathered batch by
batch and across processes.
"""

import torch
from torch import Tensor

from seisml.ops.nodes import ratio

_LEAST_RESIDUAL = 0.02
"""The least residual, as a share of the RMS. Reweighting toward a median divides by residuals."""


def similarity(distances: Tensor) -> Tensor:
    """Converts `distances` to similarities, from 1 for equal objects to 0 for opposite ones."""
    return (1 - distances).clamp(0, 1)


def _norms(objects: Tensor) -> Tensor:
    return torch.linalg.vector_norm(objects, dim=(1, 2), keepdim=True)


def _unit(objects: Tensor) -> Tensor:
    return ratio(objects, _norms(objects))


class L2:
    """The mean squared difference. Its prototype is the mean."""

    def features(self, objects: Tensor) -> Tensor:
        """Returns what is compared of `objects`, which is also what a prototype holds."""
        return objects

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        """Returns the (object, prototype) distances of the features `x` from the `prototypes`."""
        return self._squared(x.flatten(1) @ prototypes.flatten(1).T, x, prototypes)

    def terms(self, x: Tensor, prototypes: Tensor, classes: Tensor) -> Tensor:
        """Returns what each object adds to the sums of its class, as (object, term, trace, sample).

        Args:
            x: (object, trace, sample), the features.
            prototypes: (class, trace, sample), as they are now.
            classes: (object,), each object's class number.
        """
        return x[:, None]

    def prototypes(self, means: Tensor) -> Tensor:
        """Returns the prototypes, from the (class, term, trace, sample) `means` of the terms."""
        return means[:, 0]

    @staticmethod
    def _squared(products: Tensor, x: Tensor, prototypes: Tensor) -> Tensor:
        squares = _norms(x)[:, 0].square() + _norms(prototypes).flatten().square()
        return (squares - 2 * products).clamp(min=0) / (4 * x[0].numel())

    @staticmethod
    def _angular(products: Tensor, x: Tensor, prototypes: Tensor) -> Tensor:
        cosine = ratio(products, _norms(x)[:, 0] * _norms(prototypes).flatten())
        return (1 - cosine).clamp(0, 2) / 2


class Spectrum(L2):
    """L2 between the traces' amplitude spectra, which ignores phase and polarity."""

    def features(self, objects: Tensor) -> Tensor:
        return torch.fft.rfft(objects, 2 * objects.shape[-1]).abs() / objects.shape[-1] ** 0.5

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        return 2 * super().distances(x, prototypes)  # spectra cannot be opposite, only disjoint


class Correlation(L2):
    """(1 - correlation) / 2, which ignores amplitude. Its prototype is the mean direction.

    The mean is not removed: in a window of a few samples it is most of the waveform.
    """

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        return self._angular(x.flatten(1) @ prototypes.flatten(1).T, x, prototypes)

    def terms(self, x: Tensor, prototypes: Tensor, classes: Tensor) -> Tensor:
        return torch.stack([x, _unit(x)], dim=1)

    def prototypes(self, means: Tensor) -> Tensor:
        return self._along(_unit(means[:, 1]), means[:, 0])

    @staticmethod
    def _along(direction: Tensor, mean: Tensor) -> Tensor:
        return direction * (direction * mean).sum(dim=(1, 2), keepdim=True).abs()


class Mix(Correlation):
    """The mean of L2 and correlation, and the paper's default."""

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        products = x.flatten(1) @ prototypes.flatten(1).T
        return (self._squared(products, x, prototypes) + self._angular(products, x, prototypes)) / 2

    def prototypes(self, means: Tensor) -> Tensor:
        """The best direction depends on the best length, and that on the direction."""
        mean, direction = means.unbind(1)
        prototypes = mean
        for _ in range(4):
            pull = mean * _norms(prototypes) / mean[0].numel() + direction
            prototypes = self._along(_unit(pull), mean)
        return prototypes


class L1(L2):
    """The mean absolute difference. Its prototype is the median, reached by reweighting."""

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        return torch.cdist(x.flatten(1), prototypes.flatten(1), p=1) / (2 * x[0].numel())

    def _residuals(self, differences: Tensor) -> Tensor:
        return differences.abs()

    def terms(self, x: Tensor, prototypes: Tensor, classes: Tensor) -> Tensor:
        weights = (
            self._residuals(x - prototypes[classes])
            .clamp(min=_LEAST_RESIDUAL)
            .reciprocal()
            .expand_as(x)
        )
        return torch.stack([weights * x, weights], dim=1)

    def prototypes(self, means: Tensor) -> Tensor:
        return ratio(means[:, 0], means[:, 1])


class TraceAverage(L1):
    """The RMS difference of each trace, averaged, so that one bad trace cannot decide.

    Its prototype is the geometric median of each trace.
    """

    def distances(self, x: Tensor, prototypes: Tensor) -> Tensor:
        each = torch.cdist(x.transpose(0, 1), prototypes.transpose(0, 1))
        return each.mean(dim=0) / (2 * x.shape[-1] ** 0.5)

    def _residuals(self, differences: Tensor) -> Tensor:
        return differences.square().mean(dim=-1, keepdim=True).sqrt()


MEASURES: dict[str, L2] = {
    "mix": Mix(),
    "l2": L2(),
    "l1": L1(),
    "average": TraceAverage(),
    "correlation": Correlation(),
    "spectrum": Spectrum(),
}
