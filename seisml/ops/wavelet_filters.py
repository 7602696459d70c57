"""Filters that give every survey the reference's wavelet, solved over all overlaps at once.

With `x_k(f)` the complex logarithm of a survey's wavelet over the reference's, an overlap measures
`x_a - x_b`. Least squares, with a penalty on change from one frequency to the next, fits them all.
A survey is filtered only by those parts of the solution that stand clear of their errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import sparse
from scipy.signal.windows import tukey
from scipy.sparse.linalg import splu
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.tables import table
from seisml.ops.overlap_spectra import Array, Overlap, Ratio, TimeWindows, spread

DEEPEST_CUT_DB = 15.0
"""The most by which a band is lowered, so that what the reference lacks is not lost. Chosen by
hand."""
_ROUNDS = 3
"""The times that the ratios are measured, each on traces filtered by the last. Chosen by hand."""
_WINDOWS_OF_A_ZONE, _MOST_ZONES = 5, 5
"""The windows in a zone of time, which is about 25 periods, and the most zones. Chosen by hand."""
_STEP, _ZONE_STEP, _ZONE_SIZE = 0.2, 0.1, 0.5
"""The priors, as natural logarithms: the change in `x` from one frequency to the next, and the
change and the size of one zone's departure from the mean of all. Chosen by hand."""
_LARGEST_LOG = 3.5
"""The largest natural logarithm of a boost, which is 30 dB. Chosen by hand."""
_WORST_ERROR = 0.2
"""The largest standard error of a filter's logarithm, about 2 dB or 11 degrees. Chosen by hand."""
_FEWEST_TRACES = 16
"""The fewest traces in an overlap that carries a filter, so that each block has two or more."""
_SIGMAS = 3
"""The standard errors by which a part of a filter must stand out, which chance seldom gives."""
_LEAST = 0.05
"""The least RMS of a part's logarithm that matters. It leaves a mismatch 26 dB below the signal."""


@dataclass(frozen=True)
class Filters:
    """A filter for each survey, which may change with time.

    Args:
        responses: (survey, zone, frequency), from zero to the Nyquist frequency.
        knots: The centre of each zone, in samples. Between them the filtered traces are blended
            linearly.
    """

    responses: Array
    knots: Array

    def changes(self, survey: int) -> bool:
        """Returns whether the filter of this `survey` does anything."""
        return bool(np.any(self.responses[survey] != 1))

    def varies(self, survey: int) -> bool:
        """Returns whether the filter of this `survey` changes with time."""
        return bool(np.any(self.responses[survey] != self.responses[survey, 0]))

    def apply(self, survey: int, traces: Tensor, first: int = 0) -> Tensor:
        """Filters (..., sample) `traces` of this `survey`, which start at the sample `first`."""
        responses = self.responses[survey]
        if not self.varies(survey):
            return filtered(traces, responses[0]) if self.changes(survey) else traces
        shares = table(hats(self.knots, first + np.arange(traces.shape[-1])), traces.device)
        result = torch.zeros_like(traces)
        for response, share in zip(responses, shares, strict=True):
            result.addcmul_(filtered(traces, response), share)
        return result

    def on(self, overlap: Overlap) -> Overlap:
        """Returns the `overlap` with both of its surveys filtered."""
        pair = zip((overlap.a, overlap.b), overlap.runs, strict=True)
        runs = torch.stack([self.apply(k, traces) for k, traces in pair])
        return replace(overlap, runs=runs * (overlap.taper > 0))


def filtered(traces: Tensor, response: Array) -> Tensor:
    """Applies a short filter to (..., sample) `traces`, whose `response` is given up to Nyquist."""
    taps = np.fft.fftshift(np.fft.irfft(response))
    return convolve(traces, (taps * tukey(len(taps), 0.4, sym=False))[:0:-1].tolist(), -1)


def hats(knots: Array, places: Array) -> Array:
    """Returns (knot, place) weights that interpolate from `knots` to `places`. Ends are held."""
    return np.stack([np.interp(places, knots, row) for row in np.eye(len(knots))])


def is_enough(overlap: Overlap, measured: Ratio) -> bool:
    """Returns whether an `overlap` is large enough, and its `measured` ratio sure enough."""
    shape = _parts(measured.logs, measured.power, overlap.windows.frequencies)[2]
    error = (measured.power * np.maximum(spread(shape), measured.variance)).sum()
    return math.prod(overlap.extent) >= _FEWEST_TRACES and error < _WORST_ERROR**2


def solved(
    overlaps: Sequence[Overlap],
    differences: Sequence[Array],
    weights: Sequence[Array],
    anchors: Array,
    step: float = _STEP,
    size: float = 1e3,
) -> Array:
    """Solves for each survey's `x`, as (replicate, survey, frequency), from their differences.

    Args:
        overlaps: The samples of each overlap.
        differences: For each overlap, the measured `x_a - x_b` as (replicate, frequency).
        weights: For each overlap, one over the variance at each frequency.
        anchors: For each survey, the one that it is measured from. An anchor's own `x` is zero.
        step: The change that is expected from one frequency to the next.
        size: How large `x` is expected to be.
    """
    count, (replicates, bins) = len(anchors), differences[0].shape
    slopes = sparse.diags([-1.0, 1.0], [0, 1], (bins - 1, bins)) / step
    held = np.where(anchors == np.arange(count), 1e12, size**-2)
    normal = sparse.kron(sparse.eye(count), slopes.T @ slopes) + sparse.diags(held.repeat(bins))
    right = np.zeros((count, bins, replicates), complex)
    for overlap, difference, weight in zip(overlaps, differences, weights, strict=True):
        signs = np.zeros(count)
        signs[[overlap.a, overlap.b]] = 1, -1
        normal = normal + sparse.kron(
            sparse.csr_array(np.outer(signs, signs)), sparse.diags(weight)
        )
        right += signs[:, None, None] * (weight * difference).T
    solution = splu(sparse.csc_array(normal, dtype=complex)).solve(right.reshape(-1, replicates))
    return np.asarray(solution.T.reshape(replicates, count, bins) * (held < 1e12)[:, None])


def design(
    overlaps: Sequence[Overlap], anchors: Array, noise_length: float
) -> tuple[Filters, Array]:
    """Designs the filters that give each survey its anchor's wavelet, at unit gain.

    Args:
        overlaps: The samples of each overlap.
        anchors: For each survey, the one whose wavelet it is to have.
        noise_length: The noise's correlation length, in traces.

    Returns:
        The filters, and (survey, frequency) flags where a cut was held at `DEEPEST_CUT_DB`.
    """
    windows, count = overlaps[0].windows, len(anchors)
    frequencies, knots = windows.frequencies, _knots(overlaps, windows)
    steady = np.zeros((1, count, 1, len(frequencies)), complex)
    # A window blurs a steep spectrum. Measuring again, on filtered traces, mends that.
    for _ in range(_ROUNDS):
        steady, ratios = _round(overlaps, anchors, noise_length, steady[0], knots[:1])
    power, shares, least = _by_survey(overlaps, ratios, count)
    _, delay, shape = _parts(steady, power, frequencies)
    has_shape = _is_clear(shape, power, least / 2)
    # A delay alone, or one that changes with time, is left to the local shifts.
    logs = has_shape * (shape[0] + delay[0] * _is_clear(delay, power, 0, 0))
    logs = logs.repeat(len(knots), axis=1)

    if len(knots) > 1:
        varying = steady.repeat(len(knots), axis=2)
        for _ in range(2):
            varying, _ = _round(overlaps, anchors, noise_length, varying[0], knots, steady[0])
        gain, _, shape = _parts(varying - steady, power, frequencies)
        logs += shape[0] * _is_clear(shape, power, least * len(knots) / 2)
        # A shadow that spans several blocks of an overlap looks like a gain, so more is asked.
        gain -= gain.mean(axis=2, keepdims=True)
        logs += gain[0] * _is_clear(gain, power, 6 * spread(gain))

    # A band is raised only as far as it is signal. One that the reference lacks is not lost.
    amplitude, deepest = np.exp(-logs.real.clip(-_LARGEST_LOG)), 10 ** (-DEEPEST_CUT_DB / 20)
    limited = np.maximum(amplitude * shares, amplitude.clip(deepest, 1))
    held = ((amplitude < deepest) & (shares > 0.5)).any(axis=1)
    return Filters(limited * np.exp(-1j * logs.imag), knots), held


def _knots(overlaps: Sequence[Overlap], windows: TimeWindows) -> Array:
    centres = windows.starts + windows.length // 2
    live = sum(overlap.taper[..., centres].mean(dim=(0, 1)).numpy() for overlap in overlaps)
    used = centres[live >= 0.3 * np.max(live)]
    zones = min(max(round(len(used) / _WINDOWS_OF_A_ZONE), 1 + (len(used) > 2)), _MOST_ZONES)
    return np.linspace(used[0], used[-1], zones)


def _round(
    overlaps: Sequence[Overlap],
    anchors: Array,
    noise_length: float,
    logs: Array,
    knots: Array,
    steady: Array | None = None,
) -> tuple[Array, list[Ratio]]:
    """Better `logs`, with the replicates as a first axis. They stay near `steady`, if given."""
    windows = overlaps[0].windows
    logs = logs.real.clip(-2 * _LARGEST_LOG, 2 * _LARGEST_LOG) + 1j * logs.imag
    filters, zones = (
        Filters(np.exp(-logs), knots),
        hats(knots, windows.starts + windows.length // 2),
    )
    ratios = [filters.on(overlap).ratio(noise_length, zones) for overlap in overlaps]
    start = np.zeros_like(logs) if steady is None else steady
    priors, so_far, result = () if steady is None else (_ZONE_STEP, _ZONE_SIZE), logs - start, []
    for z in range(len(knots)):
        pairs = zip(overlaps, ratios, strict=True)
        differences = [r.logs[:, z] + so_far[o.a, z] - so_far[o.b, z] for o, r in pairs]
        result.append(
            solved(overlaps, differences, [r.weight[z] for r in ratios], anchors, *priors)
        )
    return start + np.stack(result, axis=2), ratios


def _by_survey(overlaps: Sequence[Overlap], ratios: Sequence[Ratio], count: int) -> Array:
    """Each (survey, 1, frequency): its shared power, its share of signal, its least variance."""
    power, shares, weight = np.zeros((3, count, *ratios[0].power.shape))
    for overlap, measured in zip(overlaps, ratios, strict=True):
        pair = [overlap.a, overlap.b]
        power[pair] += measured.power
        weight[pair] += 1 / measured.variance
        shares[pair] = np.maximum(shares[pair], measured.shares)
    power /= power.sum(axis=-1, keepdims=True) + 1e-30
    return np.stack([power, shares, 1 / (weight + 1e-3)])


def _parts(logs: Array, power: Array, frequencies: Array) -> tuple[Array, Array, Array]:
    """The gain and the delay that fit `logs` best, and the shape that is left."""
    gain = (power * logs.real).sum(axis=-1, keepdims=True) + 0 * logs
    slope = (power * frequencies * logs.imag).sum(axis=-1, keepdims=True)
    delay = 1j * frequencies * slope / ((power * frequencies**2).sum(-1, keepdims=True) + 1e-30)
    return gain, delay, logs - gain - delay


def _is_clear(part: Array, power: Array, least: Array | float, matters: float = _LEAST) -> Array:
    """(survey, 1, 1): whether `part` is larger than what `matters`, and than chance, whose
    variance is at `least` that."""
    size, error = (
        (power * squares).sum(axis=-1, keepdims=True).mean(axis=-2, keepdims=True)
        for squares in (np.abs(part[0]) ** 2, np.maximum(spread(part), least))
    )
    return np.asarray(size > np.maximum(_SIGMAS**2 * error, matters**2))
