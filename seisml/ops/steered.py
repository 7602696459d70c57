"""Structure-oriented filters: the median or mean of nearby traces along the dips."""

from typing import Literal

import numpy as np
from torch import Tensor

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
    """The median along the dips over a disc of traces (13 for radius 2). The halo is `radius`.

    Args:
        volume: (inline, crossline, sample), or several along a first axis, which is faster.
        dips: (2, inline, crossline, sample), in samples per trace.
        steering: "central" follows the plane through the centre trace; "full" follows the dips
            from trace to trace, and so bends with the reflector.
        spans: the live samples, as from `live_spans`, which is the default.
        stride: use every `stride`-th trace, for a field that is already smooth.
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
    """As `steered_median`, but a mean whose Gaussian weights fall to a quarter at the rim.

    It has gradients by `volume` and by `dips`.
    """
    spans = live_spans(volume) if spans is None else spans
    cells = stencil(radius)
    weights = 0.25 ** (np.square(cells[:, :2]).sum(axis=1) / max(radius, 1) ** 2)
    rest = spans, cells, weights.astype(np.float32), _is_full(steering)
    return with_gradients(
        lambda x, slopes: steer(x, slopes, *rest),
        lambda x, slopes: plain_steered_mean(x, slopes, *rest),
        volume,
        dips,
    )


def _is_full(steering: str) -> bool:
    if steering not in ("central", "full"):
        raise ValueError(f"steering must be 'central' or 'full'; got {steering!r}")
    return steering == "full"
