"""The part of a survey that a task works in: between two surfaces, over an area."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import Doubles
from seisml.io.notes import Notes
from seisml.io.surfaces.columns import Frame
from seisml.io.surfaces.horizon import HorizonOptions, load_horizon
from seisml.io.surfaces.polygon import Mask, load_polygon
from seisml.schema import UNIT, setting

_SPIKE_TRACES, _SPIKE_DEVIATIONS, _SPIKE_SAMPLES = 5, 6, 2
"""A spike lies so many median deviations, and so many samples, from the median of a square of so
many traces across. A fault passes that median unchanged."""


@dataclass(frozen=True)
class WindowSettings:
    top: float | str | None = setting(
        None,
        "Top of the window: a time or depth, or a horizon file. Inclusive. null is the first "
        "sample.",
        path=True,
    )
    base: float | str | None = setting(
        None,
        "Base of the window: a time or depth, or a horizon file. Inclusive. null is the last "
        "sample.",
        path=True,
    )
    length: float | None = setting(
        None, f"Length of the window, {UNIT}. Give it in place of the base, or of the top.", low=0
    )
    top_offset: float = setting(0.0, f"Moves the top of the window, {UNIT}. Negative is upward.")
    base_offset: float = setting(0.0, f"Moves the base of the window, {UNIT}. Negative is upward.")
    inlines: tuple[int, int] | None = setting(
        None, "The first and the last inline of the window. null takes all."
    )
    crosslines: tuple[int, int] | None = setting(
        None, "The first and the last crossline of the window. null takes all."
    )
    include: tuple[str, ...] = setting(
        (), "Polygon files. Only traces inside one of their polygons are in the window.", path=True
    )
    exclude: tuple[str, ...] = setting(
        (),
        "Polygon files. Traces inside any of their polygons are left out of the window.",
        path=True,
    )
    despike: bool = setting(
        False, "Replace a pick that lies far from those around it by their median."
    )
    snap: Literal["peak", "trough", "zero"] | None = setting(
        None,
        "Move each pick to the nearest such event of the first input, after despike and before "
        "the offsets.",
    )
    top_file: HorizonOptions = HorizonOptions()
    base_file: HorizonOptions = HorizonOptions()

    def __post_init__(self) -> None:
        if self.length is not None and (self.top is None) == (self.base is None):
            raise InputError("window.length needs window.top or window.base, and not both.")


@dataclass(frozen=True)
class Window:
    """`top` and `base` are (inline, crossline), in the axis's unit, and NaN outside the window."""

    top: Doubles
    base: Doubles
    axis: Axis
    notes: Notes

    @property
    def spans(self) -> NDArray[np.int32]:
        """(inline, crossline, 2): the window's first sample and one past its last, or zeros."""
        axis = self.axis
        first = np.ceil((self.top - axis.start) / axis.interval - 1e-4)
        stop = np.floor((self.base - axis.start) / axis.interval + 1e-4) + 1
        spans = np.nan_to_num(np.stack([first, stop], axis=-1)).clip(0, axis.count).astype(np.int32)
        return spans * (spans[..., 1:] > spans[..., :1])


def overlap(*spans: NDArray[np.int32]) -> NDArray[np.int32]:
    """The samples that all `spans` share; they broadcast."""
    first, stop = np.moveaxis(np.stack(np.broadcast_arrays(*spans)), -1, 0)
    shared = np.stack([first.max(axis=0), stop.min(axis=0)], axis=-1)
    return shared * (shared[..., 1:] > shared[..., :1])


def despiked(picks: Doubles, least: float) -> Doubles:
    """Replaces the `picks` that lie far from the median around them, and by more than `least`."""
    from scipy import ndimage  # slow to import, and `seisml info` must start quickly

    known = ~np.isnan(picks)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    filled = picks[tuple(nearest)]
    median = ndimage.median_filter(filled, _SPIKE_TRACES, mode="reflect")
    usual = ndimage.median_filter(np.abs(filled - median), _SPIKE_TRACES, mode="reflect")
    return np.where(
        np.abs(picks - median) > np.maximum(_SPIKE_DEVIATIONS * usual, least), median, picks
    )


def resolve_window(
    settings: WindowSettings,
    frame: Frame,
    key: str = "window",
    snap: Callable[[Doubles, str], Doubles] | None = None,
) -> Window:
    """Without a top or base the window reaches that end of the traces.

    `snap` moves picks to the event that the settings name.
    """
    if (settings.snap or settings.despike) and not any(
        isinstance(end, str) for end in (settings.top, settings.base)
    ):
        raise InputError(f"{key}.snap and {key}.despike need a horizon. Give {key}.top as a file.")
    axis, notes = frame.axis, Notes()

    def surface(end: str, default: float) -> Doubles:
        given, offset = getattr(settings, end), getattr(settings, f"{end}_offset")
        if not isinstance(given, str):
            return np.full(frame.grid.shape, (default if given is None else given) + offset)
        try:
            values, said = load_horizon(Path(given), frame, getattr(settings, f"{end}_file"))
        except InputError as error:
            raise InputError(f"{error} (Its settings are {key}.{end}_file.*)") from error
        _take_over(notes, said, given)
        values = despiked(values, _SPIKE_SAMPLES * axis.interval) if settings.despike else values
        return np.asarray(
            (snap(values, settings.snap) if snap and settings.snap else values) + offset
        )

    top, base = surface("top", axis.start), surface("base", axis.end)
    if settings.length is not None and settings.base is None:
        base = top + settings.length + settings.base_offset
    elif settings.length is not None:
        top = base - settings.length + settings.top_offset
    area = _area(settings, frame, notes)
    reasons = {
        "a horizon has no pick": area & np.isnan(top + base),
        "the top lies below the base": area & (top > base),
        f"it is outside the data ({axis})": area
        & (top <= base)
        & ((top > axis.end) | (base < axis.start)),
    }
    counts = [f"at {lost.sum()} traces {reason}" for reason, lost in reasons.items() if lost.any()]
    kept = area & ~np.any(list(reasons.values()), axis=0)
    if not kept.any():
        cause = "; ".join(counts) or f"its area holds no trace of {frame.grid}"
        raise InputError(f"The {key} is empty: {cause}. Check {key}.top, {key}.base and its area.")
    if counts:
        notes.warnings.append(f"The {key} is left out where it cannot be had: {'; '.join(counts)}.")
    if cut := np.sum(
        kept & ((top < axis.start - axis.interval) | (base > axis.end + axis.interval))
    ):
        notes.warnings.append(f"At {cut} traces the {key} reaches past the data ({axis}).")
    return Window(np.where(kept, top, np.nan), np.where(kept, base, np.nan), axis, notes)


def _area(settings: WindowSettings, frame: Frame, notes: Notes) -> Mask:
    def inside(names: tuple[str, ...]) -> Mask:
        mask = np.zeros(frame.grid.shape, bool)
        for name in names:
            inside, said = load_polygon(Path(name), frame)
            mask |= inside
            _take_over(notes, said, name)
        return mask

    def within(numbers: np.ndarray, ends: tuple[int, int] | None) -> Mask:
        return (
            np.ones(len(numbers), bool)
            if ends is None
            else (numbers >= min(ends)) & (numbers <= max(ends))
        )

    grid = frame.grid
    area = within(grid.inlines.numbers, settings.inlines)[:, None] & within(
        grid.crosslines.numbers, settings.crosslines
    )
    return (
        area & (inside(settings.include) if settings.include else True) & ~inside(settings.exclude)
    )


def _take_over(notes: Notes, said: Notes, name: str) -> None:
    notes.detected += [f"{Path(name).name}: {' '.join(said.detected)}"]
    notes.warnings += [f"{Path(name).name}: {text}" for text in said.warnings]
