"""Structure-oriented smoothing that stops at faults, and the semblance along the dips."""

import torch
from torch import Tensor

from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.ops.gradients import without_gradients
from seisml.ops.nodes import TINY, Nodes, local_sum, ratio
from seisml.ops.spans import live_spans
from seisml.ops.steered import Steering, steered_mean

NOISE_RADIUS = 6
"""The traces each way over which the level of the noise is taken."""
_TOLERANCE = 1.5


@without_gradients
def structural_smooth(
    volume: Tensor, dips: Tensor, period: float, radius: int = 3, steering: Steering = "full"
) -> Tensor:
    """The dip-steered mean, except where it would take much more than it takes all around.

    What the mean removes is noise nearly everywhere, so its usual power is the noise level. Where
    far more would go, there is a fault or a channel's edge, and only the noise's share goes.
    The halo is `radius + NOISE_RADIUS + 1`.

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
    """What the steered mean would remove, and at the nodes the share of it that is noise."""
    spans = live_spans(volume)
    rough = volume - steered_mean(volume, dips, radius, steering, spans)
    live = nodes.mask(spans)
    power = ratio(*(local_sum(v, 1, 1) for v in (nodes.products(rough, rough), live)))
    # A geometric mean, which the fault itself hardly raises.
    logs = (power + TINY).log_().mul_(live)
    noise = ratio(*(local_sum(v, NOISE_RADIUS, 2) for v in (logs, live))).exp_()
    return rough, ratio(_TOLERANCE * noise, power).clamp_(max=1).square_()


def semblance(
    volume: Tensor, dips: Tensor | None, nodes: Nodes, radius: int, window: float
) -> Tensor:
    """At the nodes, from 0 to 1: the power of the lateral mean over the mean of the power.

    Each is summed over `window` samples. The means are over a square of traces, with weights
    that fall off from its centre, and follow `dips` unless that is None. The halo is `radius`.
    `volume` may be several, along a first axis.
    """
    spans, cells = live_spans(volume), stencil(radius, square=True)
    weights = (1 - abs(cells[:, :2]) / (radius + 1)).prod(axis=1).astype("float32")
    both = torch.stack([volume, volume.square()])
    mean, power = steer(both, dips, spans.expand(2, *spans.shape), cells, weights, True)
    sums = nodes.products(mean, mean), nodes.products(power, torch.ones_like(power))
    return ratio(*(local_sum(part, 0, nodes.radius(window)) for part in sums)).clamp_(0, 1)
