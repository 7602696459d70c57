"""Spectral measures of a set of traces."""

import torch
from torch import Tensor

from seisml.ops.nodes import ratio

SHORTEST_PERIOD, LONGEST_PERIOD = 4.0, 128.0
"""The range of a dominant period, in samples: from half of the Nyquist frequency, to 4 Hz at 2 ms.
"""


def power_of(spectrum: Tensor) -> Tensor:
    """Returns the squared size of a complex `spectrum`, without the slow root that `abs` takes."""
    return spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)


def _unit_spectra(traces: Tensor, size: int) -> Tensor:
    """Each trace counts equally, so that a few loud ones cannot decide."""
    centred = traces - traces.mean(dim=-1, keepdim=True)
    return torch.fft.rfft(ratio(centred, centred.norm(dim=-1, keepdim=True)), size)


def dominant_period(traces: Tensor) -> Tensor:
    """Returns the period, in samples, at the centroid of the mean power spectrum.

    The spectrum's median is taken as the floor of white noise, and is left out.

    Args:
        traces: (trace, sample). Each counts equally.
    """
    samples = traces.shape[-1]
    power = power_of(_unit_spectra(traces, samples)).mean(dim=0)
    power = (power - power.median()).clamp(min=0)
    frequency = torch.fft.rfftfreq(samples, device=traces.device, dtype=power.dtype)
    period = ratio(power.sum(), (power * frequency).sum())
    return period.clamp(SHORTEST_PERIOD, max(SHORTEST_PERIOD, min(LONGEST_PERIOD, samples / 2)))


def wavelet_length(traces: Tensor) -> int:
    """Returns the number of samples that hold 99% of the energy of the zero-phase wavelet.

    The reflectivity is taken as white. Its own correlations are tapered off past four periods.

    Args:
        traces: (trace, sample).
    """
    samples = traces.shape[-1]
    reach = min(4 * float(dominant_period(traces)), samples)
    correlation = torch.fft.irfft(power_of(_unit_spectra(traces, 2 * samples)).mean(dim=0))
    lag = torch.fft.fftfreq(2 * samples, 1 / (2 * samples), device=traces.device).abs()
    power = torch.fft.rfft(correlation * (1 - lag / reach).clamp(min=0)).real.clamp(min=0)
    energy = torch.fft.irfft(power.sqrt())[:samples].square()
    within = 2 * energy.cumsum(dim=0) - energy[0]
    return 2 * max(int((within < 0.99 * within[-1]).sum()), 1) + 1
