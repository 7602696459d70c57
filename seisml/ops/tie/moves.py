"""Solves the lateral moves of all images together, by Gauss-Newton steps.

Each image `x_k(i + u_k, j + v_k, t)` should equal the weighted mean of all. Along a plane reflector
a move looks like a shift in time, so a local shift is always left free, and only faults, folds and
changes of amplitude say where an image lies. Moves are in traces, as (2, image, inline, crossline,
node) in the bins of `ops.shift_estimation.joint`, and sum to zero over the images.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.kernels.blend import blend
from seisml.kernels.correlate import correlate
from seisml.ops.bins import at_traces, bin_means, bin_spans
from seisml.ops.disagreement import PRECISION_SIDE, slope
from seisml.ops.matching import neighbour_differences
from seisml.ops.nodes import Nodes, local_sum, ratio
from seisml.ops.shift_estimation.joint import SIDE, Equations, JointShifts, Step
from seisml.ops.spans import live_count, live_spans
from seisml.ops.stacking import normalised, total
from seisml.ops.tie.displacement import LARGEST_MOVE

_DIP_BINS, _DIP_PERIODS = 1, 2
"""The radius in bins and the length in periods over which a shift in time is left free. It is the
window of a dip, as in `estimate_dips`."""
HALO = SIDE * (_DIP_BINS + 1)
"""The traces that `measure_moves` needs around a block."""
STEADY_HALO = _DIP_BINS + 1
"""The same for `steady_equations`, whose bins are single traces."""
_DAMPING = 1e-3
"""The damping of a move, as a share of the vertical slope's power, so that flat layers ask for
none. Chosen by hand."""


class MoveEquations(NamedTuple):
    """The linearised misfit of each bin. Each field is (image, inline, crossline, node).

    Args:
        pull_i: The stiffness times the moves that the bin asks for, along the inline axis.
        pull_j: The same along the crossline axis.
        stiffness_i: The power of the mean's slope along the inline axis, over the noise's variance.
        stiffness_j: The same along the crossline axis.
        coupling: The product of both slopes, likewise.
        dip_i: The shift, in samples, that a move of one inline looks like.
        dip_j: The same for one crossline.
        misfit: The power of the image's misfit, over the noise's variance.
    """

    pull_i: Tensor
    pull_j: Tensor
    stiffness_i: Tensor
    stiffness_j: Tensor
    coupling: Tensor
    dip_i: Tensor
    dip_j: Tensor
    misfit: Tensor

    def along(self, axis: int, moves: Tensor) -> Equations:
        """Returns the equations of one `axis`, 0 or 1, with the other one held at its `moves`."""
        return Equations(self[axis] - self.coupling * moves[1 - axis], self[2 + axis])

    def shifts_like(self, moves: Tensor) -> Tensor:
        """Returns the shifts in time, in samples, that do what `moves` do to plane reflectors."""
        return self.dip_i * moves[0] + self.dip_j * moves[1]


def measure_moves(
    aligned: Tensor, precisions: Tensor, moves: Tensor | None, spans: Tensor, nodes: Nodes
) -> MoveEquations:
    """Linearises each image's misfit to the mean of all in its lateral move.

    Args:
        aligned: (image, inline, crossline, sample), after their moves and shifts so far.
        precisions: One over each image's noise variance, from `Weigher.precisions`.
        moves: Those moves, if there are any yet.
        spans: (image, inline, crossline, 2), the live samples.
        nodes: The grid of the result.
    """
    weights = at_traces(precisions, PRECISION_SIDE, aligned.shape[1:3])
    mean = blend(aligned, weights, nodes.step, spans)[0]
    del weights
    live = live_count(spans, nodes.samples).clamp_(max=1)
    found = _linearised(aligned, mean, live, spans, nodes, SIDE)
    if moves is not None:
        found.pull_i.add_(found.stiffness_i * moves[0] + found.coupling * moves[1])
        found.pull_j.add_(found.coupling * moves[0] + found.stiffness_j * moves[1])
    weight = bin_means(precisions, SIDE // PRECISION_SIDE) * nodes.mask(bin_spans(spans, SIDE))
    weight *= 1 - normalised(weight)  # an image that is alone, or is all of the mean, shows nothing
    dips = [dip.expand_as(weight) for dip in (found.dip_i, found.dip_j)]
    return MoveEquations._make([*(weight * f for f in found[:5]), *dips, weight * found.misfit])


def steady_equations(image: Tensor, reference: Tensor, mask: Tensor, nodes: Nodes) -> Tensor:
    """Linearises an image's misfit to a reference in one move for each trace.

    Args:
        image: (..., inline, crossline, sample), the one that is to move.
        reference: Of the same shape.
        mask: Of the same shape, 1 at the samples that count.
        nodes: The coarse vertical grid, with the dominant period.

    Returns:
        (..., inline, crossline, 5), the first fields of `MoveEquations`, for `steady_moves`.
    """
    mean = (image + reference).mul_(mask / 2)
    found = _linearised([image * mask], mean, mask, live_spans(mask)[None], nodes, 1)
    # Each place counts by one over its misfit, so that a loud one cannot decide.
    misfit = found.misfit[0] + _DAMPING * (found.stiffness_i + found.stiffness_j)
    misfit = local_sum(misfit, 0, nodes.radius(2 * _DIP_PERIODS * nodes.period))
    # The reference stays where it is, so the image goes twice as far as to their mean.
    fields = torch.stack([2 * found.pull_i[0], 2 * found.pull_j[0], *found[2:5]])
    return ratio(fields, misfit).sum(dim=-1).movedim(0, -1).contiguous()


def steady_moves(equations: Tensor, radius: int = 0) -> Tensor:
    """Returns the least-squares moves in traces, as (..., inline, crossline, 2).

    Args:
        equations: From `steady_equations`.
        radius: The traces each way whose equations are pooled.
    """
    pull_i, pull_j, ii, jj, ij = local_sum(equations, radius, 0).double().unbind(-1)
    solved = torch.stack([jj * pull_i - ij * pull_j, ii * pull_j - ij * pull_i], dim=-1)
    return ratio(solved, (ii * jj - ij.square())[..., None]).float()


def _linearised(
    images: Iterable[Tensor], mean: Tensor, live: Tensor, spans: Tensor, nodes: Nodes, side: int
) -> MoveEquations:
    """Without weights, in bins of this `side`. What the images share has no axis for them."""
    slopes = [_across(mean, live, axis) for axis in (-3, -2)] + [slope(mean)]

    def product(a: Tensor, b: Tensor, inside: Tensor | None = None) -> Tensor:
        return correlate(a, b, nodes.step, 0, inside, side)[0]

    ii, jj, ij, it, jt, tt = (
        product(slopes[a], slopes[b]) for a, b in ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2), (2, 2))
    )
    *along, down = local_sum(
        torch.stack([it, jt, tt]), _DIP_BINS, nodes.radius(_DIP_PERIODS * nodes.period)
    )
    dip_i, dip_j = (ratio(power, down) for power in along)
    # What is left of each lateral slope once the local dip is taken out of it.
    ii += (dip_i.square() + _DAMPING) * tt - 2 * dip_i * it
    jj += (dip_j.square() + _DAMPING) * tt - 2 * dip_j * jt
    ij += dip_i * dip_j * tt - dip_i * jt - dip_j * it

    rows = []
    for image, inside in zip(images, spans, strict=True):
        residual = image - mean
        rows.append(torch.stack([product(residual, v, inside) for v in (*slopes, residual)]))
    by_i, by_j, by_t, power = torch.stack(rows, dim=1)
    pulls = dip_i * by_t - by_i, dip_j * by_t - by_j
    return MoveEquations(*pulls, ii, jj, ij, dip_i, dip_j, power)


def _across(volume: Tensor, live: Tensor, axis: int) -> Tensor:
    before, after = neighbour_differences(volume, live, [axis])
    return after.sub_(before).mul_(0.5)


@dataclass(frozen=True)
class MoveStep:
    """One update of the moves, along each axis in turn.

    Args:
        step: The update of one axis.
    """

    step: Step

    @property
    def halo(self) -> int:
        """The traces that the step needs around a block."""
        return 2 * self.step.halo

    def __call__(self, moves: Tensor, fields: Tensor, live: Tensor) -> Tensor:
        """Returns better `moves` for the `fields` of `MoveEquations`, centred where `live` is 1."""
        equations, moves = MoveEquations(*fields), moves.clone()
        for axis in (0, 1):
            moves[axis] = self.step(moves[axis], equations.along(axis, moves), live)
        return moves.clamp_(-LARGEST_MOVE, LARGEST_MOVE)

    def held_out(self, fields: Tensor) -> Tensor:
        """Tries moves at nodes that had no part in them, for images that are not moved yet.

        Args:
            fields: Those of `MoveEquations`.

        Returns:
            (3, inline, crossline, node). Their sums over a survey go to `explained_share`.
        """
        equations = MoveEquations(*fields)
        each = [torch.stack(self.step.held_out(equations[k], equations[2 + k])) for k in (0, 1)]
        return torch.cat([each[0] + each[1], total(equations.misfit)[None]])


def explained_share(found: float, expected: float, misfit: float) -> float:
    """Returns the share of the images' disagreement that lateral moves explain on held-out data.

    Args:
        found: The product of the misfit with what the moves predict of it.
        expected: The power of that prediction.
        misfit: The power of the misfit.
    """
    return max(found, 0) ** 2 / (expected * misfit) if expected * misfit > 0 else 0.0


def tried_step(method: JointShifts) -> MoveStep:
    """Returns the step of `method` whose held-out gain says if there are any moves to remove."""
    return MoveStep(Step("detail", *method.window(1)))


def move_steps(method: JointShifts) -> list[MoveStep]:
    """Returns the updates that follow each measurement of `method`, from wide windows to narrow.

    Each adds a move only as far as the samples above and below confirm it.
    """
    return [MoveStep(Step("detail", *method.window(part))) for part in (2, 1, 0.5)]
