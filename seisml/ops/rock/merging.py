"""Joins what the inversion and the change estimator have found.

The inversion knows the physics and all dates, but only where a change stands out. The estimator
knows the survey's noise, and sees weak changes of any kind. Each field is (inline, crossline,
sample), and reflections are in units of the noise.
"""

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.ops.nodes import local_sum, ratio
from seisml.ops.rock.physics import delay_of

HALO = 4
"""The traces each way over which the inversion's amplitude is checked against the difference."""
_MOST_RESTORING = 1.5
"""The largest factor by which that check may raise a change that the priors have dimmed."""
_TRUST, _FAINT = 0.75, 0.1
"""The inversion's weight in the estimate, and the power at which it has half of that. Their errors
differ, so the mean is better than either."""
_PLAIN = 20.0
"""At this power it has half its weight again. The noise is then less than the wavelet's error."""
_MISSED = 0.4
"""It has less weight again where it finds under this share of the power that the estimator does."""
_DOUBTFUL = 0.35
"""Below this probability the estimator's change fades out, since it is then mostly noise."""
_CAST_ERRORS = 1.0, 2.0
"""Rock has changed, from perhaps to surely, if it casts so many times the least delay that
shows, within two periods. That is at least three to six errors of such a step."""
_SHADOW = 0.5
"""It must also cast this share of the delay from above. Under gas the image is distorted, and that
passes for small steps."""


def checked(inverted: Tensor, difference: Tensor, period: float) -> tuple[Tensor, Tensor]:
    """Returns the inverted reflections as high as the data show them, and their weight.

    The halo is `HALO`.

    Args:
        inverted: The inversion's change of the reflections.
        difference: The aligned difference.
        period: The dominant period, in samples.
    """
    fields = torch.stack([inverted * difference, inverted.square(), torch.ones_like(inverted)])
    shared, alone, count = local_sum(fields, HALO, round(1.5 * period))
    restored = inverted * ratio(shared, alone).clamp_(0, _MOST_RESTORING)
    power = alone / count
    return restored, _TRUST * power / (power + _FAINT) / (1 + (power / _PLAIN) ** 2)


def blended(estimated: Tensor, inverted: Tensor, trust: Tensor, period: float) -> Tensor:
    """Returns the weighted mean of the two changes. An inversion that misses one does not dim it.

    Args:
        estimated: The estimator's change.
        inverted: The inversion's, from `checked`.
        trust: Its weight, likewise.
        period: The dominant period, in samples.
    """
    ours, theirs = local_sum(torch.stack([inverted, estimated]).square_(), 0, round(period))
    return torch.lerp(estimated, inverted, trust * ratio(ours, _MISSED * theirs).clamp_(max=1))


def without_doubtful(estimated: Tensor, probability: Tensor) -> Tensor:
    """Fades an `estimated` change out where its `probability` is low."""
    return estimated * (probability / _DOUBTFUL).clamp_(max=1)


def probability_by_delay(velocity: Tensor, error: float, period: float) -> Tensor:
    """Returns how surely the rock has changed, by the delay that it casts.

    That finds what reflections do not show: a weak change, and the inside of a thick one.

    Args:
        velocity: The inverted relative change.
        error: The least delay that shows a change, in samples.
        period: The dominant period, in samples.
    """
    reach = round(2 * period)
    cast, size, power = local_sum(torch.stack([velocity, velocity.abs(), velocity**2]), 0, reach)
    low, high = _CAST_ERRORS
    above = functional.pad(delay_of(velocity).abs_(), (reach, 0))[..., :-reach]
    is_sure = ((cast.abs_() / (_SHADOW * above).clamp_(min=error) - low) / (high - low)).clamp_(
        0, 1
    )
    # Of the samples near such a step, those have changed that have a fair part in it.
    return is_sure * ratio(2 * velocity.abs() * size, power).clamp_(max=1)
