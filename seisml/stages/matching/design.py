"""Where operators are fitted and judged. Spans are (window, inline, crossline, 2), in samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings, overlap
from seisml.stages.matching.settings import MatchingSettings
from seisml.stages.run import Run

Spans = NDArray[np.int32]
_AROUND_SAMPLES = 25
"""The default reach of a window around a key horizon, in samples: 100 ms at 4 ms."""
_FEWEST_HELD_OUT = 4
"""The fewest held-out samples in a trace: half of a period, at the least."""


@dataclass(frozen=True)
class Design:
    """The windows of one pair.

    Args:
        whole: The design window, which is `training`, a guard gap, and then `held_out`.
        training: Where operators are fitted.
        held_out: Where they are judged.
        reservoir: Where a change is looked for.
    """

    whole: Spans
    training: Spans
    held_out: Spans
    reservoir: Spans

    @property
    def area(self) -> NDArray[np.bool_]:
        """The (inline, crossline) flags of the traces that have samples to fit."""
        return lengths(self.training) > 0

    @property
    def rows(self) -> slice:
        """The samples at which any trace has a design window."""
        return rows_of(self.whole)


def rows_of(spans: Spans) -> slice:
    """Returns the samples that hold all `spans`, of which one at least is not empty."""
    used = spans[spans[..., 1] > 0]
    return slice(int(used[:, 0].min()), int(used[:, 1].max()))


def lengths(spans: Spans) -> NDArray[np.int32]:
    """Returns the number of samples in each trace's `spans`, as (inline, crossline)."""
    return np.asarray((spans[..., 1] - spans[..., 0]).sum(axis=0, dtype=np.int32))


def design_spans(run: Run[Any]) -> Spans:
    """Returns the design window of `run`, or its parts around the key horizons, without overlap."""
    settings: MatchingSettings = run.settings
    if settings.window == WindowSettings() and not settings.horizons and not settings.measures_only:
        raise InputError(
            "No design window is set, and matching whole traces would erase what you look for. "
            "Set window.top and window.base, or horizons=, where nothing should differ."
            + " stages=[] measures surveys that are matched already."
            * (settings.task == "equalize")
        )
    window = run.window(settings.window).spans
    if not settings.horizons:
        return window[None]
    reach = settings.around or _AROUND_SAMPLES * run.survey.axis.interval
    around = (
        WindowSettings(name, length=2 * reach, top_offset=-reach) for name in settings.horizons
    )
    spans = np.stack([overlap(window, run.window(zone, "key horizon").spans) for zone in around])
    spans = np.take_along_axis(spans, spans[..., :1].argsort(axis=0), axis=0)
    reached = np.maximum.accumulate(spans[..., 1], axis=0)
    spans[1:, ..., 0] = np.maximum(spans[1:, ..., 0], reached[:-1])
    return overlap(spans)


def reservoir_spans(run: Run[Any], design: Spans) -> Spans:
    """Returns the reservoir window of `run`, which by default is all below the `design` window.

    At a trace without a design window, it starts at that window's usual top. Where nothing is
    fitted, it is the whole trace.
    """
    if run.settings.reservoir != WindowSettings():
        return run.window(run.settings.reservoir, "reservoir").spans[None]
    if run.settings.measures_only:
        return design
    end, starts = design[..., 1].max(axis=0), design[..., 0][design[..., 1] > 0]
    first = np.where(end > 0, end, int(np.median(starts)) if len(starts) else 0)
    return overlap(np.stack([first, np.full_like(first, run.survey.axis.count)], axis=-1)[None])


def split(
    run: Run[Any], whole: Spans, reservoir: Spans, period: float, operator: int, name: str
) -> Design:
    """Holds out the deepest part of the design window, since the step down from it must hold.

    Args:
        run: The run, which gives the settings and the engine.
        whole: The design window, where both volumes are live.
        reservoir: The reservoir window, likewise.
        period: The dominant period, in samples.
        operator: The samples that the longest operator needs. A trace with fewer to fit is left
            out.
        name: The monitor's name, for a message.
    """
    holdout, model, axis = run.settings.holdout, run.settings.model, run.survey.axis
    count = lengths(whole)
    if holdout.share is None:
        held = np.minimum(2 * subwindow_stride(model.subwindow, model.overlap), count // 2)
    else:
        held = np.round(holdout.share * count).astype(np.int32)
    guard = round(run.in_samples("holdout.guard", holdout.guard, period))
    trained = count - held - guard
    usable = (trained >= operator) & (held >= _FEWEST_HELD_OUT)
    if 2 * usable.sum() < np.count_nonzero(count):
        needed = (operator + guard) / (1 - (holdout.share or 0.5)) + 1
        needed = max(needed, _FEWEST_HELD_OUT / (holdout.share or 0.5)) * axis.interval
        raise InputError(
            f"{name}: the design window is too short for the operator. It is typically "
            f"{np.median(count[count > 0]) * axis.interval:g} {axis.unit} long where both inputs "
            f"are live, and the operator, the guard gap and the held-out block need {needed:.0f}. "
            "Lengthen it, or shorten wiener.length, mlp.window or tcn.layers."
        )
    whole = whole * usable[..., None]
    parts = _ranks(whole, np.zeros_like(count), trained), _ranks(whole, count - held, count)
    return Design(whole, *parts, reservoir)


def subwindow_stride(length: int, share: float) -> int:
    """Returns the samples between sub-windows of this `length` that overlap by this `share`."""
    return max(1, round(length * (1 - share)))


def _ranks(spans: Spans, first: NDArray[np.int32], stop: NDArray[np.int32]) -> Spans:
    """The part of each trace's windows from its `first` sample in them, counted from 0."""
    sizes = spans[..., 1] - spans[..., 0]
    origin = spans[..., 0] - (np.cumsum(sizes, axis=0) - sizes)
    return overlap(spans, np.stack([origin + first, origin + stop], axis=-1)).astype(np.int32)
