"""Shifts and phase rotations as short filters, and the complex trace."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.tables import table
from seisml.ops.nodes import ratio

_REACH_PERIODS = 5
"""The half-length of a rotating filter, in periods. The taper then keeps the band from a fifth of
the dominant frequency up."""
_FINENESS = 8
"""The steps in a lag at which a correlation is interpolated. A parabola finds the peak between
them."""
_SINC_REACH = 6
"""The half-length of the sinc that interpolates a correlation, in lags. Chosen by hand."""


def _taper(distance: np.ndarray, reach: float, beta: float) -> np.ndarray:
    inside = np.clip(1 - (distance / reach) ** 2, 0, None)
    return np.asarray(np.i0(beta * np.sqrt(inside)) / np.i0(beta) * (inside > 0))


def unrotate(traces: Tensor, phase: float, period: float, shift: float = 0.0) -> Tensor:
    """Undoes a constant phase rotation and a delay.

    A quarter turn gives the Hilbert transform. The filter ends five periods each way, so that a
    loud event cannot leak along the whole trace.

    Args:
        traces: (..., sample), and the shape of the result.
        phase: The lead to undo, in radians.
        period: The dominant period, in samples.
        shift: The delay to undo, in samples.
    """
    reach = math.ceil(_REACH_PERIODS * period)
    distance = shift - np.arange(-(half := reach + math.ceil(abs(shift))), half + 1)
    quadrature = np.sinc(distance / 2) * np.sin(np.pi * distance / 2)
    taps = math.cos(phase) * np.sinc(distance) + math.sin(phase) * quadrature
    return convolve(traces, (taps * _taper(distance, reach, 4)).tolist(), -1)


def without_low_frequencies(traces: Tensor, period: float) -> Tensor:
    """Lowers the frequencies of (..., sample) `traces` below that of the dominant `period`.

    Their noise reaches so far sideways that a whole survey may hold only a few samples of it.
    """
    size = 2 * traces.shape[-1]
    squares = (torch.fft.rfftfreq(size, device=traces.device) * period).square()
    filtered: Tensor = torch.fft.irfft(torch.fft.rfft(traces, size) * squares / (1 + squares), size)
    return filtered[..., : size // 2].contiguous()


def complex_attributes(traces: Tensor, period: float) -> dict[str, Tensor]:
    """Returns the attributes of the complex trace by name, each shaped like the traces.

    They are those of Taner, Koehler and Sheriff, "Complex seismic trace analysis". The frequency is
    in cycles a period and the phase in half turns. A weighted one is multiplied by the envelope.

    Args:
        traces: (..., sample).
        period: The dominant period, in samples.
    """
    quadrature = unrotate(traces, math.pi / 2, period)
    envelope = torch.hypot(traces, quadrature)
    analytic = torch.complex(traces, quadrature)
    turn = analytic.roll(-1, -1) * analytic.roll(1, -1).conj()
    return {
        "envelope": envelope,
        "quadrature": quadrature,
        "weighted_phase": envelope * torch.atan2(quadrature, traces) / math.pi,
        "cosine_phase": ratio(traces, envelope),
        "weighted_frequency": envelope * turn.angle() * period / (4 * math.pi),
    }


def lags_needed(search: float) -> int:
    """Returns the lags each way that `between_lags` needs, to reach `search` samples."""
    return math.ceil(search) + _SINC_REACH


def between_lags(correlation: Tensor) -> Tensor:
    """Interpolates a correlation to eighths of a lag. Its outer lags are lost.

    Args:
        correlation: (..., lag), at whole lags with zero in the middle.
    """
    weights = table(_lag_interpolator(correlation.shape[-1] // 2), correlation.device, np.float64)
    return correlation @ weights.to(correlation.dtype)


@functools.lru_cache(maxsize=8)
def _lag_interpolator(half: int) -> np.ndarray:
    fine = (half - _SINC_REACH) * _FINENESS
    distance = np.arange(-half, half + 1)[:, None] - np.arange(-fine, fine + 1) / _FINENESS
    # A peak is flat, so even a slight ripple would pull it toward whole lags.
    return np.asarray(np.sinc(distance) * _taper(distance, _SINC_REACH, 10))


def peak_lag(fine: Tensor) -> Tensor:
    """Returns the lag of the peak in samples, as (..., 1).

    Args:
        fine: (..., lag), a result of `between_lags`.
    """
    place = fine.argmax(dim=-1, keepdim=True).clamp_(1, fine.shape[-1] - 2)
    before, at, after = (fine.gather(-1, place + k) for k in (-1, 0, 1))
    fraction = ratio(after - before, 2 * (2 * at - before - after)).clamp_(-1, 1)
    return (place + fraction - fine.shape[-1] // 2) / _FINENESS


def shift_and_phase(cross_spectrum: Tensor, size: int, search: float) -> tuple[Tensor, ...]:
    """Measures the delay and the phase rotation between two sets of traces.

    Args:
        cross_spectrum: (..., frequency), the real FFT of their correlation.
        size: The points in that FFT.
        search: The largest delay either way, in samples.

    Returns:
        The lag of the correlation's peak, the lag of its envelope's peak, and the phase there in
        radians. Each is (..., 1).
    """
    half = lags_needed(search)
    analytic = torch.fft.ifft(cross_spectrum, size).roll(half, -1)[..., : 2 * half + 1]
    real, imaginary = between_lags(analytic.real), between_lags(analytic.imag)
    centre = peak_lag(torch.hypot(real, imaginary))
    place = centre * _FINENESS + real.shape[-1] // 2
    below = place.floor().clamp_(0, real.shape[-1] - 2)
    parts = [
        torch.lerp(part.gather(-1, below.long()), part.gather(-1, below.long() + 1), place - below)
        for part in (imaginary, real)
    ]
    return peak_lag(real), centre, torch.atan2(*parts)
