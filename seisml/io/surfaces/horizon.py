"""A horizon file, placed on a survey and in its unit."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Doubles
from seisml.io.geometry.gridding import bilinear, grid_picks
from seisml.io.notes import Notes
from seisml.io.surfaces.columns import (
    Frame,
    Places,
    lines_of,
    lines_of_shots,
    off_survey,
    on_grid,
    survey_units,
)
from seisml.io.surfaces.grids import Surface
from seisml.io.surfaces.horizon_layouts import Picks, read_layouts
from seisml.io.surfaces.horizon_values import in_volume_unit, without_nulls
from seisml.io.tables.vocabulary import SIZES
from seisml.schema import build, setting

Column = Literal["inline", "crossline", "x", "y", "z", "shotpoint", "skip"]
_CROSSING = 4
"""A line that only crosses this one has at most a quarter as many picks on it."""


@dataclass(frozen=True)
class HorizonOptions:
    """None means: detect it."""

    name: str | None = setting(
        None, "Which horizon, or which titled column, to read from a file that has several."
    )
    columns: tuple[Column, ...] | None = setting(
        None, "What each numeric column holds, in order. null infers it."
    )
    by: Literal["lines", "xy"] | None = setting(
        None,
        "Place the picks by their line numbers, or by X and Y. null takes what lands on the "
        "survey.",
    )
    z_unit: Literal["ms", "s", "m", "ft"] | None = setting(
        None, "The unit of the picks. null takes the file's own, or the one that fits the volume."
    )
    z_sign: Literal[1, -1] | None = setting(
        None, "Give -1 if the picks are negative downward. null infers it."
    )
    null_value: float | None = setting(
        None, "The value that stands for no pick, if it is none of the usual ones."
    )
    interpolate: bool = setting(
        True, "Fill the traces between evenly decimated picks. Holes always stay."
    )


def read_horizon(path: str | os.PathLike[str], volume: Frame, **options: Any) -> Doubles:
    """An (inline, crossline) array in the volume's unit, NaN where the horizon is not picked.

    Args:
        **options: `name`, `columns`, `by`, `z_unit`, `z_sign`, `null_value` or `interpolate`,
            for what cannot be detected.
    """
    return load_horizon(Path(path), volume, build(HorizonOptions, options))[0]


def load_horizon(path: Path, frame: Frame, options: HorizonOptions) -> tuple[Doubles, Notes]:
    refusal, domain = None, None if options.z_unit else SIZES[frame.axis.unit][0]
    readings = read_layouts(path, options.columns, options.name, domain)
    while True:
        try:
            content = next(readings)
        except (StopIteration, InputError) as error:
            raise refusal or error from None
        try:
            return _placed(path, content, frame, options)
        except InputError as error:
            refusal = refusal or error


def _placed(
    path: Path, content: Picks | Surface, frame: Frame, options: HorizonOptions
) -> tuple[Doubles, Notes]:
    notes = Notes([f"Layout: {content.layout}."])
    if isinstance(content, Surface):
        values = _from_surface(path, content, frame, options)
    else:
        notes.warnings += content.warnings
        name = options.name or _name_on_the_line(path, content, frame, notes)
        values = _from_picks(path, chosen_horizon(path, content, name), frame, options, notes)
    if np.isnan(values).all():
        raise InputError(
            f"{path}: it has no pick at any trace of the survey ({frame.grid}). Check it."
        )
    unit = options.z_unit or content.unit
    return in_volume_unit(path, values, frame.axis, unit, options.z_sign, notes), notes


def _name_on_the_line(path: Path, picks: Picks, frame: Frame, notes: Notes) -> str | None:
    """Of the picks of several 2D lines, the name of those that lie along this one."""
    xy, labels = picks.places.xy, picks.labels
    xy = picks.places.unsure if xy is None else xy
    if len(picks.names) < 2 or xy is None or labels is None:
        return None
    if 1 not in frame.grid.shape or not frame.geometry:
        return None
    landed = np.bincount(labels, on_grid(frame.grid, lines_of(path, xy, frame)), len(picks.names))
    second, most = np.sort(landed)[-2:]
    if most <= _CROSSING * second:
        return None
    notes.detected.append(f"The picks of '{picks.names[landed.argmax()]}' lie along this line.")
    return picks.names[landed.argmax()]


def _with_shots_told_apart(picks: Picks, frame: Frame, notes: Notes) -> Places:
    """Bare numbers are CDPs, unless they fit the line's shotpoints better."""
    lines, shots = picks.places.lines, getattr(frame, "shotpoints", None)
    if (
        not picks.may_be_shots
        or lines is None
        or shots is None
        or np.all(shots[:, 0] == shots[:, 1])
    ):
        return picks.places
    numbers = lines[:, 1]
    as_cdps, as_shots = (
        np.mean((numbers >= column.min()) & (numbers <= column.max())) for column in shots.T
    )
    if as_shots > as_cdps or (as_shots == as_cdps > 0 and np.any(numbers % 1 > 0)):
        return Places(shots=lines)
    if as_shots == as_cdps > 0:
        notes.warnings.append(
            "Its numbers fit both the line's CDPs and its shotpoints, and are taken as CDPs. Set "
            "columns=[shotpoint,z] if they are not, or columns=[crossline,z] to hide this."
        )
    return picks.places


def chosen_horizon(path: Path, picks: Picks, name: str | None) -> Picks:
    if picks.labels is None or not picks.names or (name is None and len(picks.names) == 1):
        return picks
    if name not in picks.names:
        cause = (
            "it holds several horizons or lines"
            if name is None
            else f"it has no horizon named '{name}'"
        )
        raise InputError(f"{path}: {cause}. Set name to one of: {', '.join(picks.names[:20])}.")
    rows = picks.labels == picks.names.index(name)
    return replace(picks, places=picks.places.rows(rows), z=picks.z[rows], labels=None)


def _from_surface(path: Path, surface: Surface, frame: Frame, options: HorizonOptions) -> Doubles:
    ends = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * (np.array(surface.z.shape)[:, None] - 1)
    corners = (surface.matrix @ ends).T + surface.origin
    lines_of(path, corners, frame)  # refuses a survey without coordinates
    assert frame.geometry
    x, y = frame.geometry.to_xy(frame.grid.inlines.numbers[:, None], frame.grid.crosslines.numbers)
    units = survey_units(corners, frame)
    offsets = np.stack([x / units - surface.origin[0], y / units - surface.origin[1]])
    a, b = np.tensordot(np.linalg.inv(surface.matrix), offsets, 1)
    if np.isnan(bilinear(np.zeros(surface.z.shape), a, b)).all():
        raise off_survey(path, corners, frame)
    z = without_nulls(
        surface.z.ravel(), lambda: np.argwhere(np.ones(surface.z.shape)), options.null_value
    )
    return bilinear(z.reshape(surface.z.shape), a, b)


def _from_picks(
    path: Path, picks: Picks, frame: Frame, options: HorizonOptions, notes: Notes
) -> Doubles:
    lines = _line_numbers(
        path, _with_shots_told_apart(picks, frame, notes), frame, options.by, notes
    )
    usable = np.all(np.abs(lines) < 1e10, axis=1)
    lines, z = (lines, picks.z) if usable.all() else (lines[usable], picks.z[usable])
    if not len(z):
        raise off_survey(path, picks.places.given, frame)
    z = without_nulls(z, lambda: lines, options.null_value)
    # Two picks of one trace may differ by rounding, whatever their unit.
    tolerance = 1e-3 * float(np.nanmax(np.abs(z[:10_000]), initial=0))
    values, note = grid_picks(path, frame.grid, lines, z, options.interpolate, tolerance)
    if np.isnan(values).all() and not on_grid(frame.grid, lines).any():
        raise off_survey(path, picks.places.given, frame)
    notes.detected += [note] if note else []
    return values


def _line_numbers(
    path: Path, places: Places, frame: Frame, by: str | None, notes: Notes
) -> Doubles:
    if places.shots is not None:
        notes.detected.append("Picks are placed by shotpoint.")
        return lines_of_shots(path, places.shots, frame)
    lines, xy = places.lines, places.xy
    if places.unsure is not None:
        by = by or _guess(path, places.unsure, frame)
        lines = xy = places.unsure
    elif by is None and lines is not None and xy is not None:
        by = _agreed(path, _for_grid(lines, frame), xy, frame)
    given = {"lines": lines, "xy": xy}
    by = by or ("xy" if lines is None else "lines")
    if (rows := given[by]) is None:
        raise InputError(
            f"{path}: by={by} is set, and it has no such columns. Remove that setting."
        )
    notes.detected.append(f"Picks are placed by {'X and Y' if by == 'xy' else 'line number'}.")
    return lines_of(path, rows, frame) if by == "xy" else _for_grid(rows, frame)


def _for_grid(lines: Doubles, frame: Frame) -> Doubles:
    """A 2D line has no inline number of its own, so one that never changes is ignored."""
    inlines = frame.grid.inlines
    constant = inlines.first == 1 and np.all(lines[:, 0] == lines[:1, 0])
    if inlines.count == 1 and (constant or np.isnan(lines[:, 0]).all()):
        return np.column_stack([np.full(len(lines), inlines.first), lines[:, 1]])
    return lines


def _some(rows: Doubles) -> Doubles:
    return rows[:: len(rows) // 100_000 + 1]


def _guess(path: Path, rows: Doubles, frame: Frame) -> str:
    """Whether two untitled columns are line numbers or coordinates, by where they land."""
    rows = _some(rows)
    as_lines = on_grid(frame.grid, _for_grid(rows, frame)).mean()
    as_xy = on_grid(frame.grid, lines_of(path, rows, frame)).mean() if frame.geometry else 0
    if max(as_lines, as_xy) < 0.9 and on_grid(frame.grid, rows[:, ::-1]).mean() > 0.99:
        raise InputError(
            f"{path}: it fits the survey best with the crossline first. If so, set "
            "columns=[crossline,inline,z]; if not, columns=[inline,crossline,z]."
        )
    if min(as_lines, as_xy) > max(as_lines, as_xy) / 2:
        raise InputError(
            f"{path}: its first two columns fit the survey both as line numbers and as "
            "coordinates. Set by=lines or by=xy."
        )
    if not as_lines and not as_xy:  # picks may still lie around the survey
        return "lines" if np.all(np.abs(np.nan_to_num(rows)) < 1e5) else "xy"
    return "lines" if as_lines > as_xy else "xy"


def _agreed(path: Path, lines: Doubles, xy: Doubles, frame: Frame) -> str:
    """A file with both must mean the same place by them, or it is from another survey."""
    if frame.geometry is None or np.all(xy == xy[:1]):
        return "lines"
    lines, located = _some(lines), lines_of(path, _some(xy), frame)
    if frame.geometry.per_degree and not on_grid(frame.grid, located).any():
        return "lines"  # metres cannot be checked against angles
    relevant = on_grid(frame.grid, lines) | on_grid(frame.grid, located)
    steps = frame.grid.inlines.step, frame.grid.crosslines.step
    agree = np.all(np.abs(lines - located) <= steps, axis=1)[relevant]
    if len(agree) and agree.mean() < 0.8:
        raise InputError(
            f"{path}: its line numbers and its coordinates lead to different traces of the survey. "
            "Set by=xy if it was picked on another survey, or by=lines if its coordinates are in "
            "another system."
        )
    return "lines"
