"""Least-squares matching of one volume to another, over the samples where a mask is 1.

Volumes are (..., inline, crossline, sample), and operators (..., inline, crossline, tap).
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.analytic import between_lags, lags_needed, peak_lag
from seisml.ops.nodes import TINY, local_sum, ratio

_CHUNK_VALUES = 1 << 20
"""About the most values in one design matrix. It bounds memory."""


def lagged(traces: Tensor, half: int, stride: int = 1) -> list[Tensor]:
    """Returns views of `traces(t + k * stride)`, for `k` from `-half` to `half`."""
    padded, samples = functional.pad(traces, (half * stride,) * 2), traces.shape[-1]
    return [padded[..., k * stride : k * stride + samples] for k in range(2 * half + 1)]


def neighbour_differences(volume: Tensor, live: Tensor, axes: Sequence[int]) -> list[Tensor]:
    """Returns each neighbouring trace less the trace itself, two volumes for each axis.

    A dead or absent neighbour counts as equal to the trace. The halo is 1.

    Args:
        volume: (..., inline, crossline, sample).
        live: Of the same shape, 1 or 0.
        axes: -3 for the neighbouring inlines, and -2 for the crosslines.
    """
    differences = []
    for axis in axes:
        count = volume.shape[axis]
        for step in (-1, 1):
            other = (torch.arange(count, device=volume.device) + step).clamp_(0, count - 1)
            difference = volume.index_select(axis, other) - volume
            differences.append(difference.mul_(live.index_select(axis, other)).mul_(live))
    return differences


def normal_equations(
    columns: Sequence[Tensor], target: Tensor, mask: Tensor, pooled: bool
) -> Tensor:
    """Returns the least-squares equations `[X'X | X'y]`, as (..., tap, tap + 1).

    Args:
        columns: The columns of `X`, each (..., inline, crossline, sample).
        target: `y`, of the same shape.
        mask: Of the same shape, 1 at the samples that count.
        pooled: Whether all traces share one system. Otherwise each has its own.
    """
    tables = [part.reshape(-1, part.shape[-1]) for part in (*columns, target, mask)]
    size = max(1, _CHUNK_VALUES // (len(tables) * target.shape[-1]))
    sums = []
    for *parts, weight in zip(*(table.split(size) for table in tables), strict=True):
        design = torch.stack(parts, dim=1).mul_(weight[:, None])
        products = design[:, :-1] @ design.mT
        sums.append(products.sum(dim=0, dtype=torch.float64) if pooled else products)
    if pooled:
        return torch.stack(sums).sum(dim=0)
    return torch.cat(sums).view(*target.shape[:-1], len(columns), -1)


def solve_damped(equations: Tensor, damping: float) -> Tensor:
    """Solves `(X'X + damping) taps = X'y`. A system without data gives zeros.

    Args:
        equations: (..., tap, tap + 1), from `normal_equations`.
        damping: As a share of the power of the first column.
    """
    scaled = equations.double() / equations[..., :1, :1].double().clamp(min=TINY)
    identity = torch.eye(scaled.shape[-2], device=scaled.device, dtype=scaled.dtype)
    taps: Tensor = torch.linalg.solve(scaled[..., :-1] + damping * identity, scaled[..., -1:])
    return taps[..., 0].float()


def add_filtered(volume: Tensor, columns: Sequence[Tensor], taps: Tensor) -> Tensor:
    """Returns a volume plus each column times its tap.

    Args:
        volume: (..., inline, crossline, sample).
        columns: The filtered copies, each (..., inline, crossline, sample).
        taps: (tap,) for all traces, or (..., inline, crossline, tap).
    """
    result = volume.clone()
    for column, tap in zip(columns, taps.split(1, dim=-1), strict=True):
        result.addcmul_(column, tap)
    return result


def static_shifts(
    moving: Tensor, reference: Tensor, mask: Tensor, search: float, radius: int
) -> Tensor:
    """Returns each trace's shift in samples, as (..., 1), positive where `moving` is late.

    It is the lag at the peak of the normalised correlation.

    Args:
        moving: (..., inline, crossline, sample).
        reference: Of the same shape.
        mask: Of the same shape, 1 at the samples that count.
        search: The largest shift either way, in samples.
        radius: The traces each way that share a correlation, which is the halo.
    """
    fixed, half = reference * mask, lags_needed(search)
    products = torch.stack([(view * fixed).sum(-1) for view in lagged(moving, half)], dim=-1)
    powers = torch.stack([(view * mask).sum(-1) for view in lagged(moving.square(), half)], dim=-1)
    products, powers = local_sum(products, radius, 0), local_sum(powers, radius, 0)
    correlation = ratio(products, powers.sqrt())
    return peak_lag(between_lags(correlation)) * (powers[..., half, None] > 0)


def power(volume: Tensor, mask: Tensor) -> Tensor:
    """Returns each trace's sum of squares in `volume` where `mask` is 1, in float64 as (..., 1)."""
    return torch.linalg.vector_norm(volume * mask, dim=-1, keepdim=True, dtype=torch.float64) ** 2


def nrms_of(first: Tensor, second: Tensor, difference: Tensor) -> Tensor:
    """Returns `200 rms(a - b) / (rms(a) + rms(b))`, the NRMS in percent.

    It is that of Kragh and Christie, "Seismic repeatability, normalized rms, and predictability".

    Args:
        first: The power of `a`.
        second: The power of `b`.
        difference: The power of `a - b`.
    """
    return 200 * difference.sqrt() / (first.sqrt() + second.sqrt()).clamp(min=1e-300)


def nrms(a: Tensor, b: Tensor, mask: Tensor) -> float:
    """Returns the NRMS in percent of `a` against `b` where `mask` is 1, over all traces."""
    return float(nrms_of(*(power(volume, mask).sum() for volume in (a, b, a - b))))
