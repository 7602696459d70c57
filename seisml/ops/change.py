"""What a 4D difference is judged by: ever smoother copies of it, and their powers.

A change stands out in the copy that suits its size and dip. An estimate of it is a sum of the
copies, by factors that follow from how far each power lies above that of the noise alone. So it
holds nothing that is not in the difference, and it scales with the data.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seisml.io.geometry.grid import EVERYWHERE, Region
from seisml.kernels.warp import warp
from seisml.ops.dips import dips_at_nodes
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.resampling import interpolate_axes

NOISE_FLOOR = 3e-3
"""The least noise, as a share of the base's RMS: an NRMS of 0.3%, far below any real survey's."""
_QUANTILE = 0.25
"""The noise level is this quantile of the local powers, so a change may fill most of the rest."""
_CHANCE = 0.35
"""A rise of the noise's power with time is ignored up to this natural logarithm, 1.5 dB, and fully
believed from twice that. It is about what chance, or a thin change, does to a low quantile."""
_NOISE_PERIODS = 4
"""The half-length, in dominant periods, over which that quantile follows time. Chosen by hand."""
_QUANTILE_VALUES = 4000
"""About the most powers in one quantile, whose error is then near 2%."""
_DIP_LIMIT = 0.3
"""The steepest dip that the smoothing follows, in periods per trace: safely below aliasing."""
_SHORT_NODES, _USUAL_NODES, _LONG_NODES = 1, 3, 14
"""The vertical radii of the three windows of the features: about 0.6, 1.2 and 4.5 periods wide.
Stored networks were trained on them, so they must not change."""
_WEAK = 60.0
"""At this power over the noise's, a change gets half of the factor that restores weak ones. Chosen
by hand: it is an amplitude of about 8 times the noise, which least squares no longer dims."""
_SLAB_NODES, _GROUP_VALUES = 1 << 15, 1 << 18
"""The nodes, and the values, that are worked on at once. They fit a cache, and change no result."""
_STRONG = 20.0, 80.0
"""Between these powers over the noise's, the difference itself takes over from any estimate.
It is then within 5% to 1% of the change in power, which no estimate improves on."""


@dataclass(frozen=True)
class SmoothingFilterBank:
    """Smooths a difference over ever more traces: flat, along its dips, and along the base's.

    Args:
        period: The dominant period, in samples.
        is_line: Whether the survey is a 2D line, whose fewer neighbours need a longer reach.
    """

    period: float
    is_line: bool

    @property
    def _steps(self) -> tuple[int, ...]:
        return (1, 2, 4, 8, 16) if self.is_line else (1, 2, 4, 8)

    @property
    def radius(self) -> int:
        """The lateral radius of the windows in which powers are taken, in traces."""
        return 8 if self.is_line else 3

    @property
    def reach(self) -> int:
        """The half-width of the widest smoothing, in traces."""
        return sum(self._steps)

    @property
    def halo(self) -> int:
        """The traces that are needed around a block."""
        return self.reach + 2 * self.radius + 1

    @property
    def copies(self) -> int:
        """The number of copies, the difference itself among them."""
        return 1 + 3 * len(self._steps)

    @property
    def parts(self) -> int:
        """The number of parts: each copy, its low frequencies and its high ones."""
        return 3 * self.copies

    @property
    def features(self) -> int:
        """The number of features at a node."""
        return 6 * self.copies + 3

    def floats(self, samples: int) -> tuple[float, float]:
        """Returns the values held for a trace of `samples`, and more for a wanted trace."""
        kept = self.copies * samples + (self.parts + 1) * self.nodes(samples).count
        return 8 * samples, 1.3 * kept

    def nodes(self, samples: int) -> Nodes:
        """Returns the grid of the powers, for traces of so many `samples`.

        It has about three nodes a period, since a thin layer's edges must be followed.
        """
        return Nodes(samples, 0.6 * self.period)

    def __call__(
        self, difference: Tensor, base: Tensor, live: Tensor, within: Region = EVERYWHERE
    ) -> "SmoothedCopies":
        """Makes the smoothed copies of a difference.

        Args:
            difference: (inline, crossline, sample), with the halo.
            base: Of the same shape. It gives the dips of the geology.
            live: Of the same shape, 1 or 0.
            within: The traces whose features are wanted. Only what they need is kept.
        """
        nodes = Nodes(difference.shape[-1], self.period)
        sizes = self.radius + 1, 2 * self.period, _DIP_LIMIT * self.period
        wanted = [range(size)[lines] for size, lines in zip(live.shape, within, strict=False)]
        i, j = (
            slice(max(lines.start - self.radius, 0), lines.stop + self.radius) for lines in wanted
        )
        copies = difference.new_empty(self.copies, *difference[i, j].shape)
        copies[0], rest = difference[i, j], iter(copies[1:])
        for guide in (None, difference, base):
            dips = None if guide is None else dips_at_nodes(guide, nodes, *sizes)
            for smooth in self._smoothed(difference, live, dips, nodes):
                next(rest).copy_(smooth[i, j])
        count = self.nodes(live.shape[-1]).products(live, live)
        cover = local_sum(count, self.reach, 0, i)[:, j]
        rows, columns = (
            slice(lines.start - kept.start, lines.stop - kept.start)
            for lines, kept in zip(wanted, (i, j), strict=True)
        )
        return SmoothedCopies(self, copies, count[i, j].contiguous(), cover, (rows, columns))

    def _smoothed(
        self, volume: Tensor, live: Tensor, dips: Tensor | None, nodes: Nodes
    ) -> Iterator[Tensor]:
        """Each is twice as wide as the one before, from three traces of that one."""
        for step in self._steps:
            for axis in (axis for axis in (0, 1) if volume.shape[axis] > 1):
                sums, count = 2 * volume, torch.full_like(live, 2)
                for way in (-step, step):
                    other = volume
                    if dips is not None:  # each trace is moved to the time of the one it joins
                        lags = _add_neighbours(torch.zeros_like(dips[axis]), dips[axis], axis, -way)
                        other = warp(volume, way * lags, nodes.step)
                    _add_neighbours(sums, other, axis, way)
                    _add_neighbours(count, live, axis, way)
                volume = sums.div_(count).mul_(live)
            yield volume


def _add_neighbours(sums: Tensor, volume: Tensor, axis: int, step: int) -> Tensor:
    """Adds to each trace of `sums` the one of `volume` that is `step` further along `axis`."""
    if (length := volume.shape[axis] - abs(step)) > 0:
        sums.narrow(axis, max(-step, 0), length).add_(volume.narrow(axis, max(step, 0), length))
    return sums


class SmoothedCopies:
    """The smoothed copies of a difference in one block, with their local powers.

    The powers are those of each of the `parts`, and last that of the difference's rough part.

    Args:
        bank: The filters that made the copies.
        values: (copy, inline, crossline, sample).
        count: (inline, crossline, node), how much of each node is live.
        cover: The sum of `count` over the bank's reach.
        wanted: The traces whose features are whole.
    """

    def __init__(
        self,
        bank: SmoothingFilterBank,
        values: Tensor,
        count: Tensor,
        cover: Tensor,
        wanted: Region,
    ) -> None:
        self.bank, self.values, self.nodes = bank, values, bank.nodes(values.shape[-1])
        self._count, self._cover, self._wanted, self.live = count, cover, wanted, count > 0.5
        self._sums = count.new_empty(bank.parts + 1, *count.shape)
        done = 0
        for parts in itertools.chain(self._groups(EVERYWHERE), [values[:1] - values[2]]):
            self._sums[done : (done := done + len(parts))] = self.nodes.products(parts, parts)

    def slabs(self) -> Iterator[Region]:
        """Yields the wanted traces, a few inlines at a time."""
        (rows, columns), step = self._wanted, math.ceil(_SLAB_NODES / self._count[0].numel())
        for start in range(rows.start, rows.stop, step):
            yield slice(start, min(start + step, rows.stop)), columns

    def _powers(
        self,
        lateral: int,
        vertical: int,
        first: int | None,
        within: Region,
        at: tuple[Tensor, ...] = (),
    ) -> Tensor:
        """Returns the local powers of the `first` so many parts, with the rest as in `features`."""
        sums, count = (
            local_sum(field, lateral, vertical, within[0])[..., within[1], :]
            for field in (self._sums[:first], self._count)
        )
        where: tuple[slice | Tensor, ...] = (slice(None), *at)
        return ratio(sums[where], count[at])

    def powers(self) -> "Powers":
        """Returns the local powers at every other trace, from which the noise levels are found."""
        count, *sums = (
            local_sum(field, self.bank.radius, _USUAL_NODES)[::2, ::2].flatten(0, 1)
            for field in (self._count, *self._sums)
        )
        usual = ratio(torch.stack(sums), count)
        live = self.live[::2, ::2].flatten(0, 1)
        return Powers(usual, live, self.bank.period / self.nodes.step)

    def features(
        self, noise: Tensor, within: Region = EVERYWHERE, at: tuple[Tensor, ...] = ()
    ) -> Tensor:
        """Returns (inline, crossline, node, feature): logarithms of powers over the noise's.

        Args:
            noise: (power, node), from `noise_levels`.
            within: The traces that are wanted.
            at: The inline, crossline and node indices of some places among those. The result is
                then (place, feature), and the noise has one level for all times.
        """
        radius, copies, logs = self.bank.radius, self.bank.copies, []
        for lateral, vertical, first in (
            (1, _SHORT_NODES, 2 * copies),
            (radius, _USUAL_NODES, None),
            (radius, _LONG_NODES, copies),
        ):
            powers = self._powers(lateral, vertical, first, within, at)
            powers /= noise[:first] if at else noise[:first, None, None]
            logs.append(powers.add_(0.05).log_().clamp_(max=7).div_(2))
        near = local_sum(self._count, radius, 0, within[0])[:, within[1]]
        for cover, width in ((near, radius), (self._cover[within], self.bank.reach)):
            logs.append(cover[None, *at] / (width + 1) ** (2 - self.bank.is_line))
        return torch.cat(logs).movedim(0, -1)

    @staticmethod
    def own_power(features: Tensor) -> Tensor:
        """Returns the difference's power over the noise's, in the least window of `features`."""
        return (2 * features[..., 0]).exp()

    def parts(self, within: Region = EVERYWHERE) -> Iterator[Tensor]:
        """Yields the copies at the traces `within`, then their low parts, then their high ones.

        A layer that has changed is richer in low frequencies than most noise is.
        """
        return itertools.chain.from_iterable(self._groups(within))

    def _groups(self, within: Region) -> Iterator[Tensor]:
        """The parts, several at a time if they are small."""
        low, high = (max(1, round(self.bank.period * share)) for share in (0.7, 0.25))
        values = self.values[:, *within]
        copies = values.split(max(_GROUP_VALUES // values[0].numel(), 1))
        yield from (group.contiguous() for group in copies)
        yield from (local_sum(group, 0, low).div_(low + 1) for group in copies)
        yield from (group - local_sum(group, 0, high).div_(high + 1) for group in copies)

    def estimate(
        self, factors: Tensor, noise: Tensor, within: Region = EVERYWHERE, restoring: float = 1
    ) -> Tensor:
        """Returns the estimate of the change, `sum(factor * part)`, as (inline, crossline, sample).

        Args:
            factors: (inline, crossline, node, part).
            noise: (power, node), from `noise_levels`.
            within: The traces that the factors cover.
            restoring: The factor that raises a change which stands out in no copy.
        """
        result = torch.zeros_like(self.values[0][within])
        for part, factor in zip(self.parts(within), factors.unbind(-1), strict=True):
            result.addcmul_(part, self.nodes.expand(factor.contiguous()))
        copies = self.bank.copies
        powers = self._powers(1, _USUAL_NODES, copies, within) / noise[:copies, None, None]
        result *= self.nodes.expand(1 + (restoring - 1) / (1 + (powers.amax(dim=0) / _WEAK) ** 2))
        strong = ((powers[0] - _STRONG[0]) / (_STRONG[1] - _STRONG[0])).clamp_(0, 1)
        return torch.lerp(result, self.values[0][within], self.nodes.expand(strong))


class Powers(NamedTuple):
    """A sample of the local powers of the copies.

    Args:
        values: (power, trace, node).
        live: (trace, node), true where there are data.
        period: The dominant period, in nodes.
    """

    values: Tensor
    live: Tensor
    period: float


def noise_levels(patches: Sequence[Powers], by_time: bool) -> Tensor:
    """Returns the power of the noise in each part: a low quantile, which a change hardly raises.

    Args:
        patches: The powers of some blocks of one length.
        by_time: Whether the levels follow time.

    Returns:
        (power, node), or (power, 1) for one level over all times.
    """
    powers = torch.cat([patch.values for patch in patches], dim=1)
    live = torch.cat([patch.live for patch in patches])
    count = live.shape[1]
    reach = round(_NOISE_PERIODS * patches[0].period) if by_time else count
    places, levels = [], []
    for place in range(0, count, max(reach // 3, 1)) if by_time else [0]:
        near = slice(max(place - reach, 0), place + reach + 1)
        traces, nodes = live[:, near].nonzero().T
        if len(traces):
            every = len(traces) // _QUANTILE_VALUES + 1
            places.append(place)
            levels.append(
                powers[..., near][:, traces[::every], nodes[::every]].quantile(_QUANTILE, dim=1)
            )
    if not levels:
        return powers.new_ones(len(powers), count if by_time else 1)
    between = np.interp(np.arange(count if by_time else 1), places, np.arange(len(places)))
    return interpolate_axes(torch.stack(levels, dim=1), [between]).clamp_(min=1e-20)


def beyond_chance(levels: Tensor, usual: Tensor) -> Tensor:
    """Returns noise `levels` without the small rises over the `usual` ones that a change gives."""
    growth = (levels / usual).log_()
    growth -= growth.clamp(0, _CHANCE) * (2 - growth / _CHANCE).clamp_(0, 1)
    return usual * growth.exp_()
