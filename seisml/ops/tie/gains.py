"""The gain of each image: one factor, and a smooth curve in time.

Both come from the ratios of `overlaps`, which use shared live samples only, allow for the noise of
each image, and give a loud window no more say than a quiet one.
"""

from collections.abc import Sequence

import numpy as np

from seisml.ops.tie import bulk
from seisml.ops.tie.overlaps import Array, Overlap, Ratio, ratios, spread
from seisml.ops.tie.reflectors import amplitude_ratio, time_blocks
from seisml.ops.tie.wavelets import LEAST_LOG, is_clear, solved

_STEP = 0.2
"""The change of a gain's logarithm that is expected from one window to the next: 2 dB in five
periods. Chosen by hand, and a well measured curve follows far steeper ones."""
_ALIKE = 3
"""The neighbouring frequencies that hold one independent value, since spectra are smoothed."""
_LEAST_VARIANCE = 1e-4
"""No gain is believed to better than 1%, so that one clean window cannot decide."""
_SHADOWS = 3
"""The factor on the jackknife's variance of a curve. A shadow looks like a gain, and spans about so
many of the jackknife's blocks."""
_ROUNDS = 3
"""The most times that a curve is measured, each on traces gained by the last. A window flattens a
steep one."""


def bulk_gains(overlaps: Sequence[Overlap], anchors: Array | None, noise_length: float) -> Array:
    """Returns the factor that brings each image's signal to its anchor's level.

    Args:
        overlaps: The samples of each overlap.
        anchors: For each image, the one that it is measured from, or None for their median.
        noise_length: The noise's correlation length, in traces.
    """
    equations = []
    for overlap, ratio in zip(overlaps, ratios(overlaps, noise_length), strict=True):
        (value,), (weight,) = _level(ratio)[0], _weight(ratio)
        value += _missed_by_continuity(overlap, ratio) if weight else 0
        equations.append((overlap.a, overlap.b, float(value), float(weight)))
    return np.exp(-bulk.solved(equations, overlaps[0].images, anchors))


def gain_curves(
    overlaps: Sequence[Overlap],
    anchors: Array | None,
    noise_length: float,
    is_cautious: bool = True,
) -> Array:
    """Returns the (image, sample) factors that remove how each image's gain changes with time.

    They are 1 on average. A trend, and what is left beside it, are each removed only if they stand
    clear of their errors. Where no samples are shared, the nearest known gain is held.

    Args:
        overlaps: The samples of each overlap.
        anchors: For each image, the one that it is measured from, or None for their median.
        noise_length: The noise's correlation length, in traces.
        is_cautious: With false, all is removed, for a caller that tries it on held-out data.
    """
    windows = overlaps[0].windows
    curves = np.ones((overlaps[0].images, windows.nodes.samples))
    removed = np.full((2, len(curves), 1, 1), not is_cautious)
    for _ in range(_ROUNDS if len(windows.starts) > 1 else 0):
        gained = [overlap.scaled(curves) for overlap in overlaps]
        measured = ratios(gained, noise_length, np.eye(len(windows.starts)))
        logs, known, variance = _by_window(gained, measured, [*map(_level, measured)], anchors)
        parts = np.stack(_trend_and_rest(logs, known))
        removed |= [
            is_clear(part, known, np.maximum(_SHADOWS * spread(part), variance)) for part in parts
        ]
        if anchors is None:  # curves that cancel in the mean must all go, or else none
            removed |= removed.any(axis=1, keepdims=True)
        if not removed.any():
            break
        curves *= np.exp([-windows.at_samples(log) for (log,) in (parts[:, 0] * removed).sum(0)])
    return curves


def levels_differ(overlaps: Sequence[Overlap], noise_length: float) -> bool:
    """Returns whether the images' levels differ by more than their noise could explain.

    However the noise is split between two images, and whatever of it they share, the ratio of their
    signals lies between the two regressions of one on the other.

    Args:
        overlaps: The samples of each overlap.
        noise_length: The noise's correlation length, in traces.
    """
    measured = ratios(overlaps, noise_length, np.eye(len(overlaps[0].windows.starts)))
    least = []
    for ratio in measured:
        level, bound = _level(ratio) - _mean(ratio, ratio.lean), _mean(ratio, ratio.bound[0])
        least.append(level - level.clip(-bound, bound))
    logs, known, variance = _by_window(overlaps, measured, least, None)
    return bool(is_clear(logs, known, variance, LEAST_LOG / 2).any())


def _missed_by_continuity(overlap: Overlap, ratio: Ratio) -> float:
    """Migrated noise is as continuous as the signal, so two images alone cannot place it that way.

    Their reflectors can. That counts as far as it differs by over two standard errors.
    """
    (level,), (lean,), (bound,) = (
        _mean(ratio, v[0]) for v in (ratio.logs.real, ratio.lean, ratio.bound)
    )
    found = amplitude_ratio(time_blocks(overlap.runs, overlap.windows.nodes)) - level
    if not np.isfinite(found).all() or abs(found[0] + lean) > 2 * bound:
        return 0.0
    more = found[0] * max(1 - 4 * spread(found) / (found[0] ** 2 + 1e-30), 0)
    return float(np.clip(lean + more, -bound, bound) - lean)


def _says(ratio: Ratio) -> Array:
    """How much each frequency counts, the same in every window. A few strong ones hold most of the
    power, and a few weak ones may be the most precise, so both have half of the say."""
    says = np.sqrt(ratio.power.sum(axis=0) * ratio.weight.sum(axis=0)) * (ratio.weight > 0)
    return np.asarray(says / (says.sum(axis=-1, keepdims=True) + 1e-300))


def _mean(ratio: Ratio, values: Array) -> Array:
    return np.asarray((_says(ratio) * values).sum(axis=-1))


def _level(ratio: Ratio) -> Array:
    return _mean(ratio, ratio.logs.real)


def _weight(ratio: Ratio) -> Array:
    """It is zero where the images share no signal."""
    variance = _ALIKE * _mean(ratio, _says(ratio) * ratio.variance)
    return np.asarray(ratio.weight.any(axis=-1) / (variance + _LEAST_VARIANCE))


def _by_window(
    overlaps: Sequence[Overlap],
    measured: Sequence[Ratio],
    levels: Sequence[Array],
    anchors: Array | None,
) -> tuple[Array, Array, Array]:
    """The logarithms as (replicate, image, 1, window), how much each window counts, and the least
    variance of their mean."""
    weights = [_weight(ratio) for ratio in measured]
    logs = solved(overlaps, levels, weights, anchors, _STEP).real
    known = np.zeros(logs.shape[1:])
    for overlap, weight in zip(overlaps, weights, strict=True):
        known[[overlap.a, overlap.b]] += weight
    variance = 1 / (known.sum(axis=1, keepdims=True) + 1e-30)
    if anchors is None and known.any():
        # One median of both would gain a trend where a steep curve crosses the others' levels.
        means = (known * variance * logs).sum(axis=-1, keepdims=True)
        for part in (means, logs - means):
            logs = logs - np.median(part[:, known.any(axis=1)], axis=1, keepdims=True)
    return logs[:, :, None], (known * variance)[:, None], variance[:, None]


def _trend_and_rest(logs: Array, known: Array) -> tuple[Array, Array]:
    def centred(values: Array) -> Array:
        return np.asarray(values - (known * values).sum(axis=-1, keepdims=True))

    number, is_known = np.arange(known.shape[-1]), known > 0
    first, last = is_known.argmax(axis=-1), number[-1] - is_known[..., ::-1].argmax(axis=-1)
    time, logs = centred(number.clip(first[..., None], last[..., None])), centred(logs)
    slope = (known * time * logs).sum(axis=-1) / ((known * time**2).sum(axis=-1) + 1e-30)
    return slope[..., None] * time, logs - slope[..., None] * time
