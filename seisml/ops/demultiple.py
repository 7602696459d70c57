"""Multiples of flattened gathers, told from primaries by their moveout."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as functional
from numpy.typing import ArrayLike
from torch import Tensor

from seisml.kernels.tables import table, upload
from seisml.ops.curvelet import matched_noise
from seisml.ops.gradients import without_gradients
from seisml.ops.radon import ParabolicRadon, SparseRadon
from seisml.ops.spans import live_spans, span_mask

FEWEST_OFFSETS = 4
"""The fewest distinct offsets from which a parabola can be told, with one to spare."""
_MOVEOUTS_A_PERIOD = 4.5
"""The moveouts that are modelled in one period. With a step of under a quarter period, the band up
to twice the dominant frequency is not aliased at the largest offset."""
_BAND_PERIODS = 3.5
"""The highest frequency that is modelled, over the dominant one. A Ricker wavelet is 75 dB down
there."""
_HELD_EVERY = 4
"""One offset in so many is held out of a trial. It is never the nearest or the farthest."""
_BATCH_VALUES = 1 << 20
"""About the most model values that are solved at once. It bounds memory, and changes no result."""

Shares = tuple[float, ...]
"""The offsets of a gather, as shares of the reference offset."""


@dataclass(frozen=True)
class Demultiple:
    """Finds multiples by a sparse parabolic Radon transform, and then curvelet matching.

    A gather of (offset, sample) is modelled as `d(h, t) = sum_q m(q, t - q (h / reference)²)` with
    a sparse `m`, after Li et al., "Post-migration image optimization of multi-azimuth legacy data
    in Central Santos Basin".

    Args:
        moveout: The least and the greatest `q` to model, in samples at the offset `reference`.
        cut: Events with more moveout than this, in samples, are multiples.
        reference: The offset at which moveouts are given.
        period: The dominant period in samples, which sets the spacing of moveouts and the band.
        sparsity: The weakest event to model, as a share of the strongest near it.
        iterations: The steps of the sparse solver.
        curvelet: Whether the multiples are matched to the data before they are returned.
    """

    moveout: tuple[float, float]
    cut: float
    reference: float
    period: float
    sparsity: float = 0.015
    iterations: int = 30
    curvelet: bool = True

    def __post_init__(self) -> None:
        if not self.moveout[0] < self.cut < self.moveout[1]:
            raise ValueError(f"cut must lie inside moveout {self.moveout}; got {self.cut}")

    @property
    def moveouts(self) -> Tensor:
        """The modelled moveouts in samples, evenly spaced from zero, where primaries lie."""
        step = self.period / _MOVEOUTS_A_PERIOD
        ends = math.floor(self.moveout[0] / step), math.ceil(self.moveout[1] / step) + 1
        return torch.arange(*ends) * step

    @without_gradients
    def multiples(self, gathers: Tensor, offsets: ArrayLike) -> Tensor:
        """Returns the multiples, to be subtracted. They are zero where the gathers are muted.

        Gathers with the same offsets are solved together. One with fewer than four distinct live
        offsets has no multiples.

        Args:
            gathers: (gather, offset, sample), and the shape of the result.
            offsets: (gather, offset) or (offset,), and NaN past a gather's fold.
        """
        return self._each_pattern(gathers, offsets, self._of_batch)

    @without_gradients
    def held_out(self, gathers: Tensor, offsets: ArrayLike) -> Tensor:
        """Returns the multiples that the other offsets predict at every fourth, and zero elsewhere.

        The arguments `gathers` and `offsets` are those of `multiples`.
        """

        def predicted(batch: Tensor, shares: Shares) -> Tensor:
            seen = [k for k in range(len(shares)) if k % _HELD_EVERY != 1 or k == len(shares) - 1]
            at, live = upload(np.array(seen), batch.device), _unmuted(batch)
            # Held offsets that merely count as muted would pull the model toward zero there.
            fewer = tuple(shares[k] for k in seen)
            model, curved, size = self._model(batch[:, at], live[:, at], fewer)
            operator = _solver(self, shares, batch.shape[-1], batch.device).operator
            size = size * math.sqrt(len(shares) / len(seen))  # each operator has its own scale
            return operator.forward(model * curved) * live.index_fill(1, at, 0) * size

        return self._each_pattern(gathers, offsets, predicted)

    def _each_pattern(
        self,
        gathers: Tensor,
        offsets: ArrayLike,
        solve: Callable[[Tensor, Shares], Tensor],
    ) -> Tensor:
        spans, result = live_spans(gathers), torch.zeros_like(gathers)
        distances = np.broadcast_to(np.abs(np.asarray(offsets, float)), gathers.shape[:2])
        distances = np.where(spans[..., 1].cpu().numpy() > 0, distances, np.nan)
        patterns, members = np.unique(np.nan_to_num(distances, nan=-1), axis=0, return_inverse=True)
        size = max(1, _BATCH_VALUES // (len(self.moveouts) * gathers.shape[-1]))
        for number, pattern in enumerate(patterns):
            # By distance, so that the two sides of a split spread are one gather to the curvelets.
            order = np.argsort(pattern, kind="stable")[np.count_nonzero(pattern < 0) :]
            if len(set(pattern[order])) < FEWEST_OFFSETS:
                continue
            shares = tuple(pattern[order] / self.reference)
            for batch in upload(np.flatnonzero(members == number), gathers.device).split(size):
                traces = batch[:, None], upload(order, gathers.device)
                result[traces] = solve(gathers[traces], shares)
        return result

    def _model(
        self, gathers: Tensor, live: Tensor, shares: Shares
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The model of each gather over its peak, 1 where that is a multiple, and the peak."""
        size = gathers.abs().amax(dim=(1, 2), keepdim=True)
        gathers, mutes = gathers / size, None if live.all() else live
        solver = _solver(self, shares, gathers.shape[-1], gathers.device)
        model = solver(gathers, mutes, self.period, self.sparsity, self.iterations)
        # A mute shortens the spread, and moveouts that differ little are then no longer told apart.
        spread = (live * table(shares, live.device)[:, None]).amax(dim=1, keepdim=True)
        spread = functional.pad(spread, (0, model.shape[-1] - live.shape[-1]), mode="replicate")
        least = min(self.cut, self.period) * (max(shares) / spread.clamp(min=1e-3)).square()
        curved = (
            table(self.moveouts.numpy(), model.device)[:, None] > least.clamp(min=self.cut)
        ).to(model)
        return model, curved, size

    def _of_batch(self, gathers: Tensor, shares: Shares) -> Tensor:
        live, solver = _unmuted(gathers), _solver(self, shares, gathers.shape[-1], gathers.device)
        model, curved, size = self._model(gathers, live, shares)
        multiples = solver.operator.forward(model * curved) * live
        if self.curvelet:
            primaries = solver.operator.forward(model * (1 - curved)) * live
            multiples = matched_noise(gathers / size, primaries, multiples) * live
        return multiples * size


def _unmuted(gathers: Tensor) -> Tensor:
    """0 in the mutes at either end of a trace, and in any run of five zeros or more."""
    near_data = functional.max_pool1d((gathers != 0).float(), 5, 1, 2)
    closed = -functional.max_pool1d(-near_data, 5, 1, 2)
    return closed * span_mask(live_spans(gathers), gathers.shape[-1])


@functools.lru_cache(maxsize=2)
def _solver(method: Demultiple, shares: Shares, samples: int, device: torch.device) -> SparseRadon:
    offsets, band = torch.tensor(shares, device=device), _BAND_PERIODS / method.period
    return SparseRadon(ParabolicRadon(offsets, method.moveouts.to(device), samples, band))
