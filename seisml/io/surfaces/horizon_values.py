"""What a horizon's numbers mean: which are nulls, and their sign and unit."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import Doubles
from seisml.io.notes import Notes
from seisml.io.tables.vocabulary import HUGE, NULLS, SIZES

_LONGEST_RECORD_SECONDS = 20


def without_nulls(z: Doubles, positions: Callable[[], np.ndarray], null: float | None) -> Doubles:
    """`z` with NaN for its nulls.

    On a horizon that is negative downward, -999 may be a true value. It is kept where it lies
    among the values of the nearest picks.
    """
    z = np.where(np.abs(z) < HUGE, z, np.nan)
    suspect = np.isin(z, NULLS if null is None else null)
    cleaned = np.where(suspect, np.nan, z)
    sure = ~np.isnan(cleaned)
    if null is not None or not suspect.any() or not sure.any():
        return cleaned
    low, high = cleaned[sure].min(), cleaned[sure].max()
    doubtful = np.flatnonzero(suspect & (z >= low - 1) & (z <= high + 1))
    if len(doubtful):
        from scipy.spatial import KDTree  # slow to import

        points = positions()
        count = min(8, int(sure.sum()))
        tree = KDTree(points[sure], balanced_tree=False)
        around = cleaned[sure][tree.query(points[doubtful], range(1, count + 1))[1]]
        real = doubtful[
            (z[doubtful] >= around.min(axis=1) - 1) & (z[doubtful] <= around.max(axis=1) + 1)
        ]
        cleaned[real] = z[real]
    return cleaned


def in_volume_unit(
    path: Path, values: Doubles, axis: Axis, unit: str | None, sign: int | None, notes: Notes
) -> Doubles:
    """Where `unit` or `sign` is None, the one reading that fits the volume decides."""
    domain, size = SIZES[axis.unit]
    if unit and SIZES[unit][0] != domain:
        raise InputError(
            f"{path}: its values are in {unit}, and the volume is in {axis.unit}. Give a {domain} "
            "horizon, or set domain if the volume is not in that domain, or z_unit if the file is."
        )
    picked = values[~np.isnan(values)]
    largest = float(np.abs(picked).max())
    if not largest and not unit:
        raise InputError(f"{path}: all its values are 0. Set columns, or z_unit if that is right.")
    units = [unit] if unit else ["ms", "s"] if domain == "time" else [axis.unit]
    # Seconds read as ms would pass for a horizon in the first few samples.
    shallow = min(_LONGEST_RECORD_SECONDS, max(5 * axis.interval, 0.02 * axis.end))
    if len(units) > 1 and largest <= shallow:
        units = ["s"]

    def inside(reading: tuple[str, int]) -> float:
        z = picked * (reading[1] * SIZES[reading[0]][1] / size)
        return float(np.mean((z >= axis.start - axis.interval) & (z <= axis.end + axis.interval)))

    readings = [(u, s) for u in units for s in ([sign] if sign else [1, -1])]
    fitting = [reading for reading in readings if inside(reading) >= 0.5]
    fitting = fitting or [reading for reading in readings if inside(reading) > 0]
    if len(fitting) > 1 and picked.min() >= 0:  # nothing suggests that these point upward
        fitting = [reading for reading in fitting if reading[1] == 1] or fitting
    if unit and sign:
        fitting = readings
    if len(fitting) != 1:
        cause = (
            "fit it in more than one way"
            if fitting
            else "do not fit it, whatever their sign or unit"
        )
        raise InputError(
            f"{path}: the volume runs from {axis}, and the values, {picked.min():g} to "
            f"{picked.max():g}, {cause}. Check its columns, or set z_unit and z_sign."
        )
    found_unit, found_sign = fitting[0]
    if (found_unit, found_sign) != (axis.unit, 1):
        direction = "negative" if found_sign < 0 else "positive"
        notes.detected.append(f"Its values are read as {found_unit}, {direction} downward.")
    if (outside := 1 - inside(fitting[0])) > 0:
        notes.warnings.append(f"{outside:.1%} of its picks lie outside the volume ({axis}).")
    return values * (found_sign * SIZES[found_unit][1] / size)
