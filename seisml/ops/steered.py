"""Structure-oriented filters: the median or mean of nearby traces along the dips."""

from typing import Literal

import numpy as np
from torch import Tensor

from seisml.kernels.cpu.jit import Floats
from seisml.kernels.steer import steer
from seisml.kernels.stencil import stencil
from seisml.ops.gradients import with_gradients, without_gradients
from seisml.ops.plain_forms import plain_steered_mean
from seisml.ops.spans import live_spans

Steering = Literal["central", "full"]


@without_gradients
def steered_median(
    volume: Tensor,
    dips: Tensor,
    radius: int = 2,
    steering: Steering = "central",
    spans: Tensor | None = None,
    stride: int = 1,
) -> Tensor:
    """Returns the median along the dips, over a disc of traces.

    `out(i, j, t) = median of x(i + a, j + b, t + a p + b q)` over `a² + b² <= radius²`, with the
    dips `p` and `q`, as in Huck, de Groot, Manning and Rietveld, "Neural-network based
    multi-azimuth processing".

    Args:
        volume: (inline, crossline, sample), or several along a first axis, which is faster.
        dips: (2, inline, crossline, sample), in samples per trace.
        radius: That of the disc in traces, which is the halo. A radius of 2 holds 13 traces.
        steering: "central" follows the plane through the centre trace. "full" follows the dips from
            trace to trace, and so bends with the reflector.
        spans: (inline, crossline, 2), each trace's first live sample and one past its last. By
            default zeros at either end of a trace are dead.
        stride: Use every `stride`-th trace, for a field that is already smooth.

    Returns:
        A tensor of the shape of `volume`.
    """
    spans = live_spans(volume) if spans is None else spans
    return steer(volume, dips, spans, stencil(radius, stride), full=_is_full(steering))


def steered_mean(
    volume: Tensor,
    dips: Tensor,
    radius: int = 2,
    steering: Steering = "central",
    spans: Tensor | None = None,
) -> Tensor:
    """Returns the weighted mean along the dips, over a disc of traces.

    A trace at distance `d` has the weight `0.25 ** (d / radius) ** 2`. The result has gradients by
    `volume` and by `dips`.

    Args:
        volume: (inline, crossline, sample), or several along a first axis.
        dips: (2, inline, crossline, sample), in samples per trace.
        radius: That of the disc in traces, which is the halo.
        steering: As for `steered_median`.
        spans: As for `steered_median`.
    """
    spans = live_spans(volume) if spans is None else spans
    rest = spans, stencil(radius), mean_weights(radius), _is_full(steering)
    return with_gradients(
        lambda x, slopes: steer(x, slopes, *rest),
        lambda x, slopes: plain_steered_mean(x, slopes, *rest),
        volume,
        dips,
    )


def mean_weights(radius: int) -> Floats:
    """Returns the weight of each trace in the stencil of a steered mean of this `radius`."""
    squares = np.square(stencil(radius)[:, :2]).sum(axis=1)
    return np.asarray(0.25 ** (squares / max(radius, 1) ** 2), np.float32)


def _is_full(steering: str) -> bool:
    if steering not in ("central", "full"):
        raise ValueError(f"steering must be 'central' or 'full'; got {steering!r}")
    return steering == "full"
