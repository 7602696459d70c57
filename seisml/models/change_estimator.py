"""What the estimators of the 4D change share, and the classical one."""

from typing import NamedTuple

import torch
from torch import Tensor

from seisml.data.changes import Examples
from seisml.engine.tiles import TileNeeds
from seisml.io.geometry.grid import Region
from seisml.models.chunks import in_chunks
from seisml.models.window_model import WindowModel
from seisml.ops.change import SmoothedCopies, SmoothingFilterBank, noise_levels
from seisml.ops.regression import least_squares, logistic

_CHUNK_ROWS = 1 << 13
"""The rows of features that go through an estimator at once. They fit a CPU's cache."""
_REGRESSION_ROWS = 60_000
"""The most examples in the classical regressions: several hundred for each coefficient."""
_LOUDEST = 30.0
"""A power counts up to this many times the noise's level, so that a burst which the estimator
knows for noise stays noise. Migrated noise alone reaches about 20."""


class Calibration(NamedTuple):
    """What held-out examples say of an estimator's outputs.

    Args:
        offset: It is added to the logarithm of the odds, for the share of samples that is assumed
            to have changed.
        restoring: The factor by which a weak change is raised. Least squares dims it by the share
            that is in doubt.
        slope: The factor of that logarithm.
        bend: What is added for each unit of its hyperbolic tangent, so near even odds.
        loudness: What is added for each unit of the difference's own power.
    """

    offset: float = 0.0
    restoring: float = 1.0
    slope: float = 1.0
    bend: float = 0.0
    loudness: float = 0.0

    @staticmethod
    def terms(logits: Tensor, features: Tensor) -> Tensor:
        """Returns what `slope`, `bend` and `loudness` multiply, along a last axis.

        In Gaussian noise the logarithm of the odds grows with the power itself. The `features` are
        logarithms of powers, so an estimator's `logits` are too modest about a plain change.
        """
        power = SmoothedCopies.own_power(features).clamp(max=_LOUDEST) / _LOUDEST
        return torch.stack([logits, (logits / 2).tanh(), power], dim=-1)

    def probability(self, logits: Tensor, features: Tensor) -> Tensor:
        """Returns the true probability for an estimator's `logits` of these `features`."""
        odds, bent, power = self.terms(logits, features).unbind(-1)
        return torch.sigmoid(
            self.slope * odds + self.bend * bent + self.loudness * power + self.offset
        )


class DifferenceTile(NamedTuple):
    """A tile of a survey, as a batch for `predict_step`.

    Args:
        volumes: (2, inline, crossline, sample), the difference and the base.
        live: (inline, crossline, sample), 1 or 0.
        within: The traces of the tile's core.
        noise: (power, node), the survey's noise levels.
        calibration: That of the estimator.
    """

    volumes: Tensor
    live: Tensor
    within: Region
    noise: Tensor
    calibration: Calibration


class ChangeEstimator(WindowModel):
    """Estimates a 4D change and its probability from smoothed copies of a difference.

    A subclass gives `forward`, from (..., feature) to (..., 1 + part): the logarithm of the odds of
    a change, and then a factor for each part. The estimate is the sum of the parts by the factors.

    Args:
        bank: Makes the copies, and their powers.
    """

    def __init__(self, bank: SmoothingFilterBank) -> None:
        super().__init__()
        self.bank = bank

    def outputs(self, features: Tensor) -> Tensor:
        """Returns `forward` of (..., feature) `features`, a fixed number of rows at a time."""
        rows = in_chunks(self, features.flatten(0, -2), size=_CHUNK_ROWS)
        return rows.view(*features.shape[:-1], -1)

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the halo and memory of a `DifferenceTile`, of two `channels` of `samples`."""
        floats, core_floats = self.bank.floats(samples)
        return TileNeeds(self.bank.halo, floats, core_floats=core_floats)

    def predict_step(self, batch: Tensor | DifferenceTile) -> Tensor:
        """Estimates the change.

        Args:
            batch: (window, 2, inline, crossline, sample), the difference and the base; or a tile.

        Returns:
            For windows, the change in each as (window, inline, crossline, sample). For a tile, the
            change and its probability in the core, as (2, inline, crossline, sample).
        """
        if isinstance(batch, DifferenceTile):
            copies = self.bank(batch.volumes[0], batch.volumes[1], batch.live, batch.within)
            return self._estimate(copies, batch.noise, batch.calibration).mul_(
                batch.live[batch.within]
            )
        changes = []
        for difference, base in batch.float():
            copies = self.bank(difference, base, ((difference != 0) | (base != 0)).float())
            noise = noise_levels([copies.powers()], by_time=False)
            changes.append(self._estimate(copies, noise, Calibration())[0])
        return torch.stack(changes)

    def _estimate(self, copies: SmoothedCopies, noise: Tensor, calibration: Calibration) -> Tensor:
        slabs = []
        for slab in copies.slabs():
            outputs = self.outputs(features := copies.features(noise, slab))
            probability = copies.nodes.expand(calibration.probability(outputs[..., 0], features))
            del features
            change = copies.estimate(outputs[..., 1:], noise, slab, calibration.restoring)
            slabs.append(torch.stack([change, probability]))
        return torch.cat(slabs, dim=1)


class ChangeRegression(ChangeEstimator):
    """The classical estimator: a logistic regression on the powers gives the probability, and the
    change is that probability times one least-squares sum of the parts.

    Args:
        bank: Makes the copies, and their powers.
        examples: Known changes in the survey's noise. Both regressions are solved on them at once.
    """

    odds: Tensor
    factors: Tensor

    def __init__(self, bank: SmoothingFilterBank, examples: Examples) -> None:
        super().__init__(bank)
        every = len(examples.size) // _REGRESSION_ROWS + 1
        some = Examples(*(column[::every] for column in examples))
        self.register_buffer(
            "odds", logistic(some.features, some.changed, torch.ones_like(some.size))
        )
        opened = torch.sigmoid(self._logits(some.features)) * some.parts
        self.register_buffer("factors", least_squares(opened, some.change, some.error_weights))

    def _logits(self, features: Tensor) -> Tensor:
        return features @ self.odds[:-1, None] + self.odds[-1]

    def forward(self, features: Tensor) -> Tensor:
        """Maps (..., feature) `features` to the logarithm of the odds, and then the factors."""
        logits = self._logits(features)
        return torch.cat([logits, torch.sigmoid(logits) * self.factors], dim=-1)
