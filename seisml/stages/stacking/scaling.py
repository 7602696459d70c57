"""Step 1: the gain of each stack, after checking that the stacks show the same ground."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.ops.gain import power_gain
from seisml.ops.spectrum import dominant_period, mean_correlation
from seisml.stages.run import Run
from seisml.stages.stacking.settings import StackingSettings
from seisml.stages.statistics import SurveyStatistics, working_scale

_FAR_OFF = 2.0
"""Illumination and noise explain RMS levels within this factor; units explain the rest."""
_UNRELATED, _OF_THE_BEST = 0.1, 0.25
"""Two stacks are related if they correlate above the first value, and above the second times the
best pair's. Unrelated data stay well below both. Chosen by hand."""
_REVERSED = 1.2
"""A pair looks reversed if the trough of its correlation is this many times its peak. A phase of 90
degrees gives 1, and a reversed Ricker wavelet 1.6."""
_CHECKED_PERIODS = 6
"""The periods each way over which a bulk lag is looked for, to warn of it."""


@dataclass(frozen=True)
class Scaling:
    """The gains of the inputs, and what was measured to find them.

    Args:
        gains: (stack, sample), the whole factor, which includes `scale`.
        scale: The working scale, which the outputs lose again.
        factors: Each stack's own factor.
        period: The dominant period, in samples.
        bulk_lags: Each stack's usual lag behind the others, in samples.
        related: Whether each stack resembles another.
    """

    gains: Tensor
    scale: float
    factors: list[float]
    period: float
    bulk_lags: list[int]
    related: list[bool]


def find_scaling(
    run: Run[StackingSettings], layer_statistics: Sequence[SurveyStatistics]
) -> Scaling:
    """Finds one gain for all offsets, so that their relative amplitudes survive.

    Args:
        run: The run, which gives the settings and the engine.
        layer_statistics: The energy and the live samples of each layer.
    """
    paths = [plane.volume.path for plane in layer_statistics[0].planes]
    energy = np.sum([statistics.energy for statistics in layer_statistics], axis=0)
    counts = np.sum([statistics.live_samples for statistics in layer_statistics], axis=0)
    traces = max(layer_statistics, key=lambda statistics: statistics.live_samples.sum()).sample()
    factors = _factors(run, [path.name for path in paths], np.sqrt(energy.sum(axis=1) / counts))

    energy *= np.square(factors)[:, None]
    depths = torch.from_numpy(run.survey.axis.values)
    gain = power_gain(depths, run.settings.gain.power, torch.from_numpy(energy.sum(axis=0)))
    scale = working_scale(energy.sum(), counts.sum())
    gains = (scale * torch.tensor(factors)[:, None] * gain).float()
    traces *= gains[:, None]
    period = float(dominant_period(traces.flatten(0, 1)))
    lags, related = _compare(
        run, traces, math.ceil(_CHECKED_PERIODS * period), list(map(str, paths))
    )
    return Scaling(gains.to(run.engine.device), scale, factors, period, lags, related)


def _factors(run: Run[StackingSettings], names: list[str], levels: np.ndarray) -> list[float]:
    given = run.settings.gain.factors
    if given is not None:
        if len(given) != len(names):
            raise InputError(f"gain.factors needs {len(names)} values, one for each azimuth.")
        return list(given)
    # The level of a real stack, near the middle; the first one's if it is as near as any.
    distance = np.abs(np.log(levels[:, None] / levels)).sum(axis=1)
    usual, factors = levels[np.argmin(np.round(distance, 6))], []
    for name, level in zip(names, levels, strict=True):
        far_off = not 1 / _FAR_OFF <= level / usual <= _FAR_OFF
        factors.append(float(np.float32(usual / level)) if far_off else 1.0)
        if far_off:
            run.warnings.append(
                f"{name} has {level / usual:.3g} times the RMS amplitude of the others, and was "
                "scaled to theirs. Set gain.factors to choose the scales yourself."
            )
    return factors


def _compare(
    run: Run[StackingSettings], traces: Tensor, max_lag: int, names: list[str]
) -> tuple[list[int], list[bool]]:
    """Each stack's usual lag behind the others, in samples, and whether it resembles any.

    Reversed polarity is refused, since alignment would hide it as a shift of half a period.
    """
    count = len(traces)
    peak, trough, lag = np.zeros((3, count, count))
    for a, b in itertools.combinations(range(count), 2):
        curve = mean_correlation(traces[a], traces[b], max_lag)
        peak[a, b] = peak[b, a] = curve.max()
        trough[a, b] = trough[b, a] = -curve.min()
        lag[a, b], lag[b, a] = curve.argmax() - max_lag, max_lag - curve.argmax()
    likeness = np.maximum(peak, trough)
    related = likeness > max(_UNRELATED, _OF_THE_BEST * likeness.max())
    opposed = ((trough > _REVERSED * peak) & related).sum(axis=1)
    worst = count - 1 - int(np.argmax(opposed[::-1]))
    if opposed[worst] and 2 * opposed[worst] >= related[worst].sum():
        given = run.settings.gain.factors
        flipped = [-f if k == worst else f for k, f in enumerate(given or [1] * count)]
        message = (
            f"{names[worst]}: its polarity looks reversed against the other inputs. To flip it, "
            f"set gain.factors=[{','.join(f'{f:g}' for f in flipped)}]; with 1 in place of -1 it "
            "stays as it is."
        )
        if given is None:
            raise InputError(message)
        run.warnings.append(message)
    run.warnings += [
        f"{names[k]} hardly resembles any other input (correlation {peak[k].max():.2f}). Check "
        "that it belongs to this survey, and its line numbers and start time."
        for k in np.flatnonzero(~related.any(axis=1))
    ]
    lags = [int(np.median(r[ok])) if ok.any() else 0 for r, ok in zip(lag, related, strict=True)]
    return lags, [bool(row.any()) for row in related]
