"""The values that stand for no data in padded traces and mutes."""

import numpy as np
from numpy.typing import NDArray

HUGE = np.float32(0.99e30)
_USUAL = (-999.25, -9999.0, -99999.0)
_SHORTEST_RUN, _STRIDE = 3, 16


def clear_nulls(traces: NDArray[np.float32], given: float | None) -> tuple[set[str], bool]:
    """Sets the nulls of (trace, sample) to zero. Returns those found, and whether all is sound.

    NaN, infinities and 1e30 or more are null in a run or at a trace's end. One alone inside a trace
    is damage. -999.25 and its like may be true amplitudes, so only their runs are null.
    """
    found: set[str] = set()
    if given is not None:
        with np.errstate(over="ignore", invalid="ignore"):  # IBM floats round it another way
            _clear(traces, np.isclose(traces, np.float32(given), rtol=1e-6, atol=0), found)
    is_sound, lowest = True, traces.min(initial=0)
    if not (lowest > -HUGE and traces.max(initial=0) < HUGE):
        wild = ~(np.abs(traces) < HUGE)
        null = _runs(wild) | np.logical_and.accumulate(wild, axis=1)
        null |= np.logical_and.accumulate(wild[:, ::-1], axis=1)[:, ::-1]
        _clear(traces, null, found)
        is_sound = not (wild & ~null).any()
    if not lowest > _USUAL[0]:
        # A mute touches an end, so most traces need a look at only a few of their samples.
        some = np.concatenate([traces[:, ::_STRIDE], traces[:, -1:]], axis=1)
        for value in (value for value in _USUAL if (some == value).any()):
            _clear(traces, _runs(traces == value), found)
    return found, is_sound


def _runs(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    count = marked.shape[1] - _SHORTEST_RUN + 1
    runs = np.zeros_like(marked)
    if count > 0:
        starts = np.logical_and.reduce([marked[:, k : k + count] for k in range(_SHORTEST_RUN)])
        for k in range(_SHORTEST_RUN):
            runs[:, k : k + count] |= starts
    return runs


def _clear(traces: NDArray[np.float32], null: NDArray[np.bool_], found: set[str]) -> None:
    if null.any():
        found.add(f"{traces.flat[null.argmax()]:g}")
        traces[null] = 0
