"""The `warp` and `steer` kernels in plain torch: slow, but differentiable."""

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.cpu.jit import Ints
from seisml.kernels.launch import dense_spans
from seisml.kernels.tables import table
from seisml.kernels.warp import TAPS, sinc_polynomials


def _limits(spans: Tensor | None, traces: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each sample's number, and each trace's first and last live one."""
    ends = dense_spans(spans, traces).long()
    return torch.arange(traces.shape[-1], device=traces.device), ends[..., :1], ends[..., 1:] - 1


def plain_warp(traces: Tensor, shift: Tensor, spans: Tensor | None) -> Tensor:
    """Returns `traces(t + shift)` by the windowed sinc of the `warp` kernel.

    Args:
        traces: (..., sample).
        shift: Of the same shape, in samples.
        spans: (..., 2), the live samples, or None if all are.
    """
    (t, first, last), samples = _limits(spans, traces), traces.shape[-1]
    slack, traces = 0 if spans is not None else samples + TAPS, traces.float()
    offset = shift.float().clamp(first - slack - t, last + slack - t)
    whole = offset.detach().floor()
    f, start = offset - whole, t + whole.long() - (TAPS // 2 - 1)
    u, excess = f - 0.5, torch.zeros_like(f)
    for k, (a, b, c, d) in enumerate(sinc_polynomials().tolist()):
        above, below = (
            traces.gather(-1, (start + n).clamp(0, samples - 1)) for n in (k, TAPS - 1 - k)
        )
        excess = excess + (a + c * u * u) * (above + below) + u * (b + d * u * u) * (above - below)
    return (above + f * (below - above + (1 - f) * excess)) * ((t >= first) & (t <= last))


def plain_steered_mean(
    volume: Tensor, dips: Tensor, spans: Tensor, stencil: Ints, weights: np.ndarray, full: bool
) -> Tensor:
    """Returns the weighted mean of nearby traces along the dips, as the `steer` kernel does.

    Args:
        volume: (inline, crossline, sample).
        dips: (2, inline, crossline, sample), in samples per trace.
        spans: (inline, crossline, 2), the live samples.
        stencil: (neighbour, 3), each one's steps along both axes and the neighbour that leads to
            it.
        weights: (neighbour,).
        full: Whether the path follows the dips from trace to trace, or else the central plane.
    """
    (t, first, last), volume, dips = _limits(spans, volume), volume.float(), dips.float()
    samples, reach = volume.shape[-1], int(np.abs(stencil[:, :2]).max())
    inside = torch.nn.functional.pad(torch.ones_like(dips[0, ..., :1]), (0, 0, *[reach] * 4))
    paths = [(torch.zeros_like(dips[0]), dips)]
    total, weight = float(weights[0]) * volume, table(weights[0], volume.device)
    for (di, dj, parent), share in zip(stencil[1:].tolist(), weights[1:].tolist(), strict=True):

        def beside(field: Tensor, steps: tuple[int, int] = (-di, -dj)) -> Tensor:
            return field.roll(steps, (-3, -2))

        offset, arrived = di * dips[0] + dj * dips[1], dips
        if full:
            (earlier, left), (si, sj) = (
                paths[parent],
                (np.array([di, dj]) - stencil[parent, :2]).tolist(),
            )
            leaving = si * left[0] + sj * left[1]
            guess = (earlier + leaving + 0.5).detach().clamp(-samples, samples).floor().long()
            arrived = beside(dips).gather(-1, (t + guess).clamp(0, samples - 1).expand_as(dips))
            offset = earlier + 0.5 * (leaving + si * arrived[0] + sj * arrived[1])
        paths.append((offset.clamp(-samples, samples), arrived))
        low, high, offset = beside(first), beside(last), paths[-1][0]
        reached = (offset >= low - t - 0.5) & (offset <= high - t + 0.5)
        value = _cubic(beside(volume), t, offset, low, high).where(reached, volume)
        present = inside[reach + di :, reach + dj :][: dips.shape[1], : dips.shape[2]]
        counted = share * present * (high >= low)
        total, weight = total + counted * value, weight + counted
    return total / weight * ((t >= first) & (t <= last))


def _cubic(traces: Tensor, t: Tensor, offset: Tensor, first: Tensor, last: Tensor) -> Tensor:
    whole = offset.detach().floor()
    f, at = offset - whole, t + whole.long()
    a, b, c, d = (
        traces.gather(-1, (at + k).clamp(first, last).clamp(min=0)) for k in (-1, 0, 1, 2)
    )
    return b + 0.5 * f * (c - a + f * (2 * a - 5 * b + 4 * c - d + f * (3 * (b - c) + d - a)))
