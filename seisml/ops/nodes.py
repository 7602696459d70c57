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


@dataclass(frozen=True)
class Nodes:
    """Two nodes a dominant period: a windowed statistic varies no faster than that.

    Args:
        samples: the length of a trace.
        period: the data's dominant period, in samples.
    """

    samples: int
    period: float

    @property
    def step(self) -> int:
        return max(1, round(self.period / 2))

    @property
    def count(self) -> int:
        return node_count(self.samples, self.step)

    def radius(self, window: float) -> int:
        """The radius in nodes of a triangle that is `window` samples wide at half height."""
        return max(0, round(window / self.step) - 1)

    def products(self, a: Tensor, b: Tensor) -> Tensor:
        """The mean of `a * b` around each node."""
        return correlate(a, b, self.step)[0]

    def spans(self, spans: Tensor) -> Tensor:
        """Spans of samples as spans of the nodes whose windows touch them."""
        first, stop = spans.unbind(-1)
        last_node = (stop + self.step - 2) // self.step
        return torch.stack([first // self.step, last_node + 1], dim=-1) * (stop > first)[..., None]

    def mask(self, spans: Tensor) -> Tensor:
        """1 at the nodes whose windows touch `spans`, which count samples, and 0 elsewhere."""
        return span_mask(self.spans(spans), self.count)

    def expand(self, field: Tensor, spans: Tensor | None = None) -> Tensor:
        """(..., node) to (..., sample), linearly, and zero outside `spans`."""
        return expand(field, self.step, self.samples, spans)


def triangle(radius: float) -> list[float]:
    """Taps with 1 at the centre, so that an axis of one trace passes unchanged."""
    return [1 - abs(k) / (radius + 1) for k in range(-math.ceil(radius), math.ceil(radius) + 1)]


def local_sum(field: Tensor, lateral: float, vertical: int, rows: slice = slice(None)) -> Tensor:
    """Triangle-weighted sums over the last three axes, with the given radii, for some `rows`.

    The sums are not normalised: they are meant for ratios, where edges and dead traces cancel.
    """
    radii = zip(field.shape[-3:], (lateral, lateral, vertical), strict=True)
    i, j, t = (triangle(r) if r and size > 1 else UNCHANGED for size, r in radii)
    return convolve_volume(field, i, j, t, rows)


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """The quotient, for a denominator that is positive, or zero along with the numerator."""
    return numerator / torch.clamp(denominator, min=TINY)
