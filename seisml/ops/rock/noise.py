"""The noise of a time-lapse pair: a part that follows time and place, and one that follows signal.

No survey repeats its amplitudes and times exactly, so a bright reflector always leaves a
difference. Powers are on the working scale, and delays in samples.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from seisml.ops.change import NOISE_FLOOR, Powers, beyond_chance, noise_levels
from seisml.ops.nodes import TINY

_MOST_GROWTH = 25.0
"""The largest rise of the noise's power over that in the design window, beyond any rise of the
signal's: five times in amplitude. More is taken for a thick change that fills the survey."""
_ORDINARY, _BRIGHT = 2.0, 3.0
"""The noise that follows the signal is part of the rest up to so many times the signal's usual
power. It is measured from the second number, where it stands out."""
_TRIMMED = 0.98
"""Those measures are capped at this quantile, so that a small real change cannot decide."""
_ONE_EVENT = 4.0
"""Other noise spreads its power over about so many independent values in a local window. An error
of gain or timing puts it all into one, of the very shape of a change, so it counts that much more.
"""
_WIDER = 4.0
"""A smooth change is found from about 1.7 times the noise, and such an error, which is as smooth,
should pass for one only beyond 3.5 of its deviations. This is the square of that ratio."""
_TYPICAL = 1.25
"""The mean of a local power over its median, for about 8 independent samples."""


@dataclass(frozen=True)
class NoiseModel:
    """The power of a pair's difference where nothing has changed.

    Args:
        by_time: (node,), that power beside a signal of the usual strength.
        signal: (node,), the usual power of the signal.
        share: What is added for each unit of the signal's power above an ordinary one.
    """

    by_time: Tensor
    signal: Tensor
    share: float

    def variance(self, signal: Tensor, level: Tensor | float = 1.0) -> Tensor:
        """Returns the noise's power as (..., node).

        Args:
            signal: (..., node), the local power of the signal.
            level: (..., 1), each trace's noise RMS over the usual one.
        """
        return level**2 * self.by_time + self.share * (signal - _ORDINARY * self.signal).clamp_(
            min=0
        )

    def error(self, variance: Tensor, level: Tensor, values: Tensor) -> Tensor:
        """Returns the power of the error in a mean over a window, without the detection's margins.

        Args:
            variance: (..., node), as `variance` gives it.
            level: As for `variance`.
            values: (..., 1), the independent values in the window. An error of gain is one.
        """
        plain = level**2 * self.by_time
        return plain / values + (variance - plain).clamp(min=0) / (_ONE_EVENT * _WIDER)


def fit_noise(
    misfits: Tensor, signal: Tensor, live: Tensor, quiet: Tensor, is_filtered: bool = False
) -> NoiseModel:
    """Fits the noise model to a sample of traces.

    Errors of gain and timing are smooth sideways, so they survive the smoothing by which a change
    is found. They are weighed by how far they stand out of the other noise once both are smoothed.

    Args:
        misfits: (2, trace, node), the local power of the aligned difference, plain and smoothed.
        signal: (trace, node), that of the signal.
        live: (trace, node), true where both surveys have data.
        quiet: (trace, node), true in the design window.
        is_filtered: Whether a least-squares filter has been applied to the monitor.
    """
    powers = torch.cat([misfits + NOISE_FLOOR**2 * signal, signal[None]])
    levels = noise_levels([Powers(powers, live, period=2)], by_time=True)
    *noises, usual = (
        (level * _TYPICAL * _median((power / level)[quiet])).clamp(min=TINY)
        for power, level in zip(powers, levels, strict=True)
    )
    rows = quiet.any(dim=0)
    louder = (usual / _median(usual[rows])).clamp(min=1)
    in_window = _median(noises[0][rows])
    # Nothing is expected to change above the window's base either, where a seabed may lie.
    unchanged = quiet.flip(-1).cumsum(-1).flip(-1) > 0
    by_time = torch.where(unchanged.any(dim=0), noises[0], beyond_chance(noises[0], in_window))
    by_time = by_time.minimum(_MOST_GROWTH * in_window * louder)
    bright = live & unchanged & (signal > _BRIGHT * usual)
    # Such a filter is biased by about the share of noise in one survey, bright reflectors or not.
    share = _median((by_time / (2 * usual))[rows]) ** 2 * is_filtered
    if bright.any():
        excess = (powers[:2] / torch.stack(noises)[:, None] - 1) * by_time
        shares, weights = (excess / (signal - usual))[:, bright], (signal / usual)[bright].square()
        shares = shares.minimum(shares.quantile(_TRIMMED, dim=1, keepdim=True))
        share = share.maximum(_WIDER * (shares @ weights).max() / weights.sum())
    return NoiseModel(by_time, usual, float((_ONE_EVENT * share).clamp(0, 1)))


def _median(values: Tensor) -> Tensor:
    return values.median() if len(values) else values.new_ones(())
