"""What the network sees of a classical stack, and what it may add, in cells of 2 x 2 x 2 samples.

It sees no waveform, only the logarithms of local powers in several bands and windows, over the
power of the noise. It answers with a factor for each of a few filtered copies of the data. So it
cannot draw an event that is not in the inputs, and its result scales with them.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.io.geometry.grid import EVERYWHERE, Region
from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.kernels.expand import expand
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.ops.classical_stack import Classical
from seisml.ops.dips import estimate_dips
from seisml.ops.disagreement import noise_sample
from seisml.ops.nodes import local_ratio, local_sum, ratio
from seisml.ops.spans import live_spans
from seisml.ops.stacking import total
from seisml.ops.steered import mean_weights

SIDE, SAMPLES = 2, 8
"""The side of a cell, and the samples in it. Tiles start on multiples of `SIDE`."""
_STRIDE = 2
"""`sparse_change` describes every second cell down a trace, which is about two a period. Leaving
out traces instead costs up to a fifth of the gain, and half where the noise is in single traces."""
STEERING_HALO, CELL_HALO = 8, 10
"""The halos, in traces, of `steered_residuals` and of a `CellPowers` that is given its result."""
OWN_FEATURES, SHARED_FEATURES, PARTS, BANDS = 22, 46, 6, 3
"""The sizes of the fields of `Cells`, which follow from `_WINDOWS` and from the filters here."""
_WINDOWS = (0.5, 1), (2, 2), (4, 5), (4, 18)
"""The lateral and vertical radii, in cells, of the windows in which powers are taken. Stored
networks were trained on these, as on every other number in this module, so they must not change."""
_USUAL = 2
"""The number of the window that gives the noise's power, by which all others are divided."""
_STEERED_RADIUS = 4
"""The radius of the dip-steered mean, in traces. Stored networks were trained with it."""
_SLAB_CELLS = 1 << 14
"""The cells that are described at once. They fit a cache, and change no result."""
_FLOOR = 1e-20
"""The least power, on the working scale. It only keeps a quotient finite."""
Factors = Callable[[Tensor, Tensor, Tensor], Tensor]


class Cells(NamedTuple):
    """The network's input. The first axis counts the cells, and a last of 8 their samples."""

    own: Tensor
    """(cell, stack, feature)"""
    shared: Tensor
    """(cell, feature)"""
    shares: Tensor
    """(cell, stack): the classical weights."""
    bands: Tensor
    """(cell, stack, band, 8): each stack less the weighted mean, split into bands."""
    parts: Tensor
    """(cell, part, 8): filtered copies of the stack, none much stronger than the noise."""


def in_cells(volume: Tensor, chosen: Tensor | None = None) -> Tensor:
    """Rearranges a volume as (cell, ..., 8).

    Args:
        volume: (..., inline, crossline, sample), with those three sizes even.
        chosen: The numbers of the cells that are wanted, or None for all.
    """
    *leading, i, j, t = volume.shape
    split = volume.reshape(-1, i // 2, 2, j // 2, 2, t // 2, 2).permute(0, 2, 4, 6, 1, 3, 5)
    if chosen is not None:
        row, column, depth = torch.unravel_index(chosen, split.shape[-3:])
        split = split[..., row, column, depth]
    return split.reshape(*leading, SAMPLES, -1).movedim(-1, 0)


def in_samples(cells: Tensor, rows: int, columns: int) -> Tensor:
    """Undoes `in_cells` for one volume.

    Args:
        cells: (cell, 8).
        rows: The cells along the inline axis.
        columns: The cells along the crossline axis.
    """
    split = cells.reshape(rows, columns, -1, 2, 2, 2).permute(0, 3, 1, 4, 2, 5)
    return split.reshape(2 * rows, 2 * columns, -1)


def evened(volume: Tensor, axes: int = 3) -> Tensor:
    """Adds a dead line or sample to `volume` along each of its last `axes` whose size is odd."""
    margins = [margin for size in volume.shape[: -axes - 1 : -1] for margin in (0, size % 2)]
    return functional.pad(volume, margins) if any(margins) else volume


def _means(volume: Tensor) -> Tensor:
    """Of each cell. On a CPU this is several times as fast as `avg_pool3d`."""
    sums = volume[..., ::2, :, :] + volume[..., 1::2, :, :]
    sums = sums[..., ::2, :] + sums[..., 1::2, :]
    return (sums[..., ::2] + sums[..., 1::2]).div_(SAMPLES)


def _high(volume: Tensor, live: Tensor) -> Tensor:
    return convolve_volume(volume, UNCHANGED, UNCHANGED, (-0.25, 0.5, -0.25)).mul_(live)


def _rough(volume: Tensor, live: Tensor) -> Tensor:
    return (volume - local_ratio(volume, live, 1, 0)).mul_(live)


class SteeredResiduals(NamedTuple):
    """What dip-steered smoothing removes. The length of a trace is made even.

    Args:
        parts: (2, inline, crossline, sample), the residuals of the filtered stack and of the
            weighted one.
        power: (inline, crossline, sample) in cells, the power of the residual of the noise.
    """

    parts: Tensor
    power: Tensor


def steered_residuals(
    classical: Classical, period: float, within: Region = EVERYWHERE
) -> SteeredResiduals:
    """Smooths a stack and its noise along the dips, and returns what that removes.

    Args:
        classical: The classical estimate, with a halo of `STEERING_HALO`.
        period: The dominant period, in samples.
        within: The traces that are wanted. They start on even numbers.
    """
    live = total(classical.shares)
    noise = noise_sample(classical.stacks, classical.shares, classical.weighted)
    volumes = torch.stack([classical.filtered, classical.weighted, noise])
    dips, spans = estimate_dips(classical.filtered, period), live_spans(live)
    cells = stencil(_STEERED_RADIUS), mean_weights(_STEERED_RADIUS)
    means = steer(volumes, dips, spans.expand(3, *spans.shape), *cells, True, within)
    rest = torch.sub(volumes[:, *within], means, out=means).mul_(live[within].round())
    return SteeredResiduals(evened(rest[:2], 1), _means(evened(rest[2]).square()))


class CellPowers:
    """The powers in each cell of a block, from which `Cells` are made a slab at a time.

    Args:
        classical: The classical estimate on the block.
        steered: Its residuals, from `steered_residuals`.
    """

    def __init__(self, classical: Classical, steered: SteeredResiduals) -> None:
        self._stacks, self._shares, self._weighted, filtered = map(evened, classical)
        live, across = total(self._shares).round_(), evened(steered.parts)
        high, rough = _high(filtered, live), _rough(filtered, live)
        self._filtered, self._across = (filtered, high, rough), across
        self._by_stack = live.new_empty(6, len(self._stacks), *(size // 2 for size in live.shape))
        noise = torch.zeros_like(live)
        for powers, stack, share in zip(
            self._by_stack.unbind(1), self._stacks, self._shares, strict=True
        ):
            has, rest = share.sign(), (1 - share).clamp_(min=0.05)
            error = (stack - self._weighted).mul_(has).div_(rest)
            noise.addcmul_((error * share).square_(), rest)
            powers[2], sharp = _means(_rough(error, has).square_()), _high(error, has)
            pairs = (error, error), (sharp, sharp), (error, filtered), (sharp, high)
            for k, (a, b) in zip((0, 1, 3, 4), pairs, strict=True):
                powers[k] = _means(a * b)
            powers[5] = _means(has)
        parts = filtered, high, rough, across[0], self._weighted - filtered, across[1]
        squares = [_means(part.square()) for part in parts]
        self._shared = torch.stack([*squares, steered.power, _means(noise), _means(live)])
        self._fold = total(self._by_stack[5])

    def slabs(self, rows: slice) -> Iterator[slice]:
        """Yields slices that cover these `rows` of cells, a few at a time."""
        step = math.ceil(_SLAB_CELLS / self._fold[0].numel())
        return (slice(k, min(k + step, rows.stop)) for k in range(rows.start, rows.stop, step))

    def cells(
        self, rows: slice, columns: slice = slice(None), chosen: Tensor | None = None
    ) -> Cells:
        """Returns the network's input for these `rows` and `columns` of cells.

        If only some of them are wanted, `chosen` gives their numbers.
        """
        span = range(self._fold.shape[1])[columns]
        columns, some = slice(span.start, span.stop), slice(None) if chosen is None else chosen
        *features, limits = self._features(
            rows, lambda field: field[..., columns, :].flatten(-3)[..., some]
        )
        parts = in_cells(torch.stack(self._parts(rows, columns)), chosen)
        parts[:, : limits.shape[1]] *= limits[..., None]
        return Cells._make([*features, in_cells(self._bands(rows, columns), chosen), parts])

    def sparse_change(self, factors: Factors, rows: slice, columns: slice) -> Tensor:
        """Returns the (inline, crossline, sample) change of some cells, for half the work.

        The factors are worked out in every second cell down a trace, and interpolated.

        Args:
            factors: Maps `own`, `shared` and `shares` to a (cell, factor) table: those of the
                parts, and then those of each stack's bands.
            rows: Of cells.
            columns: Likewise.
        """
        *features, limits = self._features(
            rows, lambda field: field[..., columns, ::_STRIDE].flatten(-3)
        )
        table = factors(*features)
        table[:, : limits.shape[1]] *= limits
        known = table.T.unflatten(1, (rows.stop - rows.start, columns.stop - columns.start, -1))
        known = torch.cat([known, known[..., -1:]], dim=-1)  # the last node lies past the end
        operands = [*self._parts(rows, columns), *self._bands(rows, columns).flatten(0, 1)]
        change = torch.zeros_like(operands[0], memory_format=torch.contiguous_format)
        at_samples = expand(known, SIDE * _STRIDE, change.shape[-1])[:, :, None, :, None]
        for factor, operand in zip(at_samples, operands, strict=True):
            _in_pairs(change).addcmul_(factor, _in_pairs(operand))
        return change

    def _parts(self, rows: slice, columns: slice) -> list[Tensor]:
        i, j = (slice(2 * lines.start, 2 * lines.stop) for lines in (rows, columns))
        filtered, across = [part[i, j] for part in self._filtered], self._across[:, i, j]
        return [*filtered, across[0], self._weighted[i, j] - filtered[0], across[1] - across[0]]

    def _features(
        self, rows: slice, pick: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """`own`, `shared` and `shares` of some cells, and the limits on their first parts.

        `pick` takes those cells from a field on these `rows`, as (..., cell).
        """
        shares = pick(_means(self._shares[:, 2 * rows.start : 2 * rows.stop]))

        def windowed(sums: Tensor, sizes: tuple[float, int]) -> Tensor:
            sums = pick(local_sum(sums, *sizes, rows))
            return sums[:-1] / (sums[-1] + 1e-3)

        powers = [
            (windowed(self._by_stack, sizes), windowed(self._shared, sizes)) for sizes in _WINDOWS
        ]
        usual = powers[_USUAL][1]
        noise = usual[4] + usual[7] + _FLOOR

        def level(power: Tensor) -> Tensor:
            return (power / noise).add_(0.01).log_().clamp_(max=12)

        by_stack = [2 * shares, (shares + 0.01).log_() / 3]
        shared = [pick(self._shared[-1, rows]), pick(self._fold[rows]).clamp(min=1).log()]
        for each, common in powers:
            levels = level(each[:3])
            mean = total((levels * shares).unbind(1))
            gains = each[3] / (common[0] + 0.3 * noise), each[4] / (common[1] + 0.1 * noise)
            by_stack += [*(levels - mean[:, None]), *(gain.clamp_(-3, 3) for gain in gains)]
            shared += [*level(common) / 3, *mean / 2]
        limits = (noise / (noise + usual[:4])).sqrt_()
        each = torch.stack(by_stack, dim=1).permute(2, 0, 1)
        return each, torch.stack(shared).T, shares.T, limits.T

    def _bands(self, rows: slice, columns: slice) -> Tensor:
        """Laterally smooth and low in frequency, smooth and high, and rough."""
        first, stop = max(2 * rows.start - 1, 0), 2 * rows.stop + 1
        has = self._shares[:, first:stop].sign()
        residuals = (self._stacks[:, first:stop] - self._weighted[first:stop]).mul_(has)
        rough = _rough(residuals, has)
        high = _high(residuals.sub_(rough), has)
        bands = torch.stack([residuals.sub_(high), high, rough], dim=1)
        inside = slice(2 * rows.start - first, 2 * rows.stop - first)
        return bands[..., inside, 2 * columns.start : 2 * columns.stop, :]


def _in_pairs(volume: Tensor) -> Tensor:
    """A view as (row, inline in the cell, column, crossline in the cell, sample)."""
    return volume.unflatten(1, (-1, SIDE)).unflatten(0, (-1, SIDE))


def packed(cells: Cells, error: Tensor, weight: Tensor) -> Tensor:
    """Joins what training needs of each cell into one row.

    Args:
        cells: The network's input.
        error: (cell, 8), what the network should add.
        weight: (cell, 8), how much each sample counts.
    """
    each = torch.cat([cells.own, cells.shares[..., None], cells.bands.flatten(2)], dim=-1)
    return torch.cat([error, weight, cells.shared, cells.parts.flatten(1), each.flatten(1)], dim=1)


def unpacked(rows: Tensor) -> tuple[Cells, Tensor, Tensor]:
    """Splits the `rows` of `packed` into the cells, the error and the weight again."""
    sizes = [SAMPLES, SAMPLES, SHARED_FEATURES, PARTS * SAMPLES]
    error, weight, shared, parts, each = rows.split([*sizes, rows.shape[1] - sum(sizes)], dim=1)
    sizes = [OWN_FEATURES, 1, BANDS * SAMPLES]
    by_stack, shares, bands = each.unflatten(1, (-1, sum(sizes))).split(sizes, dim=2)
    bands, parts = bands.unflatten(2, (BANDS, SAMPLES)), parts.unflatten(1, (PARTS, SAMPLES))
    return Cells(by_stack, shared, shares[..., 0], bands, parts), error, weight


def row_length(stacks: int) -> int:
    """Returns the number of values in a row of `packed`, for so many `stacks`."""
    return (2 + PARTS) * SAMPLES + SHARED_FEATURES + stacks * (OWN_FEATURES + 1 + BANDS * SAMPLES)


def training_rows(
    classical: Classical, period: float, error: Tensor, weight: Tensor, most: int, seed: int
) -> Tensor:
    """Returns `packed` rows of random cells, in units of the error's weighted RMS.

    Args:
        classical: The classical estimate in a window.
        period: The dominant period, in samples.
        error: (inline, crossline, sample), what should be added to `classical.filtered`.
        weight: Of the same shape, how much each sample counts.
        most: The most cells to take.
        seed: Chooses them.
    """
    description = CellPowers(classical, steered_residuals(classical, period))
    unit = ratio((error.square() * weight).sum(), weight.sum()).sqrt() + _FLOOR
    error, weight = evened(error / unit), evened(ratio(weight, weight.mean()))
    order = torch.randperm(error.numel() // SAMPLES, generator=torch.Generator().manual_seed(seed))
    chosen = order[:most].sort().values.to(error.device)
    cells = description.cells(slice(0, len(error) // SIDE), chosen=chosen)
    cells = cells._replace(bands=cells.bands / unit, parts=cells.parts / unit)
    rows = packed(cells, in_cells(error, chosen), in_cells(weight, chosen))
    return rows.clamp_(-6e4, 6e4).half()
