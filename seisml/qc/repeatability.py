"""How alike a monitor is to its base, trace by trace."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from seisml.kernels.tables import table
from seisml.ops.analytic import lags_needed, shift_and_phase
from seisml.ops.matching import nrms_of
from seisml.ops.nodes import triangle

INPUT, BASELINE = "Input", "Classical Wiener"
"""The names under which the unmatched monitor, and the baseline, are measured."""
MEASURES = ("nrms", "predictability", "rms_ratio", "time_shift", "phase")
DEFINITIONS = (
    "NRMS is 200 RMS(a - b) / (RMS(a) + RMS(b)), in percent: 0 for equal traces, and 141 for "
    "unrelated ones. Predictability is the sum of the squared cross-correlation over the sum of "
    "the product of the autocorrelations, in percent, with lags tapered off by two periods; "
    "short windows raise it. Both follow Kragh and Christie. The time shift is the lag of the "
    "cross-correlation's peak, positive when the monitor is late, and the phase is that of the "
    "cross-correlation at its envelope's peak. NRMS and the RMS ratio are of all traces together, "
    "and the others are medians."
)
_SPECTRUM_PERIODS = 4
"""The periods of autocorrelation that are kept for a spectrum, which hold the wavelet."""


@dataclass(frozen=True)
class Comparison:
    """`measures` is (trace, measure), in the order of `MEASURES`, with shifts in samples and
    phases in degrees. `autocorrelations` is (3, lag) from lag 0, summed over the traces, of the
    base, the monitor and their difference."""

    measures: Tensor
    autocorrelations: Tensor


def compare(base: Tensor, monitor: Tensor, period: float) -> Comparison:
    """Two sets of (trace, sample), which are zero outside the window."""
    near, far = math.ceil(2 * period), math.ceil(_SPECTRUM_PERIODS * period)
    size = next_fast_len(base.shape[-1] + 2 * max(far, lags_needed(period)) + 1, real=True)
    a, b = (torch.fft.rfft(traces.double(), size) for traces in (base, monitor))
    cross = b * a.conj()
    spectra = torch.stack([a, b, a - b])
    autocorrelations = torch.fft.irfft(spectra * spectra.conj(), size)
    powers = autocorrelations[..., 0].clamp(min=0)

    # With a plain cut in place of the triangle, predictability could pass 100%.
    taper = table(triangle(near), powers.device, np.float64)

    def around_zero(series: Tensor) -> Tensor:
        return series.roll(near, -1)[..., : 2 * near + 1] * taper

    shared = around_zero(torch.fft.irfft(cross, size)).square().sum(dim=-1)
    predictability = 100 * shared / around_zero(autocorrelations[:2]).prod(dim=0).sum(dim=-1)
    level = (powers[0] * powers[1]).sqrt()[:, None].clamp(min=1e-300)
    shift, _, phase = shift_and_phase(cross / level, size, period)
    ratio = (powers[1] / powers[0]).sqrt()
    columns = [nrms_of(*powers), predictability, ratio, shift[:, 0], phase[:, 0].rad2deg()]
    return Comparison(torch.stack(columns, dim=1), autocorrelations[..., : far + 1].sum(dim=1))
