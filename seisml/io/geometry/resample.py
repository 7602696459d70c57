"""Moves traces from one vertical axis to another."""

import numpy as np
from numpy.typing import NDArray

from seisml.io.geometry.axis import Axis

_HALF_WIDTH, _KAISER_BETA = 8, 6.0


class Resampler:
    """Windowed-sinc interpolation, with an anti-alias filter toward a coarser axis.

    Samples off the source axis, and mutes at either end of a trace, come out as zeros.
    """

    def __init__(self, source: Axis, target: Axis) -> None:
        position = (target.values - source.start) / source.interval
        self._nearest = np.round(position).astype(np.int64)
        stretch = max(1.0, target.interval / source.interval)
        self.interpolates = stretch > 1 + 1e-9 or np.abs(position - self._nearest).max() > 1e-4
        self._inside = (position > -1e-4) & (position < source.count - 1 + 1e-4)
        if not self.interpolates:
            return
        from scipy import sparse  # slow to import, and few runs need it

        reach = min(int(np.ceil(_HALF_WIDTH * stretch)), source.count)
        columns = self._nearest[:, None] + np.arange(-reach, reach + 1)
        distance = columns - position[:, None]
        taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distance / (reach + 1)) ** 2, 0, 1)))
        weights = np.sinc(distance / stretch) * taper
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.broadcast_to(np.arange(target.count)[:, None], columns.shape)
        cells = rows.ravel(), columns.clip(0, source.count - 1).ravel()
        shape = target.count, source.count
        self._matrix = sparse.csr_array((weights.ravel().astype(np.float32), cells), shape)

    def __call__(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        rows = traces.reshape(-1, traces.shape[-1])
        if self.interpolates:
            first = np.argmax(rows != 0, axis=1)[:, None]
            stop = rows.shape[1] - np.argmax(rows[:, ::-1] != 0, axis=1)[:, None]
            live = self._inside & (self._nearest >= first) & (self._nearest < stop)
            moved = (self._matrix @ rows.T).T * live
        else:
            moved = rows.take(self._nearest, axis=1, mode="clip") * self._inside
        return np.ascontiguousarray(moved).reshape(*traces.shape[:-1], -1)
