"""What the SOM and K-means share: one prototype a class, under a measure of resemblance."""

from collections.abc import Sequence

import torch
from torch import Tensor

from seisml.models.chunks import in_chunks
from seisml.models.prototypes import nearest, revive, seed_prototypes
from seisml.models.sum_fitted import SumFitted
from seisml.ops.resemblance import MEASURES, similarity

STARTING_OBJECTS = 3000
"""About the most objects from which a model starts: a hundred or more for each class."""
_SETTLING_STEPS = 6
"""The steps of Lloyd's algorithm by which a start or a move is tried. Chosen by hand."""
_CLEAR_GAIN = 0.01
"""The share of the loss that moving a class must gain. Less is within what further steps give."""


class WaveformClasses(SumFitted):
    """The base of the facies models: one prototype for each class, fitted by Lloyd's algorithm.

    A batch of objects is (object, *shape). Each epoch adds up `sums` over the batches, and hands
    them to `refit`. A subclass may replace those two, `start`, and `distances`.

    `typical` holds each class's sub-cube. It is the prototype, except under the spectrum measure,
    whose prototype has no phase: there it is the training object nearest to it.

    Args:
        shape: That of one object: (channel, inline, crossline, sample).
        classes: How many to find.
        measure: How objects are compared: "mix", "l2", "l1", "average", "correlation" or
            "spectrum".
    """

    prototypes: Tensor
    typical: Tensor

    def __init__(self, shape: Sequence[int], classes: int, measure: str) -> None:
        super().__init__()
        self.measure, self._measure_name = MEASURES[measure], measure
        self.register_buffer("typical", torch.zeros(classes, *shape))
        self.register_buffer("prototypes", self.features(self.typical).clone())

    def start(self, objects: Tensor) -> None:
        """Sets the first prototypes to k-means++ seeds among `objects`."""
        vectors, generator = self.features(thinned(objects)).flatten(1), torch.Generator()
        seeds = seed_prototypes(vectors, len(self.prototypes), generator.manual_seed(0))
        self.prototypes.copy_(seeds.view_as(self.prototypes))

    def features(self, objects: Tensor) -> Tensor:
        """Returns what the measure compares of `objects`, as (object, trace, sample)."""
        return self.measure.features(objects.flatten(1, -2))

    def distances(self, objects: Tensor) -> Tensor:
        """Returns the (object, class) distances of `objects`, from 0 to about 1."""
        return in_chunks(
            lambda x: self.measure.distances(self.features(x), self.prototypes), objects
        )

    def forward(self, objects: Tensor) -> Tensor:
        """Returns the (object, class) similarities of `objects`, from 0 to 1."""
        return similarity(self.distances(objects))

    def classify(self, objects: Tensor) -> Tensor:
        """Returns the number, from 0, of the class of each of the `objects`."""
        if self._measure_name == "l2":
            return nearest(objects.flatten(1), self.prototypes.flatten(1), chunked=True)
        return self.distances(objects).argmin(dim=1)

    def cross_distances(self) -> Tensor:
        """Returns the distances between the prototypes, as (class, class)."""
        distances = self.measure.distances(self.prototypes, self.prototypes)
        return ((distances + distances.T) / 2).fill_diagonal_(0)

    def loss(self, objects: Tensor) -> Tensor:
        return self.measure.distances(self.features(objects), self.prototypes).amin(dim=1).mean()

    def sums(self, objects: Tensor) -> tuple[Tensor, Tensor]:
        x = self.features(objects)
        misfit, classes = self.measure.distances(x, self.prototypes).min(dim=1)
        return self._class_sums(x, classes), misfit.mean()

    def _class_sums(self, x: Tensor, classes: Tensor) -> Tensor:
        """A row a class: its count, then its terms."""
        members = torch.nn.functional.one_hot(classes, len(self.prototypes)).T.float()
        terms = self.measure.terms(x, self.prototypes, classes).flatten(1)
        return torch.cat([members.sum(dim=1, keepdim=True), members @ terms], dim=1)

    def refit(self, sums: Tensor) -> None:
        self._fit_to_members(sums)

    def _fit_to_members(self, sums: Tensor) -> None:
        counts = sums[:, :1]
        means = (sums[:, 1:] / counts.clamp(min=1e-20)).view(
            len(sums), -1, *self.prototypes.shape[1:]
        )
        self.prototypes.copy_(
            self.measure.prototypes(means).where(counts[..., None] > 1e-10, self.prototypes)
        )

    def revive(self, objects: Tensor) -> None:
        """Moves each class that has no member among `objects` to the object that fits worst."""
        revive(self.prototypes, self.features(objects), self.measure.distances)

    def settle(self, objects: Tensor) -> float:
        """Takes a few steps of Lloyd's algorithm on `objects`, and returns the loss."""
        for _ in range(_SETTLING_STEPS):
            self._fit_to_members(self.sums(objects)[0])
        return float(self.loss(objects))

    def relocate(self, objects: Tensor) -> bool:
        """Spends the least useful class on splitting a badly fitted one, while that clearly helps.

        Refitting alone never frees a class that shares a cluster while another spans two.

        Args:
            objects: Those on which each move is tried.

        Returns:
            Whether any class moved.
        """
        x, best, moved = self.features(objects), self.settle(objects), False
        for _ in self.prototypes[1:]:
            earlier = self.prototypes.clone()
            two, order = self.measure.distances(x, earlier).topk(2, dim=1, largest=False)
            members = torch.nn.functional.one_hot(order[:, 0], len(earlier)).T.float()
            burden, use = members @ two[:, 0], members @ (two[:, 1] - two[:, 0])
            for worst in burden.topk(2).indices:
                (rows,) = members[worst].nonzero(as_tuple=True)
                if len(rows) > 1:
                    spare = use.index_fill(0, worst, torch.inf).argmin()
                    self.prototypes[worst], self.prototypes[spare] = _halves(x[rows])
                    if (loss := self.settle(objects)) < (1 - _CLEAR_GAIN) * best:
                        best, moved = loss, True
                        break
                    self.prototypes.copy_(earlier)
            else:
                break
        return moved

    def anchor(self, examples: Tensor, labels: Tensor) -> None:
        """Fixes the classes on `examples`, such as the sub-cubes at wells, by their `labels`."""
        x = self.features(examples)
        for _ in range(30):  # medians converge by reweighting
            self._fit_to_members(self._class_sums(x, labels))
        self.describe(examples)

    def describe(self, objects: Tensor) -> None:
        """Sets `typical`, which under the spectrum measure is chosen among `objects`."""
        if self._measure_name == "spectrum":
            self.typical.copy_(objects[self.distances(objects).argmin(dim=0)])
        else:
            self.typical.copy_(self.prototypes.view_as(self.typical))

    def finish(self, objects: Tensor) -> None:
        self.describe(objects)

    def predict_step(self, batch: Tensor) -> Tensor:
        return self.classify(batch)


def _halves(members: Tensor) -> tuple[Tensor, Tensor]:
    """The two sides of a class along its widest axis. One noisy member would attract no others."""
    mean = members.mean(dim=0)
    centred = (members - mean).flatten(1)
    sides = centred @ centred[centred.square().sum(dim=1).argmax()]
    for _ in range(8):
        sides = centred @ (centred.T @ (sides / sides.norm().clamp(min=1e-20)))
    step = (centred.T @ sides.sign() / len(members)).view_as(mean)
    return mean + step, mean - step


def thinned(objects: Tensor) -> Tensor:
    """Returns enough of `objects` to start from, evenly spread through them."""
    return objects[:: max(1, len(objects) // STARTING_OBJECTS)].contiguous()
