"""How the wavelets of two surveys differ where they overlap, with errors from a jackknife.

The ratio of two wavelets has the phase of their cross-spectrum. Its amplitude lies between the two
regressions of one survey on the other, and where it lies depends on which survey has the noise.
That is told by how much of each is found again some traces away, where the noise is another.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from seisml.ops.disagreement import RUN_TRACES, correlation_length
from seisml.ops.nodes import Nodes, local_sum
from seisml.ops.spans import live_spans

Array = NDArray[Any]
BLOCKS = 6
"""The parts of an overlap that the jackknife leaves out in turn. Chosen by hand: with more, the
parts of a small overlap would share their noise."""
_PERIODS = 10
"""The length of a window, in periods, which resolves about a tenth of the dominant frequency."""
_RAMP_PERIODS = 1.5
"""The length of the taper at a mute, in periods: about one wavelet."""
_POOLED_PAIRS = 3
"""The radius, in traces, over which the lag between distant traces is found. Chosen by hand."""
_QUIETEST = 1e-7
"""Frequencies below this share of the strongest shared power, 70 dB down, are only rounding."""
_MOST_COHERENCE = 0.99
"""The highest coherence that is believed, so that no frequency gets an infinite weight."""
_TINY = 1e-30
"""The least denominator."""


@dataclass(frozen=True)
class TimeWindows:
    """Hann windows of ten periods, which overlap by half and cover a trace.

    Args:
        nodes: Gives the length of a trace and the dominant period.
    """

    nodes: Nodes

    @property
    def length(self) -> int:
        """The samples in a window, which is an even number."""
        return 2 * min(round(_PERIODS * self.nodes.period / 2), self.nodes.samples // 2)

    @cached_property
    def starts(self) -> Array:
        """The first sample of each window."""
        room = self.nodes.samples - self.length
        return np.linspace(0, room, math.ceil(2 * room / self.length) + 1).round().astype(int)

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
    """The first survey's wavelet over the second's. Each field ends in (zone, frequency).

    Args:
        logs: Its complex logarithm from all blocks, and then with each block left out.
        weight: One over the variance of that.
        power: The power that the surveys share. It sums to one in each zone that has any.
        shares: For each survey, the share of its power that is signal.
        spectra: The power of each survey.
        variance: The least variance of `logs` that so few independent samples can give.
    """

    logs: Array
    weight: Array
    power: Array
    shares: Array
    spectra: Array
    variance: Array


def spread(replicates: Array) -> Array:
    """Returns the jackknife's variance.

    Args:
        replicates: A value from all blocks, and then with each left out, along the first axis.
    """
    return np.asarray((len(replicates) - 2) * replicates[1:].var(axis=0))


@dataclass(frozen=True)
class Overlap:
    """Runs of neighbouring traces from where two surveys are both live.

    Args:
        a: The number of the first survey.
        b: The number of the second.
        runs: (2, run, trace, sample), zero where either is dead.
        blocks: (run, trace): in which of `BLOCKS` parts of the overlap each trace lies.
        extent: About how many traces the whole overlap is long and wide.
        windows: The windows in which spectra are taken.
    """

    a: int
    b: int
    runs: Tensor
    blocks: Tensor
    extent: tuple[float, float]
    windows: TimeWindows

    def scaled(self, gains: Array) -> "Overlap":
        """Returns the overlap with each survey multiplied by its entry in `gains`."""
        factors = torch.tensor(gains[[self.a, self.b]], dtype=torch.float32)
        return replace(self, runs=self.runs * factors[:, None, None, None])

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
        """Returns the correlation length of what the two surveys do not share, in traces."""
        pieces = self.runs.unfold(2, size := min(RUN_TRACES, self.runs.shape[2]), size)
        return correlation_length(pieces.mT.flatten(1, 2).contiguous(), self.windows.nodes)

    def unshared_floors(self) -> Array:
        """Returns the share of each survey's trace-to-trace detail that the other lacks."""
        traces = self.runs.shape[2]
        if traces < RUN_TRACES:
            return np.zeros(2)
        spectra = self.windows.spectra(self.runs * self.taper)
        spectra = torch.cat([spectra, spectra[:1] - spectra[1:]])
        across = torch.hann_window(traces)[:, None, None]
        rough = torch.fft.fft(spectra * across, dim=2)[:, :, traces // 4 : -(traces // 4)]
        a, b, apart = rough.abs().square().median(dim=2).values.sum(dim=(1, 2, 3)).tolist()
        return np.clip(1 - (a + b - apart) / 2 / (np.array([a, b]) + _TINY), 0, 1)

    def ratio(self, noise_length: float, zones: Array | None = None) -> Ratio:
        """Measures the first survey's wavelet over the second's.

        Args:
            noise_length: The noise's correlation length, in traces.
            zones: (zone, window), how much each window counts in each zone. By default there is
                one.
        """
        zones = np.ones((1, len(self.windows.starts))) if zones is None else zones
        distance = min(max(2, round(1.3 * noise_length)), self.runs.shape[2] // 2)
        sums = np.einsum("zw,qbwf->qbzf", zones, self._sums(distance))
        whole = sums.sum(axis=1, keepdims=True)
        replicates = np.concatenate([whole, whole - sums], axis=1)
        centres = self.windows.starts + self.windows.length // 2
        traces = zones @ self.taper[..., centres].sum(dim=(0, 1)).numpy()
        live = max(float(self.taper.any(dim=-1).sum()), 1)
        cells = math.prod(max(size / noise_length, 1) for size in self.extent)
        independent = traces / live * min(max(live / noise_length, 1), cells)
        return _ratio(replicates, 1.5 * independent[:, None] + 1e-3)

    def _sums(self, distance: int) -> Array:
        """(quantity, block, window, frequency). See `_ratio`."""
        spectra = self.windows.spectra(self.runs * self.taper)
        # A window counts by one over its misfit, so that one loud event cannot decide.
        unit = spectra / (
            spectra.abs().square().mean(dim=(1, 2, 3, 4), keepdim=True).sqrt() + _TINY
        )
        energy = (unit[0] - unit[1]).abs().square() + 0.1 * unit.abs().square().sum(dim=0)
        energy = energy.mean(dim=(1, 3), keepdim=True)
        spectra = spectra * (energy + 0.01 * energy.mean() + _TINY).rsqrt()
        power, cross = spectra.abs().square(), spectra[0] * spectra[1].conj()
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


def _along_dips(products: Tensor) -> Tensor:
    """The real part of (2, run, pair, window, frequency), at the lag that suits both surveys."""
    length = 2 * (products.shape[-1] - 1)
    levels = products.abs().mean(dim=(1, 2, 3, 4), keepdim=True)
    correlation = torch.fft.irfft((products / (levels + _TINY)).sum(dim=0))
    pooled = local_sum(correlation.flatten(2)[:, None].contiguous(), _POOLED_PAIRS, 0)
    lags = torch.fft.fftfreq(length, 1 / length)
    best = pooled.view_as(correlation).where(lags.abs() <= length / 4, -math.inf).argmax(dim=-1)
    turn = math.tau * lags[best][..., None] * torch.fft.rfftfreq(length)
    return (products * torch.polar(torch.ones_like(turn), turn)).real


def _smooth(values: Array, passes: int = 1) -> Array:
    for _ in range(passes):
        values = ndimage.convolve1d(values, [0.25, 0.5, 0.25], mode="nearest")
    return values


def _ratio(replicates: Array, independent: Array) -> Ratio:
    """The rows of `replicates` are both powers, the real and imaginary cross-spectrum, each
    survey's product with its distant traces, and the powers of those pairs."""
    sums = _smooth(replicates)
    powers, cross = sums[:2].clip(0) + _TINY, sums[2] + 1j * sums[3]
    coherency = cross / np.sqrt(powers[0] * powers[1])
    chance = _smooth(spread(coherency), 3)
    coherence = np.clip(np.abs(coherency[0]) ** 2 - 4 * chance - 0.02, 0, _MOST_COHERENCE)
    coherence *= np.abs(cross[0]) > _QUIETEST * np.abs(cross[0]).max(axis=-1, keepdims=True)
    variance = (1 - coherence) / (coherence + 0.01) / independent

    lasting = np.clip(_smooth(sums[4:6], 3) / (_smooth(sums[6:], 3).clip(0) + _TINY), 0.01, 1)
    bound = -np.log(np.abs(coherency[0]).clip(0.05, 1))
    lean = 0.5 * np.log(lasting[0] / lasting[1])
    doubt = _smooth(spread(lean), 3) + 0.1 / (independent * lasting[:, 0].max(axis=0) ** 2) * bound
    lean = np.clip(lean * bound**2 / (bound**2 + doubt + _TINY), -bound, bound)

    power = np.abs(cross[0]) * (coherence + 1e-3)
    phase = _unwrapped(np.angle(cross[0]), coherence, power) + np.angle(cross * cross[0].conj())
    shares = np.sqrt(coherence) * np.exp(np.stack([lean[0], -lean[0]]))
    return Ratio(
        0.5 * np.log(powers[0] / powers[1]) + lean + 1j * phase,
        (coherence > 0) / variance,
        power / (power.sum(axis=-1, keepdims=True) + _TINY),
        np.clip(np.maximum(shares, lasting[:, 0]), 0, _MOST_COHERENCE),
        powers[:, 0],
        variance,
    )


def _unwrapped(phases: Array, coherence: Array, power: Array) -> Array:
    """Outward from each zone's strongest frequency, and past those that share nothing."""
    for phase, known, peak in zip(phases, coherence > 0, power.argmax(axis=-1), strict=True):
        if known[peak]:
            first = phase[peak]
            phase[known] = np.unwrap(phase[known])
            phase[known] += first - phase[peak]
    return phases
