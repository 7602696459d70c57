"""The coarse vertical grid on which slow fields (dips, shifts, local statistics) are estimated."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.kernels.correlate import correlate
from seisml.kernels.expand import expand, node_count
from seisml.ops.spans import span_mask

TINY = 1e-30
"""The least denominator. Its square root is still far below any amplitude on the working scale."""


@dataclass(frozen=True)
class Nodes:
    """A grid with two nodes a dominant period, since a windowed statistic varies no faster.

    Args:
        samples: The length of a trace.
        period: The dominant period, in samples.
    """

    samples: int
    period: float

    @property
    def step(self) -> int:
        """The samples from one node to the next."""
        return max(1, round(self.period / 2))

    @property
    def count(self) -> int:
        """The number of nodes in a trace."""
        return node_count(self.samples, self.step)

    def radius(self, window: float) -> int:
        """Returns the radius in nodes of a triangle `window` samples wide at half height."""
        return max(0, round(window / self.step) - 1)

    def products(self, a: Tensor, b: Tensor) -> Tensor:
        """Returns the mean of `a * b` around each node, from (..., sample) to (..., node)."""
        return correlate(a, b, self.step)[0]

    def at(self, field: Tensor) -> Tensor:
        """Returns a (..., sample) `field` at the nodes. The last may lie past the last sample."""
        places = torch.arange(self.count, device=field.device) * self.step
        return field[..., places.clamp_(max=self.samples - 1)]

    def spans(self, spans: Tensor) -> Tensor:
        """Converts (..., 2) `spans` of samples to spans of the nodes whose windows touch them."""
        first, stop = spans.unbind(-1)
        last_node = (stop + self.step - 2) // self.step
        return torch.stack([first // self.step, last_node + 1], dim=-1) * (stop > first)[..., None]

    def mask(self, spans: Tensor) -> Tensor:
        """Returns 1 at the nodes whose windows touch the `spans` of samples, and 0 elsewhere."""
        return span_mask(self.spans(spans), self.count)

    def expand(self, field: Tensor, spans: Tensor | None = None) -> Tensor:
        """Interpolates a (..., node) `field` to the samples, with zeros outside `spans`."""
        return expand(field, self.step, self.samples, spans)


def triangle(radius: float) -> list[float]:
    """Returns the taps of a triangle of this `radius`.

    The central one is 1, so that an axis of one trace passes unchanged.
    """
    return [1 - abs(k) / (radius + 1) for k in range(-math.ceil(radius), math.ceil(radius) + 1)]


def local_sum(field: Tensor, lateral: float, vertical: int, rows: slice = slice(None)) -> Tensor:
    """Returns sums over a triangular window around each value.

    The sums are not normalised: they are meant for ratios, where edges and dead traces cancel.

    Args:
        field: (..., inline, crossline, n).
        lateral: The triangle's radius along both lateral axes.
        vertical: Its radius along the last axis.
        rows: The inlines that are wanted.
    """
    radii = zip(field.shape[-3:], (lateral, lateral, vertical), strict=True)
    i, j, t = (triangle(r) if r and size > 1 else UNCHANGED for size, r in radii)
    return convolve_volume(field, i, j, t, rows)


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """Divides `numerator` by a `denominator` that is positive, or else zero along with it."""
    return numerator / torch.clamp(denominator, min=TINY)


def local_ratio(numerator: Tensor, denominator: Tensor, lateral: float, vertical: int) -> Tensor:
    """Divides the local sums of two fields. With weights below, that is a weighted local mean.

    Args:
        numerator: (..., inline, crossline, node).
        denominator: A field that broadcasts to it, and is nowhere negative.
        lateral: The triangle's radius along both lateral axes.
        vertical: Its radius along the last axis.
    """
    return ratio(local_sum(numerator, lateral, vertical), local_sum(denominator, lateral, vertical))
