"""How a change of the rock shows in a survey.

A relative change of velocity, `v`, delays all below it by the running sum of `-v`. With the change
of density, it also changes the reflections by half its vertical gradient, seen through the wavelet.
This is the model of Williamson, Cherrett and Sexton, "A new approach to warping for quantitative
time-lapse characterisation".
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import TINY, Nodes, local_sum
from seisml.ops.spectrum import power_of

USUAL_REFLECTIVITY = 0.04
"""The RMS reflection coefficient of ordinary sediments, as a wavelet sees them."""
_WATER_LEVEL = 0.05
"""The noise's power counts as at least this share of its peak, which stands for the wavelet's own
error. Whitening would otherwise trust the frequencies at which there is nothing."""
_SPECTRUM_PERIODS = 4
"""A spectrum keeps the correlations of so many periods each way. Longer ones are the geology's."""


def power_spectrum(traces: Tensor, period: float) -> Tensor:
    """Returns the smooth mean power spectrum of (trace, sample) `traces`, padded to twice that.

    It is smoothed in proportion to the frequency of this `period`. Its mean over all frequencies is
    the power of the samples that are not zero.
    """
    size = 2 * traces.shape[-1]
    power = power_of(torch.fft.rfft(traces, size)).sum(dim=0)
    lags = torch.fft.fftfreq(size, 1 / size, device=traces.device)
    taper = torch.exp(-2 * (lags / (_SPECTRUM_PERIODS * period)) ** 2)
    smooth = torch.fft.rfft(torch.fft.irfft(power) * taper).real.clamp(min=0)
    return smooth / traces.count_nonzero().clamp(min=1)


def filtered(traces: Tensor, response: Tensor) -> Tensor:
    """Filters (..., sample) `traces` by a `response` at the frequencies of `power_spectrum`."""
    samples = traces.shape[-1]
    spectra = torch.fft.rfft(traces, 2 * samples) * response
    # A real trace has no phase at either end of its spectrum, and cuFFT does not ignore one.
    torch.view_as_real(spectra)[..., ::samples, 1] = 0
    return torch.fft.irfft(spectra)[..., :samples]


@dataclass(frozen=True)
class Response:
    """What a survey makes of a change of impedance.

    Args:
        signal: The power spectrum of the base. The reflectivity is taken to be white.
        noise: That of the noise which neighbouring traces share, for a total power of 1.
        phase: The wavelet's constant phase, in radians. Pi is the reverse polarity, in which an
            increase of impedance is a trough.
        reflectivity: The reflection coefficient whose peak is as high as the base's RMS.
    """

    signal: Tensor
    noise: Tensor
    phase: float = 0.0
    reflectivity: float = USUAL_REFLECTIVITY

    @cached_property
    def _wavelet(self) -> Tensor:
        """Its amplitude spectrum, for a peak of 1."""
        amplitude = self.signal.sqrt()
        return amplitude / amplitude.mean().clamp(min=TINY)

    @cached_property
    def _weights(self) -> Tensor:
        return 1 / (self.noise + _WATER_LEVEL * self.noise.max()).clamp(min=TINY)

    @cached_property
    def resolution(self) -> float:
        """The error with which a lone reflection's peak is measured, in noise of unit power."""
        matched = self._wavelet**2 * self._weights
        return float((matched * self.noise * self._weights).mean().sqrt() / matched.mean())

    @cached_property
    def whitening(self) -> Tensor:
        """The filter after which a reflection as high as `resolution` has unit energy."""
        energy = (self._wavelet**2 * self._weights).mean() * self.resolution**2
        turned = complex(math.cos(self.phase), -math.sin(self.phase))
        return (self._weights / energy).sqrt() * turned

    @cached_property
    def reflecting(self) -> Tensor:
        """The filter from impedance, in units of the noise, to reflections in those units."""
        angles = torch.linspace(0, math.pi / 2, len(self.signal), device=self.signal.device)
        turned = complex(math.cos(self.phase), math.sin(self.phase))
        return self._wavelet * 2j * angles.sin() * self.resolution * turned

    def velocity_unit(self, noise: Tensor, signal: Tensor) -> Tensor:
        """Returns the change of velocity in one unit, beside the RMS `noise` and `signal`."""
        return 2 * self.resolution * self.reflectivity * noise / signal


@dataclass(frozen=True)
class Rows:
    """The samples of a block at which the rock may have changed.

    Args:
        flags: (sample,), true at those.
        nodes: The grid of the delays, with the dominant period.
    """

    flags: Tensor
    nodes: Nodes

    @cached_property
    def changing(self) -> Tensor:
        """Their indices."""
        return self.flags.nonzero()[:, 0]

    @cached_property
    def seen(self) -> Tensor:
        """The indices of the samples at which their reflections are seen: a period further."""
        near = local_sum(self.flags.float()[None, None], 0, round(self.nodes.period))
        return near[0, 0].nonzero()[:, 0]

    @cached_property
    def spikes(self) -> Tensor:
        """(row, sample), each row as a trace."""
        return functional.one_hot(self.changing, self.nodes.samples).float()

    @cached_property
    def edges(self) -> Tensor:
        """(row, edge), which gives the steps from sample to sample, with zero outside the rows."""
        steps = functional.pad(self.spikes, (1, 1)).diff()
        return steps[:, steps.any(dim=0)]


def delay_of(velocity: Tensor) -> Tensor:
    """Returns the delay, in samples, that a relative change of `velocity` casts down the traces."""
    return -velocity.cumsum(dim=-1)


def velocity_of(delay: Tensor) -> Tensor:
    """Returns the relative change of velocity that casts `delay`. A constant delay is no change."""
    return -delay.diff(prepend=delay[..., :1])
