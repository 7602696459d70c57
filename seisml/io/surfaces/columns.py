"""Which columns of a table say where a row lies, and where that is on a survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import Doubles, Geometry
from seisml.io.geometry.grid import Grid
from seisml.io.tables.vocabulary import HUGE, role_of

ROLES = ("inline", "crossline", "x", "y", "z", "shotpoint")
_FITTED_ROWS = 20_000


class Frame(Protocol):
    """A volume or a survey."""

    @property
    def grid(self) -> Grid: ...
    @property
    def geometry(self) -> Geometry | None: ...
    @property
    def axis(self) -> Axis: ...
    @property
    def shotpoints(self) -> Doubles | None: ...


@dataclass(frozen=True)
class Places:
    """Rows of (inline, crossline) or of (x, y), or both. `unsure` rows could be either.

    `shots` are rows of (NaN, shotpoint), on a 2D line.
    """

    lines: Doubles | None = None
    xy: Doubles | None = None
    unsure: Doubles | None = None
    shots: Doubles | None = None

    @property
    def given(self) -> Doubles:
        return next(rows for rows in vars(self).values() if rows is not None)

    def rows(self, chosen: np.ndarray) -> "Places":
        return Places(*(None if rows is None else rows[chosen] for rows in vars(self).values()))


def roles_by_title(names: Sequence[str] | None) -> dict[str, int]:
    """The columns that say where a row lies; nothing unless together they name a place."""
    roles: dict[str, int] = {}
    for column, name in enumerate(names or ()):
        if (role := role_of(name)) in ROLES and role != "z":
            roles.setdefault(role, column)
    return roles if _is_place(roles) else {}


def _is_place(roles: dict[str, int]) -> bool:
    return "crossline" in roles or "shotpoint" in roles or {"x", "y"} <= roles.keys()


def roles_as_set(path: Path, columns: Sequence[str], count: int) -> dict[str, int]:
    roles = {role: column for column, role in enumerate(columns) if role in ROLES}
    if len(columns) > count or not _is_place(roles):
        raise InputError(
            f"{path}: columns={list(columns)} must name inline and crossline, or x and y, among "
            f"its {count} numeric columns. Write skip for a column to ignore."
        )
    return roles


def roles_by_content(values: Doubles) -> dict[str, int]:
    """Line numbers and coordinates side by side follow one another exactly; attributes do not.

    Gives nothing where only the first two columns are a place.
    """
    if values.shape[1] < 4:
        return {}
    some = values[:: len(values) // _FITTED_ROWS + 1, :4]
    some = some[np.all(np.abs(some) < 1e12, axis=1)]
    if not len(some):
        return {}
    orders = [(0, 1, 2, 3), (2, 3, 0, 1)]
    for order in sorted(orders, key=lambda order: np.abs(some[:, order[:2]]).max()):
        lines, points = some[:, order[:2]], some[:, order[2:]]
        design = np.column_stack([points - points.mean(axis=0), np.ones(len(some))])
        misfit = np.abs(design @ np.linalg.lstsq(design, lines, rcond=None)[0] - lines)
        follows = np.quantile(misfit, 0.95) <= min(0.5, 0.05 * np.ptp(lines, axis=0).max() + 1e-9)
        # A few rows fit any plane, and so does a flat horizon, so more must speak for it.
        whole, many = np.all(lines == np.round(lines)), len(some) > 8
        varied = np.ptp(lines, axis=0) > 0
        large = np.abs(points).min() > 1e4 > np.abs(lines).max() / 10
        likely = (whole and varied.any()) or (large and varied.all()) if many else whole and large
        if follows and likely:
            return dict(zip(ROLES, order, strict=False))
    return {}


def roles_after_a_number(values: Doubles) -> dict[str, int]:
    """Coordinates that follow one small number, such as an index, an ID or a shotpoint."""
    some = np.abs(values[:_FITTED_ROWS, :3])
    some = some[np.all(some < 1e12, axis=1)]
    if values.shape[1] < 3 or not len(some):
        return {}
    are_coordinates = some[:, 1:].min() > max(1e4, 2 * some[:, 0].max()) and some[:, 2].min() > 1e5
    return {"x": 1, "y": 2} if are_coordinates else {}


def places(values: Doubles, roles: dict[str, int]) -> Places:
    """Without an inline column the inline is NaN, which suits only a single line."""
    if not roles:
        return Places(unsure=values[:, :2])
    xy = values[:, [roles["x"], roles["y"]]] if {"x", "y"} <= roles.keys() else None
    if xy is None and "crossline" not in roles:
        return Places(
            shots=np.column_stack([np.full(len(values), np.nan), values[:, roles["shotpoint"]]])
        )
    if "crossline" not in roles or ("inline" not in roles and xy is not None):
        return Places(xy=xy)
    inline = values[:, roles["inline"]] if "inline" in roles else np.full(len(values), np.nan)
    return Places(np.column_stack([inline, values[:, roles["crossline"]]]), xy)


def on_grid(grid: Grid, lines: Doubles) -> np.ndarray:
    """Which rows of fractional line numbers lie within half a bin of the survey."""
    inside = np.ones(len(lines), bool)
    for numbers, axis in zip(lines.T, (grid.inlines, grid.crosslines), strict=True):
        inside &= np.abs(numbers - (axis.first + axis.last) / 2) <= axis.count * axis.step / 2
    return inside


def lines_of(path: Path, xy: Doubles, frame: Frame) -> Doubles:
    if frame.geometry is None:
        raise InputError(
            f"{path}: it is given by X and Y, and the volume's headers hold no usable coordinates. "
            "Export it by line number, or set segy.x_byte."
        )
    return np.column_stack(frame.geometry.to_lines(*(xy * survey_units(xy, frame)).T))


def survey_units(xy: Doubles, frame: Frame) -> int:
    """How many of the survey's units make one of `xy`: degrees land on a survey in arc seconds."""
    return (frame.geometry and _are_degrees(xy) and frame.geometry.per_degree) or 1


def _are_degrees(xy: Doubles) -> bool:
    known = xy[np.all(np.abs(xy) < HUGE, axis=1)]
    return bool(2 * len(known) > len(xy) and np.all(np.abs(known) <= (360, 90)))


def lines_of_shots(path: Path, shots: Doubles, frame: Frame) -> Doubles:
    """NaN beyond the line's ends. A shotpoint that several traces carry lies at the first."""
    if frame.shotpoints is None:
        raise InputError(
            f"{path}: it is given by shotpoint, and the volume is no 2D line with shotpoints at "
            "byte 197 or 17. Export it by CDP or by X and Y, or set columns=[crossline,z] if its "
            "shotpoints are the CDP numbers."
        )
    known, first = np.unique(frame.shotpoints[:, 1], return_index=True)
    along = np.interp(shots[:, 1], known, frame.shotpoints[first, 0], np.nan, np.nan)
    return np.column_stack([along * 0 + frame.grid.inlines.first, along])


def extent(rows: Doubles) -> str:
    rows = rows[np.all(np.abs(np.nan_to_num(rows)) < 1e12, axis=1)]
    if not len(rows):
        return "nowhere"
    return " and ".join(f"{column.min():.10g} to {column.max():.10g}" for column in rows.T)


def off_survey(path: Path, given: Doubles, frame: Frame, remedy: str = "set columns") -> InputError:
    grid, where = frame.grid, str(frame.grid)
    if frame.geometry:
        corners = np.meshgrid(grid.inlines.numbers[[0, -1]], grid.crosslines.numbers[[0, -1]])
        where += f"; X and Y {extent(np.reshape(frame.geometry.to_xy(*corners), (2, -1)).T)}"
    in_degrees = _are_degrees(given) and bool(np.any(given % 1 > 0))
    if frame.geometry and bool(frame.geometry.per_degree) != in_degrees:
        causes = (
            "they look like degrees of longitude and latitude, and the survey's coordinates do not",
            "the survey's coordinates are angles, in arc seconds or degrees, and they are not",
        )
        return InputError(
            f"{path}: it lies off the survey. Its positions run {extent(given)}: "
            f"{causes[not in_degrees]}. Export it in the survey's coordinate system, or by line "
            "number."
        )
    return InputError(
        f"{path}: it lies off the survey. Its positions run {extent(given)}, and the survey has "
        f"{where}. Check that it belongs to this survey; if its columns are in another order, "
        f"{remedy}."
    )
