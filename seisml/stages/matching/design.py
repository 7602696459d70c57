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
_AROUND_SAMPLES, _FEWEST_HELD_OUT = 25, 4


@dataclass(frozen=True)
class Design:
    """The design window is `training`, a guard gap, and then `held_out`."""

    whole: Spans
    training: Spans
    held_out: Spans
    reservoir: Spans

    @property
    def area(self) -> NDArray[np.bool_]:
        return lengths(self.training) > 0

    @property
    def rows(self) -> slice:
        """The samples at which any trace has a design window."""
        used = self.whole[self.whole[..., 1] > 0]
        return slice(int(used[:, 0].min()), int(used[:, 1].max()))


def lengths(spans: Spans) -> NDArray[np.int32]:
    return np.asarray((spans[..., 1] - spans[..., 0]).sum(axis=0, dtype=np.int32))


def design_spans(run: Run[Any]) -> Spans:
    """The window, or its parts around the key horizons, in order and without overlap."""
    settings: MatchingSettings = run.settings
    if settings.window == WindowSettings() and not settings.horizons:
        raise InputError(
            "No design window is set, and matching whole traces would erase what you look for. "
            "Set window.top and window.base, or horizons=, where nothing should differ."
        )
    window = run.window(settings.window).spans
    if not settings.horizons:
        return window[None]
    reach = settings.around or _AROUND_SAMPLES * run.survey.axis.interval
    around = (
        WindowSettings(name, length=2 * reach, top_offset=-reach) for name in settings.horizons
    )
    spans = np.stack([overlap(window, run.window(own, "key horizon").spans) for own in around])
    spans = np.take_along_axis(spans, spans[..., :1].argsort(axis=0), axis=0)
    reached = np.maximum.accumulate(spans[..., 1], axis=0)
    spans[1:, ..., 0] = np.maximum(spans[1:, ..., 0], reached[:-1])
    return overlap(spans)


def reservoir_spans(run: Run[Any], design: Spans) -> Spans:
    """As set; or else all below the design window, and from its usual top where there is none."""
    if run.settings.reservoir != WindowSettings():
        return run.window(run.settings.reservoir, "reservoir").spans[None]
    end, starts = design[..., 1].max(axis=0), design[..., 0][design[..., 1] > 0]
    first = np.where(end > 0, end, int(np.median(starts)) if len(starts) else 0)
    return overlap(np.stack([first, np.full_like(first, run.survey.axis.count)], axis=-1)[None])


def split(
    run: Run[Any], whole: Spans, reservoir: Spans, period: float, operator: int, name: str
) -> Design:
    """Holds out the deepest part, since what must hold is the step down to the reservoir.

    A trace whose training part is shorter than `operator` samples is left out.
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
    return max(1, round(length * (1 - share)))


def _ranks(spans: Spans, first: NDArray[np.int32], stop: NDArray[np.int32]) -> Spans:
    """The part of each trace's windows from its `first` sample in them, counted from 0."""
    sizes = spans[..., 1] - spans[..., 0]
    origin = spans[..., 0] - (np.cumsum(sizes, axis=0) - sizes)
    return overlap(spans, np.stack([origin + first, origin + stop], axis=-1)).astype(np.int32)
