"""Zero-phase filters that bring back high frequencies: Q compensation and bandwidth extension."""

import itertools
import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.spectrum import power_of

_FIRST_LOSS = 0.1
"""The least loss that gets a filter, in samples. It raises the Nyquist frequency by 17%."""
_LOSS_RATIO = 1.15
"""The ratio of one filter's loss to the last. Interpolating between them errs by under 1.5%."""
_TAIL = 64
"""The samples of padding after a trace, so that the filters' tails do not wrap round."""
_SMOOTHING_PERIODS = 4
"""The lags that are kept of a correlation, in periods. They hold the wavelet, and not the geology.
"""


def compensate_q(volume: Tensor, loss: Tensor, limit_db: float = 20.0) -> Tensor:
    """Multiplies the amplitude at `f` cycles a sample by `exp(pi f loss)`, and keeps the phase.

    The result is interpolated between filters for losses 15% apart, to within 1.5%.

    Args:
        volume: (..., sample), and the shape of the result.
        loss: The traveltime through absorbing rock, in samples, over Q. It broadcasts to `volume`.
        limit_db: The largest gain.
    """
    samples = volume.shape[-1]
    size = next_fast_len(samples + _TAIL, real=True)
    spectrum = torch.fft.rfft(volume, size)
    frequency = torch.fft.rfftfreq(size, device=volume.device)
    most = 1.0 if loss.is_meta else float(loss.detach().max())
    count = math.ceil(math.log(max(most / _FIRST_LOSS, 1)) / math.log(_LOSS_RATIO)) + 1
    losses = [0.0, *(_FIRST_LOSS * _LOSS_RATIO**k for k in range(count))]
    result = volume.clone()
    for below, above in itertools.pairwise(losses):
        gain = (math.pi * above * frequency).clamp_(max=limit_db / 20 * math.log(10)).exp_()
        filtered = torch.fft.irfft(spectrum * gain, size)[..., :samples]
        result.lerp_(filtered, ((loss - below) / (above - below)).clamp_(0, 1).to(result.dtype))
    return result.mul_(span_mask(live_spans(volume), samples))


def signal_and_total(volume: Tensor, dips: Tensor, period: float) -> Tensor:
    """Correlates each trace with its neighbours along the dips, and with itself.

    The neighbours do not share its noise. The halo is 1.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        dips: (2, inline, crossline, sample), in samples per trace.
        period: The dominant period, in samples.

    Returns:
        (2, inline, crossline, lag), with lags from 0.
    """
    cells, spans = stencil(1), live_spans(volume)
    others = steer(volume, dips, spans, cells, cells[:, :2].any(axis=1).astype("float32") + 1e-6)
    lags = math.ceil(_SMOOTHING_PERIODS * period)
    size = next_fast_len(volume.shape[-1] + lags, real=True)
    spectrum = torch.fft.rfft(volume, size)
    powers = torch.stack(
        [(torch.fft.rfft(others, size) * spectrum.conj()).real, power_of(spectrum)]
    )
    correlations: Tensor = torch.fft.irfft(powers, size)[..., :lags]
    return correlations


def extension_taps(correlations: np.ndarray, limit_db: float, least_snr_db: float) -> np.ndarray:
    """Returns the taps of a zero-phase filter that raises the signal's spectrum to its peak.

    Args:
        correlations: (2, lag), sums of `signal_and_total`.
        limit_db: The largest gain.
        least_snr_db: The gain fades out over the 6 dB down to this SNR.
    """
    lags = correlations.shape[1]
    size, taper = 8 * lags, np.cos(np.pi / 2 * np.arange(lags) / lags) ** 2
    signal, total = 2 * np.fft.rfft(correlations * taper, size).real - correlations[:, :1]
    # The taper's own leakage, 50 dB down, is no signal either.
    floor = max(1e-5 * total.max(), 1e-300)
    signal = signal.clip(floor / 10)
    snr_db = 10 * np.log10(signal / (total - signal).clip(floor))
    wanted_db = np.minimum(10 * np.log10(signal.max() / signal), limit_db)
    gain = 10 ** (wanted_db * np.clip((snr_db - least_snr_db) / 6, 0, 1) / 20)
    half = np.fft.irfft(gain, size)[:lags] * taper
    return np.concatenate([half[:0:-1], half])


def filtered(volume: Tensor, taps: np.ndarray) -> Tensor:
    """Convolves a (..., sample) `volume` with centred `taps`, and keeps its mutes."""
    return convolve(volume, taps.tolist(), -1).mul_(span_mask(live_spans(volume), volume.shape[-1]))
