"""Filters that give every image one wavelet, solved over all overlaps at once.

With `x_k(f)` the complex logarithm of an image's wavelet over the common one, an overlap measures
`x_a - x_b`. Least squares, with a penalty on change from one frequency to the next, fits them all.
An image is filtered only by those parts of the solution that stand clear of their errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.kernels.tables import table
from seisml.ops.tie.overlaps import Array, Overlap, Ratio, TimeWindows, ratios, smooth, spread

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
LEAST_LOG = 0.05
"""The least RMS of a part's logarithm that matters. It leaves a mismatch 26 dB below the signal."""


@dataclass(frozen=True)
class Filters:
    """A filter for each image, which may change with time.

    Args:
        responses: (image, zone, frequency), from zero to the Nyquist frequency.
        knots: The centre of each zone, in samples. Between them the filtered traces are blended
            linearly.
    """

    responses: Array
    knots: Array

    @classmethod
    def none(cls, images: int) -> "Filters":
        """Returns filters that leave so many `images` as they are."""
        return cls(np.ones((images, 1, 1), complex), np.zeros(1))

    def then(self, other: "Filters") -> "Filters":
        """Returns these filters followed by the `other` ones, designed on the same windows."""
        if min(len(self.knots), len(other.knots)) > 1:
            moved = np.einsum("zk,izf->ikf", hats(other.knots, self.knots), other.responses)
            return Filters(self.responses * moved, self.knots)
        return Filters(self.responses * other.responses, max(self.knots, other.knots, key=len))

    def changes(self, image: int) -> bool:
        """Returns whether the filter of this `image` does anything."""
        return bool(np.any(self.responses[image] != 1))

    @property
    def change_any(self) -> bool:
        """Whether the filter of any image does anything."""
        return bool(np.any(self.responses != 1))

    def varies(self, image: int) -> bool:
        """Returns whether the filter of this `image` changes with time."""
        return bool(np.any(self.responses[image] != self.responses[image, 0]))

    def apply(self, image: int, traces: Tensor, first: int = 0) -> Tensor:
        """Filters (..., sample) `traces` of this `image`, which start at the sample `first`."""
        responses = self.responses[image]
        if not self.varies(image):
            return filtered(traces, responses[0]) if self.changes(image) else traces
        shares = table(hats(self.knots, first + np.arange(traces.shape[-1])), traces.device)
        result = torch.zeros_like(traces)
        for response, share in zip(responses, shares, strict=True):
            result.addcmul_(filtered(traces, response), share)
        return result

    def on(self, overlap: Overlap) -> Overlap:
        """Returns the `overlap` with both of its images filtered."""
        if not (self.changes(overlap.a) or self.changes(overlap.b)):
            return overlap
        pair = zip((overlap.a, overlap.b), overlap.runs, strict=True)
        runs = torch.stack([self.apply(k, traces) for k, traces in pair])
        return replace(overlap, runs=runs * (overlap.taper > 0))


def filtered(traces: Tensor, response: Array) -> Tensor:
    """Applies a short filter to (..., sample) `traces`, whose `response` is given up to Nyquist."""
    from scipy.signal.windows import tukey  # slow to import, and most stacks need no filter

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
    anchors: Array | None,
    step: float = _STEP,
    size: float = 1e3,
) -> Array:
    """Solves for each image's `x`, as (replicate, image, frequency), from their differences.

    Args:
        overlaps: The samples of each overlap.
        differences: For each overlap, the measured `x_a - x_b` as (replicate, frequency).
        weights: For each overlap, one over the variance at each frequency.
        anchors: For each image, the one that it is measured from. An anchor's own `x` is zero.
            With None, the mean `x` is.
        step: The change that is expected from one frequency to the next.
        size: How large `x` is expected to be.
    """
    count, (replicates, bins) = overlaps[0].images, differences[0].shape
    slopes = sparse.diags([-1.0, 1.0], [0, 1], (bins - 1, bins)) / step
    held = np.where(np.arange(count) == anchors, 1e12, size**-2)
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
    overlaps: Sequence[Overlap],
    anchors: Array | None,
    noise_length: float,
    is_cautious: bool = True,
) -> tuple[Filters, Array]:
    """Designs the filters that give the images one wavelet, at unit gain.

    Args:
        overlaps: The samples of each overlap.
        anchors: For each image, the one whose wavelet it is to have. With None there is no
            reference, and the common wavelet has each band that any of them has.
        noise_length: The noise's correlation length, in traces.
        is_cautious: With false, the error is the jackknife's alone, however few the independent
            samples are. That is for a caller that tries the filters on held-out data.

    Returns:
        The filters, and (image, frequency) flags where a cut was held at `DEEPEST_CUT_DB`.
    """
    windows, count = overlaps[0].windows, overlaps[0].images
    frequencies, knots = windows.frequencies, _knots(overlaps, windows)
    steady = np.zeros((1, count, 1, len(frequencies)), complex)

    def stand_out(part: Array, least: Array) -> Array:
        """Without a reference, what sets one image apart moves the common wavelet for all."""
        found = is_clear(part, power, least)
        return found | found.any() if anchors is None else found

    # A window blurs a steep spectrum. Measuring again, on filtered traces, mends that.
    for _ in range(_ROUNDS):
        logs, measured = _round(overlaps, anchors, noise_length, steady[0], knots[:1])
        power, shares, least = _by_image(overlaps, measured, count)
        _, delay, shape = _parts(logs, power, frequencies)
        has_shape = stand_out(shape, least / 2 * is_cautious)
        if not has_shape.any() and not steady.any():
            break
        steady = logs
    # A delay alone, or one that changes with time, is left to the local shifts.
    logs = has_shape * (_shrunk(shape) + delay[0] * is_clear(delay, power, 0, 0))
    logs = logs.repeat(len(knots), axis=1)

    if len(knots) > 1:
        varying = steady.repeat(len(knots), axis=2)
        for _ in range(2):
            varying, _ = _round(overlaps, anchors, noise_length, varying[0], knots, steady[0])
            shape = _parts(varying - steady, power, frequencies)[2]
            changes = stand_out(shape, least * len(knots) / 4)
            if not (steady.any() or changes.any()):  # images that agree cost no second look
                break
        logs += _shrunk(shape) * changes
    if anchors is None:
        logs -= _common(logs)

    # A band is raised only as far as it is signal. One that the reference lacks is not lost.
    amplitude, deepest = np.exp(-logs.real.clip(-_LARGEST_LOG)), 10 ** (-DEEPEST_CUT_DB / 20)
    limited = np.maximum(amplitude * shares, amplitude.clip(deepest, 1))
    held = ((amplitude < deepest) & (shares > 0.5)).any(axis=1)
    return Filters(limited * np.exp(-1j * logs.imag), knots), held


def _shrunk(part: Array) -> Array:
    """At each frequency, as much of a part as exceeds its error there."""
    error, size = (smooth(v, 3) for v in (spread(part), np.abs(part[0]) ** 2))
    return np.asarray(part[0] * (1 - error / (size + 1e-30)).clip(0))


def _common(logs: Array) -> Array:
    """The median wavelet, so that one odd image does not set it, raised to their RMS where most of
    them lack a band. Of only two, the stronger counts."""
    rms = 0.5 * np.log(np.exp(2 * logs.real).mean(axis=0))
    middle = np.median(logs.real, axis=0) if len(logs) > 2 else logs.real.max(axis=0)
    return np.asarray(np.maximum(middle, rms) + 1j * np.median(logs.imag, axis=0))


def _knots(overlaps: Sequence[Overlap], windows: TimeWindows) -> Array:
    centres = windows.centres
    live = sum(overlap.taper[..., centres].mean(dim=(0, 1)).numpy() for overlap in overlaps)
    used = centres[live >= 0.3 * np.max(live)]
    zones = min(max(round(len(used) / _WINDOWS_OF_A_ZONE), 1 + (len(used) > 2)), _MOST_ZONES)
    return np.linspace(used[0], used[-1], zones)


def _round(
    overlaps: Sequence[Overlap],
    anchors: Array | None,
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
        hats(knots, windows.centres),
    )
    measured = ratios([*map(filters.on, overlaps)], noise_length, zones)
    start = np.zeros_like(logs) if steady is None else steady
    priors, so_far, result = () if steady is None else (_ZONE_STEP, _ZONE_SIZE), logs - start, []
    for z in range(len(knots)):
        pairs = zip(overlaps, measured, strict=True)
        differences = [r.logs[:, z] + so_far[o.a, z] - so_far[o.b, z] for o, r in pairs]
        result.append(
            solved(overlaps, differences, [r.weight[z] for r in measured], anchors, *priors)
        )
    return start + np.stack(result, axis=2), measured


def _by_image(overlaps: Sequence[Overlap], each: Sequence[Ratio], count: int) -> Array:
    """Each (image, 1, frequency): its shared power, its share of signal, its least variance."""
    power, shares, weight = np.zeros((3, count, *each[0].power.shape))
    for overlap, measured in zip(overlaps, each, strict=True):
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


def is_clear(part: Array, power: Array, least: Array | float, matters: float = LEAST_LOG) -> Array:
    """Returns (image, 1, 1) flags of whether a part of a correction stands clear of its error.

    Args:
        part: (replicate, image, zone, n), a logarithm from all blocks and with each left out.
        power: (image, 1, n), how much each of its values counts. It sums to one.
        least: The least variance that is believed.
        matters: The least RMS that is worth correcting.
    """
    size, error = (
        (power * squares).sum(axis=-1, keepdims=True).mean(axis=-2, keepdims=True)
        for squares in (np.abs(part[0]) ** 2, np.maximum(spread(part), least))
    )
    return np.asarray(size > np.maximum(_SIGMAS**2 * error, matters**2))
