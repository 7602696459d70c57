"""Removes vertical shifts from a volume. `ops.shift_estimation` measures them."""

from functools import partial

from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.gradients import with_gradients
from seisml.ops.plain_forms import plain_warp


def apply_shifts(volume: Tensor, shifts: Tensor, spans: Tensor | None = None) -> Tensor:
    """Removes vertical shifts by sinc interpolation: `out(t) = volume(t + shifts(t))`.

    It has gradients by `volume` and by `shifts`.

    Args:
        volume: (..., sample).
        shifts: Of the same shape, in samples, and positive where `volume` is late.
        spans: (..., 2), each trace's first live sample and one past its last. With them, mutes
            stay where they are, and no sample is read from inside one.
    """
    return with_gradients(
        partial(warp, spans=spans), partial(plain_warp, spans=spans), volume, shifts
    )
