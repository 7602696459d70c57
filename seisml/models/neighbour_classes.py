"""Classes of single waveforms, with a prior that neighbouring traces share a class."""

import copy
import math

import torch
from torch import Tensor

from seisml.engine.tiles import TileNeeds
from seisml.models.chunks import in_chunks
from seisml.models.prototypes import nearest
from seisml.models.sum_fitted import SumFitted
from seisml.ops import potts
from seisml.ops.nodes import ratio
from seisml.ops.resemblance import MEASURES
from seisml.ops.stacking import total

_NOISE_FLOOR = 1e-3
"""White noise that is added, as a share of the layer's mean square: 30 dB down. Band-limited noise
alone has a singular covariance. Chosen by hand."""
_LEAST_EVIDENCE = -12.0
"""The least logarithm of a class's likelihood over the best one's. Eight neighbours at the
strongest prior add 16, and so can outvote one bad trace."""
_STRONGEST, _STRENGTHS = 2.0, 11
"""The strongest prior that is tried, as the logarithm that one neighbour's vote adds, and the
number of even steps up to it. The data choose among them."""
_SHARED_NOISE = 0.9
"""The share of their votes that neighbours lose if they have the very same noise. Chosen by hand.
"""
_SHARP_EDGES = (3.0, 6.0)
"""Between these ratios of the squared step across an edge to that within a class, edges come to
count as sharp. Chosen by hand."""
_STARTING_MEMBERS = 5.0
"""A class's earlier mean counts as this many members, which holds a rare class in place."""
_CHANCE_LIKELIHOOD = 4.0
"""The weakest prior within this logarithm of the best likelihood is taken. Chance gives one free
value more than that about once in 200 times."""


_CLUSTERING_STEPS, _TRIAL_REFITS = 10, 2
"""The steps of Lloyd's algorithm to a second start, and the refits after which two are compared."""
_CLEARLY_BETTER = 0.1
"""The second start must raise a trace's likelihood by this logarithm. Two starts that reach one
solution differed by up to 0.06 on generated layers, and parting two confused classes gained 1.7."""


class NeighbourClasses(SumFitted):
    """A hidden Potts model: Gaussian classes with one covariance, on a map whose neighbours agree.

    A batch is (patch, channel, inline, crossline, sample), of about unit RMS and zero where dead.
    The probabilities `q` solve `q_i = softmax(-d_i^2 / 2 + beta sum_j w_ij q_j)` by mean-field
    steps, where `d` is the distance from each class under the covariance, and `w` falls across a
    sharp edge. Each epoch refits the classes, and takes the `beta` with which a trace's neighbours
    predict it best. Neighbours that share their noise count for less. If the classes also have
    sharp edges, `d^2` is first averaged within those.

    Args:
        channels: The number of inputs.
        samples: Those of one waveform.
        classes: How many there are.
        measure: "correlation" ignores amplitude, and "spectrum" phase. Any other takes the
            waveforms as they are.
        fits_means: With false, the classes stay as `describe` sets them.
    """

    label = "neighbours"
    means: Tensor
    whitening: Tensor
    axes: Tensor
    strength: Tensor
    continuity: Tensor
    steps: Tensor
    shares: Tensor

    def __init__(
        self,
        channels: int,
        samples: int,
        classes: int,
        measure: str = "l2",
        fits_means: bool = True,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(logger=False)
        self._measure, self._fits_means = measure, fits_means
        size = channels * (samples + (measure == "spectrum"))
        self.register_buffer("means", torch.zeros(classes, size))
        self.register_buffer("whitening", torch.eye(size))
        self.register_buffer("axes", torch.eye(size, max(min(classes - 1, size), 1)))
        self.register_buffer("strength", torch.tensor(1.0))
        self.register_buffer("shares", torch.full((classes,), 1 / classes))
        self.register_buffer("continuity", torch.tensor(0.0))
        self.register_buffer("steps", torch.full((2,), 1e6))  # within a class, and across its edge

    def features(self, waveforms: Tensor) -> Tensor:
        """Maps (..., channel, sample) `waveforms` to the (..., feature) that are compared."""
        if self._measure == "spectrum":
            waveforms = MEASURES["spectrum"].features(waveforms)
        x = waveforms.flatten(-2)
        if self._measure == "correlation":
            return ratio(x, x.square().mean(dim=-1, keepdim=True).sqrt())
        return x

    def describe(self, waveforms: Tensor, labels: Tensor) -> None:
        """Sets the classes to the means of some examples.

        Args:
            waveforms: (example, channel, sample).
            labels: (example,), their class numbers.
        """
        members = torch.nn.functional.one_hot(labels, len(self.means)).T.float()
        self.means.copy_(ratio(members @ self.features(waveforms), members.sum(1, keepdim=True)))

    def start(self, patches: Tensor) -> None:
        """Sets the first covariance from `patches`, and the classes too unless `describe` has.

        They then start evenly along the waveforms' widest axis.
        """
        x, live = self._traces(patches)
        x = x[live[..., 0] > 0]
        if not self.means.any():
            centred = x - x.mean(dim=0)
            order = (centred @ torch.linalg.eigh(centred.T @ centred)[1][:, -1]).argsort()
            parts = x[order].tensor_split(len(self.means))
            self.means.copy_(torch.stack([part.sum(dim=0) / max(len(part), 1) for part in parts]))
        residuals = x - self.means[torch.cdist(x, self.means).argmin(dim=1)]
        # The first covariance is round, since single traces are still a poor guide to their class.
        self._whiten(residuals.square().mean() * torch.eye(x.shape[1], device=x.device), len(x))

    def try_single_traces(self, patches: Tensor) -> None:
        """Starts from clusters of single traces, if those are scattered and fit `patches` better.

        Classes that were found in sub-cubes are a poor start where neighbours seldom share one.
        The covariance then takes up the difference between the classes, and the fit stalls.
        """
        clustered, (x, live) = copy.deepcopy(self).to(patches.device), self._traces(patches)
        x = x[live[..., 0] > 0]
        for _ in range(_CLUSTERING_STEPS):
            classes = nearest(x, clustered.means)
            members = torch.nn.functional.one_hot(classes, len(self.means)).T.to(x)
            clustered.means.copy_((members @ x + clustered.means) / (members.sum(1)[:, None] + 1))

        def refitted(model: NeighbourClasses) -> NeighbourClasses:
            model = copy.deepcopy(model).to(patches.device)
            model.start(patches)
            for _ in range(_TRIAL_REFITS):
                model.refit(model.sums(patches)[0])
            return model

        rival = refitted(clustered)
        is_scattered = rival.strength == 0
        if is_scattered and rival.loss(patches) < refitted(self).loss(patches) - _CLEARLY_BETTER:
            self.means.copy_(clustered.means)

    @property
    def spreading(self) -> int:
        """The number of steps by which the evidence is averaged."""
        (within, across), (low, high) = self.steps.tolist(), _SHARP_EDGES
        sharp = min(max((across / max(within, 1e-12) - low) / (high - low), 0), 1)
        return round(potts.MOST_SPREADING * sharp * float(self.continuity) ** 2)

    @property
    def halo(self) -> int:
        """The traces each way on which a trace's class depends."""
        return potts.MEAN_FIELD_STEPS + self.spreading

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the halo and memory of `forward`, which the classes' size already fixes."""
        classes, size = self.means.shape
        return TileNeeds(self.halo, 5 * size + 9 * classes + 24)

    def forward(self, patches: Tensor) -> Tensor:
        """Maps `patches` to (patch, inline, crossline, class) probabilities, zero where dead."""
        x, live = self._traces(patches)
        return self._solved(self._places(x), live)[0]

    def predict_step(self, batch: Tensor) -> Tensor:
        """Returns the number, from 0, of the class at the centre of each patch of `batch`."""
        probabilities: Tensor = self(batch)
        return probabilities[:, batch.shape[2] // 2, batch.shape[3] // 2].argmax(dim=-1)

    def _traces(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        x = self.features(patches.permute(0, 2, 3, 1, 4))
        return x, x.any(dim=-1, keepdim=True).float()

    def _places(self, x: Tensor) -> Tensor:
        """Whitened, along the axes on which the classes differ."""
        rows = in_chunks(lambda part: part @ self.axes, x.flatten(0, -2))
        return rows.view(*x.shape[:-1], -1)

    def _evidence(self, places: Tensor) -> Tensor:
        centres = self.means @ self.axes
        products = in_chunks(lambda part: part @ centres.T, places.flatten(0, -2))
        return products.view(*places.shape[:-1], -1) - centres.square().sum(dim=1) / 2

    def _solved(self, places: Tensor, live: Tensor) -> tuple[Tensor, Tensor, potts.Ties]:
        evidence, ties = self._evidence(places), potts.ties(places, live, self.steps[0])
        evidence = evidence.sub_(evidence.amax(dim=-1, keepdim=True)).clamp_(min=_LEAST_EVIDENCE)
        evidence = potts.spread_out(evidence, ties.weights, self.spreading)
        strength = self.strength * (1 - _SHARED_NOISE * self.continuity)
        probabilities, votes = potts.mean_field(evidence, ties.weights, strength)
        return probabilities * live, votes, ties

    def sums(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        """Returns what `patches` add to the epoch's sums, and the loss of a trace given the others.

        The sums are, in a row: the moments of (probabilities, features), the likelihood of each
        strength, what the pairs of neighbours show, and how often single traces favour each class.
        """
        x, live = self._traces(patches)
        places = self._places(x)
        (q, votes, ties), evidence = self._solved(places, live), self._evidence(places)
        rows = torch.cat([q, x], dim=-1).flatten(0, -2).double()

        def likelihood(prior: Tensor) -> Tensor:
            joint = prior.log_softmax(dim=-1) + evidence
            return (joint.logsumexp(dim=-1, keepdim=True) * live).double().sum()

        noise, pairs = (places - q @ self.means @ self.axes) * live, []
        each = zip(ties.steps, *map(potts.neighbours, (q, live, noise)), strict=True)
        for step, other, present, other_noise in each:
            same = potts.summed(q * other)
            apart = live * present - same
            shared, power = potts.summed(noise * other_noise), potts.summed(noise.square())
            terms = step * same, step * apart, same, apart, shared * same, power * same
            pairs.append(torch.stack([term.sum() for term in terms]))
        verdicts = evidence.softmax(dim=-1) * live
        unswayed = self._unswayed_votes(verdicts, live)
        tried = torch.stack([likelihood(strength * unswayed) for strength in self._strengths])
        volume = self.whitening.diagonal().log().sum() - x.shape[-1] * math.log(math.tau) / 2
        squares = (x @ self.whitening).square().double().sum() / 2
        loss = (squares - likelihood(self.strength * votes)) / live.sum().clamp(min=1) - volume
        return torch.cat(
            [(rows.T @ rows).flatten(), tried, total(pairs).double(), verdicts.sum(dim=(0, 1, 2))]
        ), loss.float()

    def _unswayed_votes(self, verdicts: Tensor, live: Tensor) -> Tensor:
        """From the neighbours' own verdicts, since this trace has swayed their final ones."""
        others = potts.neighbours(verdicts - live * self.shares)
        return total(others) * (8 / len(others))

    def surprises(self, patches: Tensor) -> tuple[Tensor, Tensor]:
        """Returns how badly each live trace of `patches` is foretold, alone and by its neighbours.

        Each is minus the logarithm of the chance that the prior and the trace name the same class.
        """
        x, live = self._traces(patches)
        evidence = self._evidence(self._places(x)).log_softmax(dim=-1)
        votes = self._unswayed_votes(evidence.exp() * live, live)
        alone, helped = (
            -((strength * votes).log_softmax(dim=-1) + evidence).logsumexp(dim=-1)[live[..., 0] > 0]
            for strength in (0, self.strength)
        )
        return alone, helped

    def ignore_neighbours(self) -> None:
        """Makes each trace's probabilities depend on that trace alone."""
        self.strength.zero_()
        self.continuity.zero_()

    @property
    def _strengths(self) -> list[float]:
        return [_STRONGEST * k / (_STRENGTHS - 1) for k in range(_STRENGTHS)]

    def refit(self, sums: Tensor) -> None:
        classes, size = self.means.shape
        moments, tried, pairs, verdicts = sums.split(
            [(classes + size) ** 2, _STRENGTHS, 6, classes]
        )
        self.shares.copy_(ratio(verdicts, verdicts.sum()))
        moments, means = moments.view(classes + size, -1), self.means.double()
        members, totals = (
            moments[:classes, :classes].sum(1, keepdim=True),
            moments[:classes, classes:],
        )
        if self._fits_means:  # a class that the sample hardly holds stays where it is
            means = (totals + _STARTING_MEMBERS * means) / (members + _STARTING_MEMBERS)
            self.means.copy_(means)
        crossed, count = means.T @ totals, float(members.sum())
        scatter = moments[classes:, classes:] - crossed - crossed.T + means.T @ (members * means)
        self._whiten(scatter / count, count)
        weakest = (tried > tried.max() - _CHANCE_LIKELIHOOD).float().argmax()
        self.strength.copy_(weakest * self._strengths[1])
        self.steps.copy_(ratio(pairs[:2], pairs[2:4]))
        self.continuity.copy_(ratio(pairs[4], pairs[5]).clamp(0, 1))

    def _whiten(self, covariance: Tensor, count: float) -> None:
        size, covariance = len(covariance), covariance.double()
        eye = torch.eye(size, device=covariance.device, dtype=covariance.dtype)
        root = torch.linalg.cholesky(covariance + (_NOISE_FLOOR + covariance.trace() / count) * eye)
        whitening = torch.linalg.solve_triangular(root, eye, upper=False).T
        centres = (self.means - self.means.mean(dim=0)).double() @ whitening
        directions = torch.linalg.svd(centres, full_matrices=False)[2][: self.axes.shape[1]]
        self.whitening.copy_(whitening)
        self.axes.copy_(whitening @ directions.T)
