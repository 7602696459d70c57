"""Step 1: the gain of each stack, after checking that the stacks show the same ground."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.ops.gain import power_gain
from seisml.ops.spectrum import dominant_period
from seisml.ops.tie.bulk import Link, bulk_tie, groups, shared_levels, solved_phases
from seisml.stages.run import Run
from seisml.stages.stacking.settings import StackingSettings
from seisml.stages.statistics import SurveyStatistics, working_scale

_FAR_OFF = 2.0
"""Illumination and noise explain RMS levels within this factor; units explain the rest."""
_FOR_NOISE = 1.5
"""Noise alone explains a factor of one over a stack's correlation. This is the margin on that."""
_UNRELATED, _OF_THE_BEST = 0.1, 0.25
"""Two stacks are related if they correlate above the first value, and above the second times the
best pair's. Unrelated data stay well below both. Chosen by hand."""
_REVERSED, _DOUBTFUL = math.radians(140), math.radians(100)
"""From the first phase against the others, a stack looks reversed, and from the second it gets a
warning. Another ghost and source can together give about 100 degrees."""
_BEYOND_CHANCE = 0.25
"""A stack is refused as reversed only from this correlation with another. Over all lags and phases,
chance gives small surveys of little but noise up to 0.15."""
_TURNED = math.radians(30)
"""From this phase, the stacks are rotated before they are aligned. The tie finds a smaller one
later, when shifts no longer blur it."""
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
        related: Whether each stack resembles another. The shifts of one that does not mean nothing.
        phases: Each stack's phase from their median, in radians, or 0 if it is small.
        traces: (stack, trace, sample), some of their traces after the gains, on the host.
    """

    gains: Tensor
    scale: float
    factors: list[float]
    period: float
    bulk_lags: list[int]
    related: list[bool]
    phases: np.ndarray
    traces: Tensor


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
    levels = np.sqrt(energy.sum(axis=1) / counts)
    depths = torch.from_numpy(run.survey.axis.values)
    balanced = (traces / torch.from_numpy(levels)[:, None, None]).float()
    period = float(dominant_period(balanced.flatten(0, 1)))
    links = _links(balanced, period)
    likeness = [
        max((e.correlation for e in links if k in (e.a, e.b)), default=0) for k in range(len(paths))
    ]
    links = [e for e in links if e.correlation > max(_UNRELATED, _OF_THE_BEST * max(likeness))]
    related = [any(k in (link.a, link.b) for link in links) for k in range(len(paths))]

    factors = _factors(run, paths, levels * shared_levels(balanced, period), likeness)
    links = [_after(link, factors) for link in links]
    _check_polarity(run, links, paths)
    run.warnings += [
        f"{path} hardly resembles any other input (correlation {correlation:.2f}). Check that it "
        "belongs to this survey, and its line numbers and start time."
        for path, correlation, is_related in zip(paths, likeness, related, strict=True)
        if not is_related
    ]

    energy *= np.square(factors)[:, None]
    gain = power_gain(depths, run.settings.gain.power, torch.from_numpy(energy.sum(axis=0)))
    scale = working_scale(energy.sum(), counts.sum())
    gains = (scale * torch.tensor(factors)[:, None] * gain).float()
    traces *= gains[:, None]
    period = float(dominant_period(traces.flatten(0, 1)))
    lags, phases = _lags(links, len(paths)), _clear_phases(links, traces.float(), period)
    gains = gains.to(run.engine.device)
    return Scaling(gains, scale, factors, period, lags, related, phases, traces.float())


def _factors(
    run: Run[StackingSettings], paths: list[Path], levels: np.ndarray, likeness: list[float]
) -> list[float]:
    """Only other units are mended here. The tie finds the smaller gains, once it can see them."""
    given = run.settings.gain.factors
    if given is not None:
        if len(given) != len(paths):
            raise InputError(f"gain.factors needs {len(paths)} values, one for each azimuth.")
        return list(given)
    # The level of a real stack near the middle. Of two, the louder, since stacks are mostly dimmed.
    usual, factors = np.sort(levels)[len(levels) // 2], []
    for path, level, correlation in zip(paths, levels, likeness, strict=True):
        allowed = max(_FAR_OFF, _FOR_NOISE / correlation if correlation > _UNRELATED else 0)
        far_off = not 1 / allowed <= level / usual <= allowed
        factors.append(float(np.float32(usual / level)) if far_off else 1.0)
        if far_off:
            run.warnings.append(
                f"{path.name} has {level / usual:.3g} times the amplitude of the others, and was "
                "scaled to theirs. Set gain.factors to choose the scales yourself."
            )
    return factors


def _after(link: Link, factors: list[float]) -> Link:
    """A negative factor turns the phase by half a turn."""
    turn = math.pi * (factors[link.a] * factors[link.b] < 0)
    return replace(link, phase=math.remainder(link.phase + turn, math.tau))


def _check_polarity(run: Run[StackingSettings], links: list[Link], paths: list[Path]) -> None:
    """Reversed polarity is refused, since only the user can say which one is right."""
    turns = np.zeros(len(paths), complex)
    for link in links:
        turns[[link.a, link.b]] += np.exp([1j * link.phase, -1j * link.phase])
    # Of a reversed stack's partners, each is opposed to that one alone.
    opposed = np.round(-turns.real, 3) + 1e3 * (np.abs(np.angle(turns)) > _DOUBTFUL)
    worst = len(paths) - 1 - int(np.argmax(opposed[::-1]))
    phase, given = abs(np.angle(turns[worst])), run.settings.gain.factors
    flipped = [-f if k == worst else f for k, f in enumerate(given or [1] * len(paths))]
    remedy = f"To flip it, set gain.factors=[{','.join(f'{f:g}' for f in flipped)}]"
    likeness = max((link.correlation for link in links if worst in (link.a, link.b)), default=0)
    if phase > _REVERSED and likeness > _BEYOND_CHANCE and given is None:
        raise InputError(
            f"{paths[worst]}: its polarity looks reversed against the other inputs. {remedy}; with "
            "1 in place of -1 the run goes on."
        )
    if phase > _DOUBTFUL:
        run.warnings.append(
            f"{paths[worst]}: its phase is {math.degrees(phase):.0f}° from that of the other "
            f"inputs, so its polarity may be reversed. {remedy}."
        )


def _links(traces: Tensor, period: float) -> list[Link]:
    return [
        Link(a, b, np.zeros((1, 2)), *bulk_tie(traces[[a, b]], period, _CHECKED_PERIODS * period))
        for a, b in itertools.combinations(range(len(traces)), 2)
    ]


def _lags(links: list[Link], count: int) -> list[int]:
    behind = [
        [e.shift if e.a == k else -e.shift for e in links if k in (e.a, e.b)] for k in range(count)
    ]
    return [round(float(np.median(each))) if each else 0 for each in behind]


def _clear_phases(links: list[Link], traces: Tensor, period: float) -> np.ndarray:
    """Shifts that are not yet removed can look like a phase, but not at all times alike."""
    labels = groups(links, len(traces))

    def centred(some: list[Link]) -> np.ndarray:
        phases = solved_phases(some, labels)
        return np.asarray(phases - np.median(phases))

    phases = centred(links)
    largest = np.abs(phases).argmax()
    if _TURNED < abs(phases[largest]) <= _DOUBTFUL:
        times = traces.any(dim=1).all(dim=0).nonzero()[:, 0].tensor_split(3)
        thirds = (centred(_links(traces[..., some], period)) for some in times if len(some))
        return phases * all(third[largest] / phases[largest] > 0.5 for third in thirds)
    return phases * (abs(phases[largest]) > _TURNED)
