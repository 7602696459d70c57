"""Continues traces past their ends by linear prediction, so that a filter sees no step there."""

import math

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
