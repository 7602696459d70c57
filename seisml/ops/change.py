"""What a 4D difference is judged by: ever smoother copies of it, and their powers.

A change stands out in the copy that suits its size and dip. An estimate of it is a sum of the
copies, by factors that follow from how far each power lies above that of the noise alone. So it
holds nothing that is not in the difference, and it scales with the data.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.io.geometry.grid import Region
from seisml.kernels.warp import warp
from seisml.ops.dips import dips_at_nodes
from seisml.ops.nodes import Nodes, local_sum, ratio

_QUANTILE, _NOISE_PERIODS, _DIP_LIMIT, _USUAL = 0.25, 4, 0.3, 3
_WHOLE_BLOCK = slice(None), slice(None)
_WEAK = 60.0
_STRONG = 20.0, 80.0
"""Between these powers over the noise's, the difference itself takes over from any estimate."""


@dataclass(frozen=True)
class Bank:
    """For traces with a dominant `period` in samples, on a line or in a 3D survey."""

    period: float
    is_line: bool

    @property
    def _steps(self) -> tuple[int, ...]:
        return (1, 2, 4, 8, 16) if self.is_line else (1, 2, 4, 8)

    @property
    def radius(self) -> int:
        return 8 if self.is_line else 3

    @property
    def reach(self) -> int:
        return sum(self._steps)

    @property
    def halo(self) -> int:
        return self.reach + 2 * self.radius + 1

    @property
    def copies(self) -> int:
        return 1 + 3 * len(self._steps)

    @property
    def features(self) -> int:
        return 3 * self.copies + self.copies // 2 + 4

    def nodes(self, samples: int) -> Nodes:
        """About three a period, since a thin layer's edges must be followed."""
        return Nodes(samples, 0.6 * self.period)

    def __call__(self, difference: Tensor, base: Tensor, live: Tensor) -> "Copies":
        """The difference, and it smoothed flat, along its own dips, and along the base's."""
        nodes = Nodes(difference.shape[-1], self.period)
        sizes = self.radius + 1, 2 * self.period, _DIP_LIMIT * self.period
        copies = difference.new_empty(self.copies, *difference.shape)
        copies[0], rest = difference, iter(copies[1:])
        for guide in (None, difference, base):
            dips = None if guide is None else dips_at_nodes(guide, nodes, *sizes)
            for smooth in self._smoothed(difference, live, dips, nodes):
                next(rest).copy_(smooth)
        return Copies(self, copies, live)

    def _smoothed(
        self, volume: Tensor, live: Tensor, dips: Tensor | None, nodes: Nodes
    ) -> Iterator[Tensor]:
        """Each is twice as wide as the one before, from three traces of that one."""
        for step in self._steps:
            for axis in (axis for axis in (0, 1) if volume.shape[axis] > 1):
                sums, count = 2 * volume, 2 + _moved(live, axis, step) + _moved(live, axis, -step)
                for way in (-step, step):
                    other = _moved(volume, axis, way)
                    sums += other if dips is None else warp(other, way * dips[axis], nodes.step)
                volume = sums.div_(count).mul_(live)
            yield volume


def _moved(volume: Tensor, axis: int, step: int) -> Tensor:
    """Each trace gets the one `step` further along `axis`, or zeros."""
    step = max(min(step, volume.shape[axis]), -volume.shape[axis])
    return functional.pad(volume, (0, 0) * (2 - axis) + (-step, step))


class Copies:
    """`values` is (copy, inline, crossline, sample). Powers are at the bank's nodes: those of each
    copy and of its higher frequencies, and last that of the rough part of the difference."""

    def __init__(self, bank: Bank, values: Tensor, live: Tensor) -> None:
        self.bank, self.values, self.nodes = bank, values, bank.nodes(values.shape[-1])
        parts = itertools.chain(self.parts(), [values[0] - values[2]])
        self._sums = torch.stack([self.nodes.products(own, own) for own in parts])
        self._count = self.nodes.products(live, live)
        self.live = self._count > 0.5

    def _powers(self, lateral: int, vertical: int, rows: slice = slice(None)) -> Tensor:
        sums = self._sums[rows].contiguous()
        return ratio(*(local_sum(own, lateral, vertical) for own in (sums, self._count)))

    def powers(self) -> "Powers":
        usual = self._powers(self.bank.radius, _USUAL)[:, ::2, ::2].flatten(1, 2)
        live = self.live[::2, ::2].flatten(0, 1)
        return Powers(usual.cpu().numpy(), live.cpu().numpy(), self.bank.period / self.nodes.step)

    def features(self, noise: Tensor, within: Region = _WHOLE_BLOCK) -> Tensor:
        """(inline, crossline, node, feature). `noise` is as `noise_levels` gives it."""
        radius, logs = self.bank.radius, []
        windows = (
            (1, 1, slice(0, -1, 2)),
            (radius, _USUAL, slice(None)),
            (radius, 14, slice(0, None, 4)),
        )
        for lateral, vertical, rows in windows:
            powers = self._powers(lateral, vertical, rows)[:, *within] / noise[rows, None, None]
            logs.append(powers.add_(0.05).log_().clamp_(max=7).div_(2))
        for width in (radius, self.bank.reach):
            cover = local_sum(self._count, width, 0)[None, *within]
            logs.append(cover / (width + 1) ** (2 - self.bank.is_line))
        return torch.cat(logs).movedim(0, -1)

    def parts(self, within: Region = _WHOLE_BLOCK) -> Iterator[Tensor]:
        """Each copy, and then its higher frequencies."""
        reach = max(1, round(self.bank.period / 4))
        for copy in (own[within].contiguous() for own in self.values):
            yield copy
            yield copy - local_sum(copy, 0, reach) / (reach + 1)

    def estimate(
        self, factors: Tensor, noise: Tensor, within: Region = _WHOLE_BLOCK, restoring: float = 1
    ) -> Tensor:
        """`factors` is (inline, crossline, node, part). A change that stands out in no copy is
        raised by `restoring`."""
        result = torch.zeros_like(self.values[0][within])
        for part, factor in zip(self.parts(within), factors.unbind(-1), strict=True):
            result.addcmul_(part, self.nodes.expand(factor.contiguous()))
        rows = slice(0, -1, 4)
        powers = self._powers(1, _USUAL, rows)[:, *within] / noise[rows, None, None]
        result *= self.nodes.expand(1 + (restoring - 1) / (1 + (powers.amax(dim=0) / _WEAK) ** 2))
        strong = ((powers[0] - _STRONG[0]) / (_STRONG[1] - _STRONG[0])).clamp_(0, 1)
        return torch.lerp(result, self.values[0][within], self.nodes.expand(strong))


class Powers(NamedTuple):
    """A sample of them as (power, trace, node), where it is live, and the nodes in a period."""

    values: np.ndarray
    live: np.ndarray
    period: float


def noise_levels(patches: list[Powers], by_time: bool) -> Tensor:
    """(power, node or 1): a low quantile of the powers, which a change hardly raises."""
    powers = np.concatenate([own.values for own in patches], axis=1)
    live = np.concatenate([own.live for own in patches])
    count, period = live.shape[1], patches[0].period
    reach = round(_NOISE_PERIODS * period) if by_time else count
    places, levels = [], []
    for place in range(0, count, max(reach // 3, 1)) if by_time else [0]:
        near = slice(max(place - reach, 0), place + reach + 1)
        if (values := powers[..., near][:, live[:, near]]).size:
            places.append(place)
            levels.append(np.quantile(values[:, :: values.shape[1] // 4000 + 1], _QUANTILE, axis=1))
    wanted, rows = np.arange(count if by_time else 1), np.array(levels or [np.ones(len(powers))]).T
    curves = np.stack([np.interp(wanted, places or [0], row) for row in rows])
    return torch.from_numpy(curves.astype(np.float32)).clamp_(min=1e-20)
