"""Amplitude correction with depth."""

from torch import Tensor


def power_gain(depths: Tensor, power: float, energy: Tensor) -> Tensor:
    """Returns the gain `depth ** power / c` of each sample, with `c` such that the RMS is kept.

    Args:
        depths: (sample,) times or depths. Those at or above the datum count as one interval deep.
        power: The exponent. 0 gives no gain.
        energy: (sample,) squared amplitudes, summed over the survey.
    """
    gain = (depths.clamp(min=depths[1] - depths[0]) / depths.abs().max()) ** power
    return gain * (energy.sum() / (energy * gain**2).sum()).sqrt()
