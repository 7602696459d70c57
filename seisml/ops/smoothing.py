"""Structure-oriented smoothing that stops at faults, and the semblance along the dips."""

import torch
from torch import Tensor

from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.ops.gradients import without_gradients
from seisml.ops.nodes import TINY, Nodes, local_ratio, ratio
from seisml.ops.spans import live_spans
from seisml.ops.steered import Steering, steered_mean

NOISE_RADIUS = 6
"""The traces each way over which the noise's level is taken. Chosen by hand, so that a fault is a
small part of them."""
_TOLERANCE = 1.5
"""Up to this many times the noise's level, all that the mean removes counts as noise. Chosen by
hand, to allow for the scatter of a local power."""


@without_gradients
def structural_smooth(
    volume: Tensor, dips: Tensor, period: float, radius: int = 3, steering: Steering = "full"
) -> Tensor:
    """Takes the dip-steered mean, except where that would remove much more than it does around.

    What the mean removes is noise nearly everywhere, so its usual power is the noise level. Where
    far more would go, there is a fault or a channel's edge, and only the noise's share goes. The
    halo is `radius + NOISE_RADIUS + 1`.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        dips: (2, inline, crossline, sample), in samples per trace.
        period: The dominant period, in samples.
        radius: That of the mean, in traces.
        steering: As for `steered_median`.
    """
    nodes = Nodes(volume.shape[-1], period)
    rough, share = rough_and_share(volume, dips, nodes, radius, steering)
    return torch.addcmul(volume, nodes.expand(share), rough, value=-1)


def rough_and_share(
    volume: Tensor, dips: Tensor, nodes: Nodes, radius: int, steering: Steering
) -> tuple[Tensor, Tensor]:
    """Returns what the steered mean would remove, and at the nodes the share of it that is noise.

    Args:
        volume: (inline, crossline, sample), zero where dead.
        dips: (2, inline, crossline, sample), in samples per trace.
        nodes: The coarse vertical grid, with the dominant period.
        radius: That of the mean, in traces.
        steering: As for `steered_median`.
    """
    spans = live_spans(volume)
    rough = volume - steered_mean(volume, dips, radius, steering, spans)
    live = nodes.mask(spans)
    power = local_ratio(nodes.products(rough, rough), live, 1, 1)
    # A geometric mean, which the fault itself hardly raises.
    logs = (power + TINY).log_().mul_(live)
    noise = local_ratio(logs, live, NOISE_RADIUS, 2).exp_()
    return rough, ratio(_TOLERANCE * noise, power).clamp_(max=1).square_()


def semblance(
    volume: Tensor, dips: Tensor | None, nodes: Nodes, radius: int, window: float
) -> Tensor:
    """Returns the semblance at the nodes: the power of the lateral mean over the mean power.

    The means are over a square of traces, with weights that fall off from its centre.

    Args:
        volume: (..., inline, crossline, sample), zero where dead.
        dips: (2, inline, crossline, sample) in samples per trace, or None for level means.
        nodes: The coarse vertical grid, with the dominant period.
        radius: The half-width of the square in traces, which is the halo.
        window: The samples over which each power is summed.
    """
    spans, cells = live_spans(volume), stencil(radius, square=True)
    weights = (1 - abs(cells[:, :2]) / (radius + 1)).prod(axis=1).astype("float32")
    both = torch.stack([volume, volume.square()])
    mean, power = steer(both, dips, spans.expand(2, *spans.shape), cells, weights, True)
    coherent, whole = nodes.products(mean, mean), nodes.products(power, torch.ones_like(power))
    return local_ratio(coherent, whole, 0, nodes.radius(window)).clamp_(0, 1)
