"""How the wavelets of two images differ where they overlap, with errors from a jackknife.

The ratio of two wavelets has the phase of their cross-spectrum. Its amplitude lies between the two
regressions of one image on the other, and where it lies depends on which image has the noise.
A third image tells that, by which of the two it resembles more. Without one, it is told by how much
of each is found again some traces away, where the noise is another.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from numpy.typing import NDArray
from scipy import interpolate, ndimage
from torch import Tensor

from seisml.ops.disagreement import RUN_TRACES, correlation_length
from seisml.ops.nodes import Nodes, local_sum
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.spectrum import power_of

Array = NDArray[Any]
BLOCKS = 6
"""The parts of an overlap that the jackknife leaves out in turn. Chosen by hand: with more, the
parts of a small overlap would share their noise."""
_RAMP_PERIODS = 1.5
"""The length of the taper at a mute, in periods: about one wavelet."""
_POOLED_PAIRS = 3
"""The radius, in traces, over which the lag between distant traces is found. Chosen by hand."""
_LOWEST = 0.1
"""The lowest frequency that a window resolves, as a share of the dominant one."""
_QUIETEST = 1e-7
"""Frequencies below this share of the strongest shared power, 70 dB down, are only rounding."""
_MOST_COHERENCE = 0.99
"""The highest coherence that is believed, so that no frequency gets an infinite weight."""
_TINY = 1e-30
"""The least denominator."""


@dataclass(frozen=True)
class TimeWindows:
    """Hann windows, which overlap by half and cover a trace.

    Args:
        nodes: Gives the length of a trace and the dominant period.
        periods: Their length. Ten periods resolve about a tenth of the dominant frequency.
    """

    nodes: Nodes
    periods: float = 10

    @property
    def length(self) -> int:
        """The samples in a window, which is an even number."""
        return 2 * min(round(self.periods * self.nodes.period / 2), self.nodes.samples // 2)

    @cached_property
    def starts(self) -> Array:
        """The first sample of each window."""
        room = self.nodes.samples - self.length
        return np.linspace(0, room, math.ceil(2 * room / self.length) + 1).round().astype(int)

    @property
    def centres(self) -> Array:
        """The middle sample of each window."""
        return self.starts + self.length // 2

    def at_samples(self, values: Array) -> Array:
        """Interpolates `values`, one for each of two windows or more, to the ends of a trace."""
        line = interpolate.make_interp_spline(self.centres, values, k=1)
        return np.asarray(line(np.arange(self.nodes.samples)))

    @property
    def frequencies(self) -> Array:
        """The frequencies of a window's spectrum, in cycles a sample."""
        return np.fft.rfftfreq(self.length)

    def spectra(self, traces: Tensor) -> Tensor:
        """Returns the spectra of (..., sample) `traces`, as (..., window, frequency)."""
        pieces = traces[..., torch.from_numpy(self.starts[:, None] + np.arange(self.length))]
        spectra: Tensor = torch.fft.rfft(pieces * torch.hann_window(self.length))
        return spectra


class Ratio(NamedTuple):
    """The first image's wavelet over the second's. Each field ends in (zone, frequency).

    Args:
        logs: Its complex logarithm from all blocks, and then with each block left out.
        weight: One over the variance of that.
        power: The power that the images share, times the independent samples of it. It sums to one
            in each zone that has any.
        shares: For each image, the share of its power that is signal.
        spectra: The power of each image.
        variance: The least variance of `logs` that so few independent samples can give.
        lean: The part of `logs` that allows for one image having more noise than the other.
        bound: The largest size that `lean` can have, which is minus the logarithm of the images'
            correlation. Both have the replicates of `logs`.
    """

    logs: Array
    weight: Array
    power: Array
    shares: Array
    spectra: Array
    variance: Array
    lean: Array
    bound: Array


def spread(replicates: Array) -> Array:
    """Returns the jackknife's variance.

    Args:
        replicates: A value from all blocks, and then with each left out, along the first axis.
    """
    return np.asarray((len(replicates) - 2) * replicates[1:].var(axis=0))


@dataclass(frozen=True)
class Overlap:
    """Runs of neighbouring traces from where two images are both live.

    Args:
        a: The number of the first image.
        b: The number of the second.
        images: How many images there are in all.
        runs: (2, run, trace, sample), zero where either is dead.
        blocks: (run, trace): in which of `BLOCKS` parts of the overlap each trace lies.
        extent: About how many traces the whole overlap is long and wide.
        windows: The windows in which spectra are taken.
    """

    a: int
    b: int
    images: int
    runs: Tensor
    blocks: Tensor
    extent: tuple[float, float]
    windows: TimeWindows
    _known_sums: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    def scaled(self, gains: Array) -> "Overlap":
        """Returns the overlap times `gains`, which are (image,) or (image, sample)."""
        factors = torch.tensor(gains[[self.a, self.b]], dtype=torch.float32).view(2, 1, 1, -1)
        return self if (factors == 1).all() else replace(self, runs=self.runs * factors)

    @cached_property
    def taper(self) -> Tensor:
        """The (run, trace, sample) weights that fade in from the mutes.

        A mute's edge would spread the strong frequencies over the weak ones.
        """
        first, stop = live_spans(self.runs[0])[..., None].float().unbind(-2)
        t = torch.arange(self.runs.shape[-1])
        ramp = torch.minimum(t + 1 - first, stop - t) / (_RAMP_PERIODS * self.windows.nodes.period)
        return torch.sin(math.pi / 2 * ramp.clamp(0, 1)) ** 2

    def noise_length(self) -> float:
        """Returns the correlation length of what the two images do not share, in traces."""
        pieces = self.runs.unfold(2, size := min(RUN_TRACES, self.runs.shape[2]), size)
        return correlation_length(pieces.mT.flatten(1, 2).contiguous(), self.windows.nodes)

    def unshared_floors(self) -> Array:
        """Returns the share of each image's trace-to-trace detail that the other lacks."""
        traces = self.runs.shape[2]
        if traces < RUN_TRACES:
            return np.zeros(2)
        spectra = self.windows.spectra(self.runs * self.taper)
        spectra = torch.cat([spectra, spectra[:1] - spectra[1:]])
        across = torch.hann_window(traces)[:, None, None]
        rough = torch.fft.fft(spectra * across, dim=2)[:, :, traces // 4 : -(traces // 4)]
        a, b, apart = power_of(rough).median(dim=2).values.sum(dim=(1, 2, 3)).tolist()
        return np.clip(1 - (a + b - apart) / 2 / (np.array([a, b]) + _TINY), 0, 1)

    def ratio(self, noise_length: float, zones: Array | None = None) -> Ratio:
        """Measures the first image's wavelet over the second's.

        Args:
            noise_length: The noise's correlation length, in traces.
            zones: (zone, window), how much each window counts in each zone. By default there is
                one.
        """
        zones = np.ones((1, len(self.windows.starts))) if zones is None else zones
        distance = min(max(2, round(1.3 * noise_length)), self.runs.shape[2] // 2)
        if distance not in self._known_sums:
            self._known_sums[distance] = self._sums(distance)
        sums = np.einsum("zw,qbwf->qbzf", zones, self._known_sums[distance])
        whole = sums.sum(axis=1, keepdims=True)
        replicates = np.concatenate([whole, whole - sums], axis=1)
        traces = zones @ self.taper[..., self.windows.centres].sum(dim=(0, 1)).numpy()
        live = max(float(self.taper.any(dim=-1).sum()), 1)
        # Migration passes the same dips at every frequency, so low ones reach further sideways.
        wavelengths = 1 / (self.windows.frequencies * self.windows.nodes.period).clip(_LOWEST, 1)
        lengths = 1 + (noise_length - 1) * wavelengths
        cells = math.prod(np.maximum(size / lengths, 1) for size in self.extent)
        # Windows that overlap by more than half, as in a short trace, count for less.
        hop = np.diff(self.windows.starts).mean() if len(self.windows.starts) > 1 else 0
        windows = np.minimum(
            traces / live, 1 + (traces / live - 1).clip(0) * 2 * hop / self.windows.length
        )
        independent = windows[:, None] * np.minimum(np.maximum(live / lengths, 1), cells)
        return _ratio(replicates, 1.5 * independent + 1e-3)

    def _sums(self, distance: int) -> Array:
        """(quantity, block, window, frequency). See `_ratio`."""
        spectra = self.windows.spectra(self.runs * self.taper)
        # A window counts by one over its misfit, so that one loud event cannot decide.
        unit = spectra / (power_of(spectra).mean(dim=(1, 2, 3, 4), keepdim=True).sqrt() + _TINY)
        energy = power_of(unit[0] - unit[1]) + 0.1 * power_of(unit).sum(dim=0)
        energy = energy.mean(dim=(1, 3), keepdim=True)
        spectra = spectra * (energy + 0.01 * energy.mean() + _TINY).rsqrt()
        power, cross = power_of(spectra), spectra[0] * spectra[1].conj()
        rows = [*power, cross.real, cross.imag]
        if distance:
            again = _along_dips(spectra[:, :, :-distance] * spectra[:, :, distance:].conj())
            both = (power[:, :, :-distance] * power[:, :, distance:] > 0).float()
            mean = (power[:, :, :-distance] + power[:, :, distance:]) * both / 2
            rows += functional.pad(torch.cat([again, mean]), (0, 0, 0, 0, 0, distance))
        else:
            rows += torch.zeros(4, *cross.shape)
        members = functional.one_hot(self.blocks, BLOCKS).float()
        sums: Array = torch.einsum("rtb,qrtwf->qbwf", members, torch.stack(rows)).double().numpy()
        return sums


def all_overlaps(runs: Tensor, extent: tuple[float, float], windows: TimeWindows) -> list[Overlap]:
    """Returns the overlap of every two images that were sampled at the same traces.

    Args:
        runs: (image, run, trace, sample), zero where dead. They follow each other across the
            survey, so that the blocks of the jackknife share little noise.
        extent: As in `Overlap`.
        windows: Likewise.
    """
    places = torch.arange(runs.shape[1] * runs.shape[2]).view(runs.shape[1:3])
    blocks = places * BLOCKS // places.numel()
    live = span_mask(live_spans(runs), runs.shape[-1])
    return [
        Overlap(a, b, len(runs), runs[[a, b]] * (live[a] * live[b]), blocks, extent, windows)
        for a, b in itertools.combinations(range(len(runs)), 2)
    ]


def ratios(
    overlaps: Sequence[Overlap], noise_length: float, zones: Array | None = None
) -> list[Ratio]:
    """Measures each overlap's ratio, with every third image that overlaps both as a witness.

    The correlation of two images is the product of each one's correlation with the signal. So those
    of `a` and of `b` with `c` differ by the very factor by which noise biases `a` over `b`.

    Args:
        overlaps: The samples of each overlap.
        noise_length: The noise's correlation length, in traces.
        zones: As for `Overlap.ratio`.
    """
    alone = {frozenset((o.a, o.b)): o.ratio(noise_length, zones) for o in overlaps}
    result = []
    for overlap, ratio in zip(overlaps, alone.values(), strict=True):
        weight = 1 / (ratio.bound[0] ** 2 + _TINY)
        weighted = weight * ratio.lean
        for witness in range(overlap.images):
            to_a, to_b = (alone.get(frozenset((k, witness))) for k in (overlap.a, overlap.b))
            # A witness that was sampled elsewhere saw other noise.
            if to_a and to_b and overlap.blocks is overlaps[0].blocks is overlaps[-1].blocks:
                variance = sum(2 * r.bound[0] / (r.weight + _TINY) for r in (to_a, to_b))
                weighted = weighted + (to_b.bound - to_a.bound) / (variance + _TINY)
                weight = weight + 1 / (variance + _TINY)
        more = np.clip(weighted / weight, -ratio.bound[0], ratio.bound[0]) - ratio.lean
        shares = (ratio.shares * np.exp([more[0], -more[0]])).clip(0, _MOST_COHERENCE)
        result.append(ratio._replace(logs=ratio.logs + more, lean=ratio.lean + more, shares=shares))
    return result


def _along_dips(products: Tensor) -> Tensor:
    """The real part of (2, run, pair, window, frequency), at the lag that suits both images."""
    length = 2 * (products.shape[-1] - 1)
    levels = products.abs().mean(dim=(1, 2, 3, 4), keepdim=True)
    correlation = torch.fft.irfft((products / (levels + _TINY)).sum(dim=0))
    pooled = local_sum(correlation.flatten(2)[:, None].contiguous(), _POOLED_PAIRS, 0)
    lags = torch.fft.fftfreq(length, 1 / length)
    best = pooled.view_as(correlation).where(lags.abs() <= length / 4, -math.inf).argmax(dim=-1)
    turn = math.tau * lags[best][..., None] * torch.fft.rfftfreq(length)
    return (products * torch.polar(torch.ones_like(turn), turn)).real


def smooth(values: Array, passes: int = 1) -> Array:
    """Smooths `values` along the frequencies, by so many `passes` of a three-point mean."""
    for _ in range(passes):
        values = ndimage.convolve1d(values, [0.25, 0.5, 0.25], mode="nearest")
    return values


def _ratio(replicates: Array, independent: Array) -> Ratio:
    """The rows of `replicates` are both powers, the real and imaginary cross-spectrum, each
    image's product with its distant traces, and the powers of those pairs."""
    sums = smooth(replicates)
    powers, cross = sums[:2].clip(0) + _TINY, sums[2] + 1j * sums[3]
    coherency = cross / np.sqrt(powers[0] * powers[1])
    chance = smooth(spread(coherency), 3)
    chance = np.maximum(4 * chance, (1 - np.abs(coherency[0]) ** 2) * 2 / independent)
    coherence = np.clip(np.abs(coherency[0]) ** 2 - chance - 0.02, 0, _MOST_COHERENCE)
    coherence *= np.abs(cross[0]) > _QUIETEST * np.abs(cross[0]).max(axis=-1, keepdims=True)
    variance = (1 - coherence) / (coherence + 0.01) / independent

    lasting = np.clip(smooth(sums[4:6], 3) / (smooth(sums[6:], 3).clip(0) + _TINY), 0.01, 1)
    bounds = -np.log(np.abs(coherency).clip(0.05, 1))
    bound = bounds[0]
    lean = 0.5 * np.log(lasting[0] / lasting[1])
    doubt = smooth(spread(lean), 3) + 0.1 / (independent * lasting[:, 0].max(axis=0) ** 2) * bound
    lean = np.clip(lean * bound**2 / (bound**2 + doubt + _TINY), -bound, bound)

    power = np.abs(cross[0]) * (coherence + 1e-3) * independent
    phase = _unwrapped(np.angle(cross[0]), coherence, power) + np.angle(cross * cross[0].conj())
    shares = np.sqrt(coherence) * np.exp(np.stack([lean[0], -lean[0]]))
    return Ratio(
        0.5 * np.log(powers[0] / powers[1]) + lean + 1j * phase,
        (coherence > 0) / variance,
        power / (power.sum(axis=-1, keepdims=True) + _TINY),
        np.clip(np.maximum(shares, lasting[:, 0]), 0, _MOST_COHERENCE),
        powers[:, 0],
        variance,
        lean,
        bounds,
    )


def _unwrapped(phases: Array, coherence: Array, power: Array) -> Array:
    """Outward from each zone's strongest frequency, and past those that share nothing."""
    for phase, known, peak in zip(phases, coherence > 0, power.argmax(axis=-1), strict=True):
        if known[peak]:
            first = phase[peak]
            phase[known] = np.unwrap(phase[known])
            phase[known] += first - phase[peak]
    return phases
