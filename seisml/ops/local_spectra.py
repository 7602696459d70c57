"""A Wiener filter in the 3D spectra of overlapping windows.

In a window of a few dozen traces, reflectors gather in few coefficients and noise spreads over
many. Each coefficient is scaled by `1 - noise power / power`. Volumes are (inline, crossline,
sample), and zero where dead.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.io.geometry.grid import EVERYWHERE, Region
from seisml.kernels.convolve import UNCHANGED, convolve_volume
from seisml.kernels.local_wiener import CLIP, GEOMETRIC, local_wiener
from seisml.ops.nodes import TINY, local_ratio, ratio, triangle
from seisml.ops.spectrum import power_of
from seisml.ops.stacking import normalised, total

HOP = 12
"""The default step between windows, in traces. They are twice as wide. Tiles start on multiples of
it, and it is the halo. The shipped network was trained with it."""
_PERIODS = 3.5
"""The length of a window, in periods. Chosen by hand, and the shipped network was trained with it.
"""
_MARGIN, _MARGIN_ALONE = 1.5, 1.8
"""The factors on the noise's power, for several stacks and for one volume. A coefficient of pure
noise often exceeds the mean power, so more is taken off. Chosen by hand, and the shipped network
was trained with them."""
_MARGIN_BY_DIP, _EVEN_NOISE = 2.0, 0.2
"""For weights by dip: the factor on the noise's power, which those weights have picked the lows of,
and the share of the stacks' mean power that is added to each, so that chance cannot give one all
the weight. Chosen by hand; `benchmarks/thresholds.py` halves and doubles them on other surveys."""
_PIECES = 8
"""Windows are transformed in at least so many pieces for each volume. All at once would take 30
times the volumes."""
_AXES = (-3, -2, -1)
"""The axes of a window."""


@dataclass(frozen=True)
class LocalSpectra:
    """The overlapping windows of a survey, and the filters that work in their spectra.

    Args:
        grid: The survey's inlines and crosslines. An axis of one trace is not transformed.
        period: The dominant period, in samples.
        device: Where the tensors lie.
        hop: The step between windows, in traces.
    """

    grid: Sequence[int]
    period: float
    device: torch.device
    hop: int = HOP

    @cached_property
    def _hops(self) -> tuple[int, ...]:
        """0 along an axis of one trace."""
        smooth = (2**a * 3**b for a in range(1, 9) for b in range(3))  # quick to transform
        vertical = min(smooth, key=lambda size: abs(math.log(2 * size / (_PERIODS * self.period))))
        return *(self.hop * (size > 1) for size in self.grid), vertical

    @cached_property
    def _size(self) -> tuple[int, ...]:
        return tuple(max(2 * hop, 1) for hop in self._hops)

    @cached_property
    def _taper(self) -> Tensor:
        """Its squares sum to one. Its alternating sign puts the zero wavenumber in the middle."""
        i, j, t = (torch.arange(size, device=self.device) for size in self._size)
        i, j, t = (
            torch.sin(math.pi * (k + 0.5) / len(k)) * (1 - 2 * (k % 2) * (k is not t))
            for k in (i, j, t)
        )
        return i[:, None, None] * j[:, None] * t

    @property
    def _is_fused(self) -> bool:
        return self.device.type == "cpu" and all(self._hops)

    @property
    def copies(self) -> int:
        """The number of further volumes that `filter` holds.

        By FFT these are four padded ones, and the spectra of a few windows at a time.
        """
        return 1 if self._is_fused else 12

    def filter(
        self,
        volume: Tensor,
        noise: Tensor | None,
        alone: Tensor | None = None,
        within: Region = EVERYWHERE,
    ) -> Tensor:
        """Scales each coefficient by `1 - noise power / power`, and transforms back.

        Args:
            volume: (inline, crossline, sample), and the shape of the result.
            noise: Another sample of the noise in `volume`, or None.
            alone: A volume whose spectral floor counts as noise too, or None.
            within: The traces that are wanted. The others may be left unfinished.
        """
        if not self._is_fused:
            return self.filter_by_fft(volume, noise, alone, within)
        hops, margins = (self.hop, self._hops[2]), (_MARGIN, _MARGIN_ALONE)
        return local_wiener(volume, noise, alone, hops, margins, within)

    def filter_by_fft(
        self,
        volume: Tensor,
        noise: Tensor | None,
        alone: Tensor | None,
        within: Region = EVERYWHERE,
    ) -> Tensor:
        """Does in torch what `filter` does with `volume`, `noise`, `alone` and `within`."""

        def filtered(spectrum: Tensor, *others: Tensor) -> Tensor:
            volume_power, powers = power_of(spectrum), []
            if noise is not None:
                powers.append(self._smooth(power_of(others[0]), 2).mul_(_MARGIN))
            if alone is not None:
                powers.append(
                    _MARGIN_ALONE
                    * self._floor(volume_power if alone is volume else power_of(others[-1]))
                )
            return self._wiener(spectrum, volume_power, total(powers))

        others = [v for v in (noise, None if alone is volume else alone) if v is not None]
        return self._each_window(filtered, volume, others, (), within)

    def copies_by_dip(self, stacks: int) -> int:
        """Returns the further volumes that `filter_by_dip` holds for so many `stacks`."""
        return 8 + 2 * stacks

    def filter_by_dip(
        self, stacks: Tensor, shares: Tensor, weighted: Tensor, within: Region = EVERYWHERE
    ) -> Tensor:
        """Weighs the stacks again at each dip and frequency, and then filters their sum.

        Noise that dips, or a footprint, fills a few coefficients of one stack. Weights by place
        must distrust all of that stack there, and these only those coefficients.

        Args:
            stacks: (stack, inline, crossline, sample), aligned. Fewer than three show nothing.
            shares: Of the same shape, their weights by place, which sum to one.
            weighted: (inline, crossline, sample), the mean by those weights.
            within: As for `filter`.
        """

        def filtered(spectrum: Tensor, *others: Tensor) -> Tensor:
            residuals = torch.stack(others[: len(stacks)])
            usual = normalised(torch.stack(others[len(stacks) :]))
            powers = self._smooth(power_of(residuals), 1)
            # With the right weights by place, this is the same for every stack.
            excess = normalised(ratio(powers, usual))
            factors = usual.sign() / excess.add_(_EVEN_NOISE / len(stacks))
            factors = ratio(factors, total(factors * usual))
            spectrum += total(residuals.mul_(factors))
            left = (1 - factors * usual).clamp_(min=_EVEN_NOISE)
            noise = total(powers.mul_(factors.square_()).div_(left))
            return self._wiener(spectrum, power_of(spectrum), noise.mul_(_MARGIN_BY_DIP))

        each = zip(stacks, shares, strict=True)
        residuals = ((stack - weighted).mul_(share) for stack, share in each)
        return self._each_window(filtered, weighted, residuals, shares, within)

    def like_its_noise(self, volume: Tensor, live: Tensor, white: Tensor) -> Tensor:
        """Returns noise with the local spectrum of the floor of a volume.

        Args:
            volume: (inline, crossline, sample), and the shape of the result.
            live: Of the same shape, 1 or 0.
            white: Of the same shape, white noise of unit variance.
        """

        def coloured(spectrum: Tensor, other: Tensor, covered: Tensor) -> Tensor:
            return other * (self._floor(power_of(spectrum)) / covered.clamp(min=1)).sqrt()

        return self._each_window(coloured, volume, [white], [live]).mul_(live)

    def _wiener(self, spectrum: Tensor, power: Tensor, noise: Tensor) -> Tensor:
        share = noise / self._smooth(power, 1).add_(TINY)
        share *= (share + 0.5).clamp_(max=1)  # a coefficient far above the noise needs no margin
        torch.view_as_real(spectrum).mul_(share.neg_().add_(1).clamp_(min=0)[..., None])
        return spectrum

    def _smooth(self, power: Tensor, radius: int) -> Tensor:
        return self._summed(power, radius).div_(self._sums_of_ones[radius])

    def _summed(self, power: Tensor, radius: int) -> Tensor:
        i, j, t = (triangle(radius) if size > 1 else UNCHANGED for size in self._size)
        return convolve_volume(power, i, j, t)

    @cached_property
    def _sums_of_ones(self) -> dict[int, Tensor]:
        """By radius. A GPU would otherwise spend half of its smoothing's launches on them."""
        ones = torch.ones(*self._size[:2], self._hops[2] + 1, device=self.device)
        return {radius: self._summed(ones, radius) for radius in (1, 2)}

    @cached_property
    def _outer(self) -> Tensor:
        """Weights that average the wavenumbers beyond half of Nyquist."""
        i, j = (torch.arange(n, device=self.device) / n - (n // 2) / n for n in self._size[:2])
        outer = (torch.hypot(i[:, None], j) >= 0.25).float()[..., None]
        return ratio(outer, outer.sum())

    def _floor(self, power: Tensor) -> Tensor:
        """At each frequency: the mean power of noise, from a mean that events hardly raise."""

        def mean(values: Tensor) -> Tensor:
            return values.mul_(self._outer).sum(dim=(-3, -2), keepdim=True)

        # For Gaussian noise, these are the factors that make each mean unbiased.
        floor = mean((power + TINY).log_()).exp_() * GEOMETRIC
        for _ in range(2):
            floor = mean(torch.minimum(power, CLIP * floor)) / (1 - math.exp(-CLIP))
        return local_ratio(floor, torch.ones_like(floor), 0, 1)

    def _each_window(
        self,
        change: Callable[..., Tensor],
        volume: Tensor,
        others: Iterable[Tensor],
        summed: Iterable[Tensor],
        within: Region = EVERYWHERE,
    ) -> Tensor:
        """Overlap-add of what `change` makes of the spectra, a few windows at a time.

        After the spectra it is given each window's sum of each of `summed`, by the taper's square.
        """
        size, hops = self._size, self._hops
        reaches = [*map(_reach, volume.shape, (*within, slice(None)), hops)]
        inside = tuple(slice(max(start, 0), stop) for start, stop in reaches)
        margins = [
            (max(-start, 0), max(stop - n, 0))
            for (start, stop), n in zip(reaches, volume.shape, strict=True)
        ]

        def padded(block: Tensor) -> Tensor:
            return functional.pad(block[inside], [m for pair in margins[::-1] for m in pair])

        sums = [self._sums(padded(block)) for block in summed]
        windows = [self._windows(padded(block)) for block in itertools.chain([volume], others)]
        result = volume.new_zeros([stop - start for start, stop in reaches])
        rows, columns = windows[0].shape[:2]
        count = math.ceil(rows * columns / (_PIECES * max(len(windows), 2)))
        blocks = [*windows, *sums, self._windows(result)]
        # Every second window of a row does not overlap the next, so they can be added at once.
        for row, parity in itertools.product(range(rows), range(min(2, columns))):
            pieces = (block[row, parity::2].split(count) for block in blocks)
            for *inputs, target in zip(*pieces, strict=True):
                spectra = map(self._spectrum, inputs[: len(windows)])
                changed = change(*spectra, *inputs[len(windows) :])
                # cuFFT need not ignore an imaginary part at 0 Hz and Nyquist, as the CPU does.
                changed = torch.fft.ifft2(changed, dim=_AXES[:2])
                torch.view_as_real(changed)[..., :: hops[2], 1] = 0
                changed = torch.fft.irfft(changed, size[2]).mul_(self._taper)
                for t in range(2):
                    target[:, t::2] += changed[:, t::2]
        ends = zip(reaches, volume.shape, strict=True)
        return functional.pad(result, [m for (a, b), n in [*ends][::-1] for m in (a, n - b)])

    def _windows(self, block: Tensor) -> Tensor:
        """A view as (window, window, window, inline, crossline, sample)."""
        for axis, (size, hop) in enumerate(zip(self._size, self._hops, strict=True)):
            block = block.unfold(axis, size, max(hop, 1))
        return block

    def _spectrum(self, windows: Tensor) -> Tensor:
        tapered = windows.clone(memory_format=torch.contiguous_format).mul_(self._taper)
        spectrum: Tensor = torch.fft.rfftn(tapered, dim=_AXES)
        return spectrum

    def _sums(self, block: Tensor) -> Tensor:
        squares = self._taper.square()
        return torch.stack(
            [(row * squares).sum(_AXES, keepdim=True) for row in self._windows(block)]
        )


def _reach(length: int, wanted: slice, hop: int) -> tuple[int, int]:
    """Where the windows that touch the `wanted` lines start and stop, perhaps beyond the ends."""
    lines, step = range(length)[wanted], max(hop, 1)
    return lines.start - lines.start % step - hop, lines.stop + -lines.stop % step + hop
