"""Lateral misplacement of one volume against another. Volumes are (..., inline, crossline, sample).

A move is (..., inline, crossline, 3): in traces along both axes, and then in samples.
"""

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.disagreement import slope
from seisml.ops.matching import neighbour_differences, normal_equations
from seisml.ops.nodes import local_sum, ratio

LARGEST_MOVE = 2
"""The largest move that is removed, in traces. A linear fit from the slopes cannot see further."""
_LOBES = 3
"""The lobes of the Lanczos kernel. Three is the usual choice."""
HALO = LARGEST_MOVE + _LOBES - 1
"""The traces each way that `moved` reads."""
DAMPING = 1e-3
"""The damping of a move, as a share of the slopes' power, so that flat layers ask for none. Chosen
by hand."""


def moved(volume: Tensor, live: Tensor, moves: Tensor) -> Tensor:
    """Returns `volume(x + move)`, by a Lanczos kernel.

    A dead or absent trace counts as the last live one on the way to it.

    Args:
        volume: (..., inline, crossline, sample).
        live: Of the same shape, 1 or 0.
        moves: (..., inline, crossline, 2) in traces, or with a third value, in samples.
    """
    for number, axis in enumerate((-3, -2)):
        if (count := volume.shape[axis]) == 1:
            continue
        move = moves[..., number : number + 1].clamp(-LARGEST_MOVE, LARGEST_MOVE)
        weights = _lanczos(move)
        sums = volume * weights
        for way in (-1, 1):
            other = volume
            for step in range(1, HALO + 1):
                lines = (torch.arange(count, device=volume.device) + way * step).clamp_(
                    0, count - 1
                )
                other = torch.lerp(
                    other, volume.index_select(axis, lines), live.index_select(axis, lines)
                )
                weight = _lanczos(move - way * step)
                sums, weights = sums.addcmul_(other, weight), weights + weight
        volume = sums.div_(weights).mul_(live)
    return warp(volume, moves[..., 2:].expand_as(volume)) if moves.shape[-1] > 2 else volume


def _lanczos(distance: Tensor) -> Tensor:
    return torch.sinc(distance) * torch.sinc(distance / _LOBES) * (distance.abs() < _LOBES)


def move_equations(volume: Tensor, base: Tensor, live: Tensor, mask: Tensor) -> Tensor:
    """Returns each trace's normal equations for its move, from the slopes of both volumes.

    A shift in time is fitted too, since along a dip it looks like a move. The halo is 1.

    Args:
        volume: (..., inline, crossline, sample), the one that is misplaced.
        base: Of the same shape.
        live: Of the same shape, 1 where `volume` is live.
        mask: Of the same shape, 1 at the samples that count.
    """
    mean, known = (volume + base) / 2, live * (base != 0)
    before_i, after_i, before_j, after_j = neighbour_differences(mean, known, (-3, -2))
    columns = [(after_i - before_i) / 2, (after_j - before_j) / 2, slope(mean)]
    return normal_equations(columns, base - volume, mask, pooled=False)


def solved_moves(equations: Tensor, radius: int = 0) -> Tensor:
    """Returns the least-squares moves, as (..., inline, crossline, 3).

    Args:
        equations: From `move_equations`.
        radius: The traces each way whose equations are pooled.
    """
    sums = local_sum(equations.flatten(-2), radius, 0).view_as(equations).double()
    sums = ratio(sums, sums[..., 2:, 2:3])
    eye = torch.eye(3, device=sums.device, dtype=sums.dtype)
    moves: Tensor = torch.linalg.solve(sums[..., :3] + DAMPING * eye, sums[..., 3:])
    return moves[..., 0].float()
