"""Chooses the windows that trials use."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from seisml.data.cutting import Windows
from seisml.engine.stores import Array, Source
from seisml.ops.trials import Flow
from seisml.stages.run import Run

_TRACES, _LINE_TRACES, _PERIODS = 37, 151, 7
_MOST_VALUES, _MOST_WINDOWS, _FEWEST_WINDOWS = 10_000_000, 24, 6
_REPORTED_VALUES = 4_000_000
"""Without a network the trials serve only the report, whose range allows for fewer windows."""
_BYTES_A_VALUE, _SLAB_BYTES = 100, 150_000_000
_HELD_OUT = 0.34


def trial_windows(
    run: Run[Any], sources: Sequence[Source], spans: Array, flow: Flow, channels: int, learned: bool
) -> Windows | None:
    """Windows that do not overlap, if any trial can be made. They cover a small survey, and sample
    a large one. They are not yet cut.

    Args:
        spans: (source, inline, crossline, 2), where trials can be made.
        learned: Whether a network is tried. The result is then a `TrialDataModule`.
    """
    if not (spans[..., 1] > spans[..., 0]).any():
        return None
    grid, most = spans.shape[1:3], _MOST_VALUES if learned else _REPORTED_VALUES
    largest = [_TRACES if min(grid) > 1 else _LINE_TRACES] * 2 + [_PERIODS * flow.period]
    pairs = zip((*grid, run.survey.axis.count), largest, strict=True)
    i, j, t = (math.ceil(size / math.ceil(size / most)) | 1 for size, most in pairs)
    count = min(max(most // (channels * i * j * t), _FEWEST_WINDOWS), _MOST_WINDOWS)
    # Their size must not follow `memory=`, or the result would.
    needed = (_BYTES_A_VALUE + 4 * count) * channels * i * j * t + _SLAB_BYTES * learned
    run.engine.memory_needed = max(run.engine.memory_needed, needed)
    kind: Any = Windows
    if learned:  # Lightning takes seconds to load
        from seisml.data.trials import TrialDataModule

        kind = partial(TrialDataModule, flow)
    sizes = (i, j, t), count, run.settings.trainer.batch_size, _HELD_OUT
    windows: Windows = kind(sources, spans, *sizes, run.settings.seed, run.engine, disjoint=True)
    return windows
