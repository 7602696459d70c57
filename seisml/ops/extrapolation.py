"""Linear prediction past the ends of traces and across gaps, so that a filter sees no step."""

import math
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as functional
from scipy.linalg import toeplitz
from torch import Tensor

from seisml.kernels.tables import table
from seisml.ops.spans import live_spans

_KNOWN_PERIODS, _REACH_PERIODS = 1.5, 2
"""The periods from which a trace is predicted, and those that are added. A wavelet is about that
long, and beyond it reflectivity cannot be predicted."""
_WHITENING = 0.05
"""The share of the power that is added as white noise, so that a prediction dies away. Chosen by
hand."""
_GAP_CONTEXT, _GAP_WHITENING = 12, 1e-3
"""The samples on each side from which a gap is filled, about a wavelet, and the share of white
noise that keeps those equations well posed."""


def predictor(power: np.ndarray, period: float) -> np.ndarray:
    """Returns the (known, new) matrix that predicts a trace's next samples from its last ones.

    It is the least-squares predictor, and takes the latest sample first.

    Args:
        power: The traces' power spectrum, from zero to the Nyquist frequency.
        period: The dominant period, in samples.
    """
    known, new = (math.ceil(periods * period) for periods in (_KNOWN_PERIODS, _REACH_PERIODS))
    correlation = np.pad(np.fft.irfft(power)[: len(power) - 1], (0, known + new))
    among = toeplitz(correlation[:known]) + (_WHITENING * correlation[0] + 1e-30) * np.eye(known)
    return np.asarray(
        np.linalg.solve(among, correlation[1 + np.add.outer(range(known), range(new))])
    )


def extended(traces: Tensor, weights: np.ndarray) -> Tensor:
    """Continues traces past both ends of their live samples, and so into their mutes too.

    Args:
        traces: (..., sample). The result is longer at each end by the new samples.
        weights: From `predictor`.
    """
    (known, new), device, last = weights.shape, traces.device, traces.shape[-1] - 1
    first, stop = live_spans(traces).long()[..., None].unbind(-2)
    inward, outward = torch.arange(known, device=device), torch.arange(1, new + 1, device=device)
    result = functional.pad(traces, (new, new))
    for end, way in ((first, -1), (stop - 1, 1)):
        predicted = traces.gather(-1, (end - way * inward).clamp(0, last)) @ table(weights, device)
        result.scatter_add_(-1, (end + new + way * outward).clamp(min=0), predicted)
    return result


@dataclass(frozen=True)
class GapFiller:
    """Fills gaps in traces by least squares, from the samples above and below.

    One sample is restored almost exactly, and the middle of a long gap is left near zero.

    Args:
        correlation: The traces' autocorrelation, from a lag of zero.
    """

    correlation: np.ndarray

    @classmethod
    def of(cls, traces: np.ndarray) -> "GapFiller":
        """Returns the filler for data like these (trace, sample) `traces`. Each counts equally."""
        samples = traces.shape[-1]
        power = np.abs(np.fft.rfft(traces.astype(float), 2 * samples)) ** 2
        power /= power.sum(axis=-1, keepdims=True).clip(1e-300)
        return cls(np.fft.irfft(power.sum(axis=0)))

    def fill(self, traces: np.ndarray, gaps: np.ndarray) -> None:
        """Overwrites the gaps. One that touches a mute or the end of its trace becomes zero.

        Args:
            traces: (trace, sample), which is changed in place.
            gaps: (gap, 3), the trace, the first sample and one past the last of each.
        """
        lengths, known = gaps[:, 2] - gaps[:, 1], np.arange(_GAP_CONTEXT)
        groups = [
            (length, *gaps[lengths == length].T[:2, :, None]) for length in np.unique(lengths)
        ]
        for length, rows, first in groups:
            traces[rows, first + np.arange(length)] = 0
        filled = []
        for length, rows, first in groups:
            around = np.concatenate([known - _GAP_CONTEXT, known + length])
            places = (first + around).clip(0, traces.shape[-1] - 1)
            values = traces[rows, places] * (places == first + around)
            is_inside = values[:, _GAP_CONTEXT - 1 : _GAP_CONTEXT + 1].all(axis=1, keepdims=True)
            filled.append(is_inside * (values @ self._weights(around, np.arange(length))))
        for (length, rows, first), values in zip(groups, filled, strict=True):
            traces[rows, first + np.arange(length)] = values

    def _weights(self, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        among, between = (
            self.correlation.take(known[:, None] - places, mode="wrap")
            for places in (known, wanted)
        )
        ridge = (_GAP_WHITENING * self.correlation[0] + 1e-300) * np.eye(len(known))
        return np.asarray(np.linalg.solve(among + ridge, between))
