"""The iterations of `ops.radon.SparseRadon` on a CPU, with a gather's model kept in the cache.

With evenly spaced moveouts, each frequency's matrix equals its own conjugate turned end for end.
If each moveout and its mirror image are the two parts of one complex trace, that matrix becomes
real. This halves both the products and the FFTs. A GPU uses torch, and a test holds them together.
"""

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.kernels.fourier import ROW, transform, twiddles
from seisml.kernels.jit import LANES, Floats, Ints, aligned, called, f32, i64, index
from seisml.kernels.simd import filled, keep_loops_rolled, load, prefetch, square_root, store, zeros
from seisml.kernels.twin import Twin

_AHEAD = 1024


class PairedModels:
    """Models as (gather, block, sample, 2, lane): moveouts from the first on, and from the last.

    Args:
        matrix: (frequency, offset, moveout), the operator's.
        size: The samples of a model, from `fourier.fast_size`.
    """

    def __init__(self, matrix: Tensor, damping: float, size: int) -> None:
        self._count, self._damping = (count := matrix.shape[-1]), damping
        half = (count + 1) // 2
        first = torch.arange(half + -half % LANES).view(-1, 1, LANES)
        self._moveouts = torch.cat([first, count - 1 - first], 1).where(first < half, count).ravel()
        order = self._moveouts.tolist()
        slots = torch.tensor([order.index(own) for own in range(count)])
        self._slots = functional.pad(slots, (0, count % 2)).int()
        factor = torch.linalg.cholesky(_real_gram(matrix).div_(damping).add_(torch.eye(count)))
        rest = torch.cholesky_inverse(factor)
        blocks = functional.pad(rest, (0, count % 2, 0, 1))[:, self._moveouts].unflatten(
            1, (-1, ROW)
        )
        self._matrices, self._turns = blocks.mT.contiguous(), torch.from_numpy(twiddles(size))

    def zeros(self, gathers: int) -> Tensor:
        """The two arrays of the iterations, whose difference is the model."""
        return torch.zeros(2, gathers, self._matrices.shape[1], len(self._turns), ROW)

    def model(self, state: Tensor) -> Tensor:
        """(gather, moveout, sample)"""
        return (state[0] - state[1]).mT.flatten(1, 2)[:, self._slots[: self._count]]

    def pull(self, stacks: Tensor) -> Tensor:
        """That of the data on a model, from their adjoint as (frequency, moveout, gather)."""
        mixed = torch.view_as_real(stacks.add(stacks.flip(1), alpha=1j)) / self._damping
        return functional.pad(mixed.permute(2, 0, 3, 1), (0, 1))[..., self._moveouts].contiguous()

    def iterate(
        self,
        state: Tensor,
        pull: Tensor,
        base: Tensor,
        taps: Tensor,
        strong: float,
        relaxation: float,
        steps: int,
    ) -> None:
        """Reweights the thresholds `base` by the model's envelope, and makes so many `steps`.

        Args:
            strong: An envelope this many times `base` halves it.
        """
        tables = self._matrices, self._slots, self._turns, taps
        given = state[0], state[1], pull, base.flatten(1).contiguous(), *tables
        _iterate((*given, strong, relaxation, steps), len(pull))


def _real_gram(matrix: Tensor) -> Tensor:
    """The adjoint times the operator, for paired moveouts. That of plain ones is constant along
    each diagonal, so its first row says it all."""
    count, row = matrix.shape[-1], (matrix[..., :1].mH @ matrix)[:, 0]
    diagonals = torch.cat([row[:, 1:].flip(1).conj(), row], dim=1)
    real, imaginary = (own.unfold(1, count, 1) for own in (diagonals.real, -diagonals.imag))
    return real.flip(1) + imaginary


@called
def _reweight(
    work: Floats, squares: int, to: int, base: Floats, gather: int, taps: Floats, strong: float
) -> None:
    keep_loops_rolled()
    size, reach = base.shape[1], len(taps) // 2
    for t in range(size):
        a = b = zeros()
        for k in range(max(t - reach, 0), min(t + reach + 1, size)):
            tap = filled(taps, k - t + reach)
            a = a + tap * load(work, squares + k * ROW)
            b = b + tap * load(work, squares + k * ROW + LANES)
        own = filled(base, gather * size + t)
        half = own * strong
        store(work, to + t * ROW, own * (half / (square_root(a) + half)))
        store(work, to + t * ROW + LANES, own * (half / (square_root(b) + half)))


@called
def _mix(
    work: Floats, length: int, parts: int, pull: Floats, gather: int, matrices: Floats, slots: Ints
) -> None:
    """In place on the spectra that start `work`, which are `length` apart.

    The rows of a frequency and of its negative hold the `parts` that its matrix acts on.
    """
    keep_loops_rolled()
    (frequencies, blocks, count, _), width = matrices.shape, pull.shape[3]
    for f in range(frequencies):
        up, down = f * ROW, (length - f * ROW) % length
        for block in range(blocks):
            at, to = block * length, parts + block * ROW
            own = 2 * (gather * frequencies + f) * width + block * ROW
            store(work, to, load(work, at + up) + load(pull, own))
            store(work, to + LANES, load(work, at + down + LANES) + load(pull, own + LANES))
            to, own = to + width, own + width
            store(work, to, load(work, at + up + LANES) + load(pull, own))
            store(work, to + LANES, load(work, at + down) + load(pull, own + LANES))
        for block in range(blocks):
            # Two sets of sums, so that no addition waits for the one before.
            a = b = c = d = e = g = h = i = zeros()
            at = (f * blocks + block) * count * ROW
            for q in range(0, count, 2):
                one, two = parts + i64(slots[index(q)]), parts + i64(slots[index(q + 1)])
                x, y = filled(work, one), filled(work, one + width)
                prefetch(matrices, at + _AHEAD)
                prefetch(matrices, at + _AHEAD + ROW)
                u, v = load(matrices, at), load(matrices, at + LANES)
                a, b, c, d = a + u * x, b + v * x, c + u * y, d + v * y
                x, y = filled(work, two), filled(work, two + width)
                u, v = load(matrices, at + ROW), load(matrices, at + ROW + LANES)
                e, g, h, i = e + u * x, g + v * x, h + u * y, i + v * y
                at += 2 * ROW
            at = block * length
            store(work, at + down + LANES, b + g)
            store(work, at + down, d + i)
            store(work, at + up, a + e)
            store(work, at + up + LANES, c + h)
    for block in range(blocks):
        for k in range(frequencies * ROW, length - (frequencies - 1) * ROW, LANES):
            store(work, block * length + k, zeros())


@Twin
def _iterate(
    mixed: Floats,
    dual: Floats,
    pull: Floats,
    base: Floats,
    matrices: Floats,
    slots: Ints,
    turns: Floats,
    taps: Floats,
    strong: float,
    relaxation: float,
    steps: int,
    gather: int,
) -> None:
    keep_loops_rolled()
    blocks, length = mixed.shape[1], len(turns) * ROW
    whole, scale = blocks * length, f32(1 / len(turns))
    # The spectra, the thresholds, one block to spare, and the parts of one frequency.
    work, spare, origin = aligned(2 * whole + length + 2 * blocks * ROW), 2 * whole, gather * whole
    for at in range(0, whole, length):
        for k in range(0, length, LANES):
            model = load(mixed, origin + at + k) - load(dual, origin + at + k)
            store(work, spare + k, model * model)
            store(work, at + k, model - load(dual, origin + at + k))
        _reweight(work, spare, whole + at, base, gather, taps, strong)
    for _ in range(steps):
        for at in range(0, whole, length):
            if transform(work, at, spare, turns, False) == spare:
                for k in range(0, length, LANES):
                    store(work, at + k, load(work, spare + k))
        _mix(work, length, spare + length, pull, gather, matrices, slots)
        for at in range(0, whole, length):
            fitted = transform(work, at, spare, turns, True)
            for k in range(0, length, LANES):
                own, limit = load(mixed, origin + at + k), load(work, whole + at + k)
                goal = load(work, fitted + k) * scale + load(dual, origin + at + k)
                own = own + (goal - own) * relaxation
                below = min(max(own, zeros() - limit), limit)
                store(mixed, origin + at + k, own)
                store(dual, origin + at + k, below)
                store(work, at + k, own - below * 2)
