"""What stores share: the checks of their axes, and their optional libraries."""

import contextlib
import importlib
import io
import math
import warnings
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Integers
from seisml.io.limits import MAX_CELLS, MAX_SAMPLES
from seisml.io.tables.vocabulary import SIZES, UNITS


def library(module: str, extra: str, needed_for: object) -> Any:
    try:
        # OpenZGY says at import what it lacks for the cloud and for compression.
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for}: this needs the extra '{extra}' ({error}). In seisml's checkout, run: "
            f'pip install ".[{extra}]"'
        ) from error


def require_size(source: object, shape: tuple[int, ...]) -> None:
    if len(shape) != 3:
        raise InputError(
            f"{source}: its data have the shape {shape}, and only stacks of (inline, crossline, "
            "sample) are read from it. Give gathers as SEG-Y."
        )
    if min(shape) < 1 or math.prod(shape[:2]) > MAX_CELLS or shape[2] > MAX_SAMPLES:
        raise InputError(
            f"{source}: it announces the shape {shape}. The limits are {MAX_CELLS} traces and "
            f"{MAX_SAMPLES} samples. Export a smaller part, or export it again if it is damaged."
        )


def line_numbers(source: object, kind: str, given: Any, count: int) -> Integers:
    """They may rise or fall."""
    numbers = np.asarray(given)
    fits = numbers.shape == (count,) and numbers.dtype.kind in "iuf"
    if fits and np.all(np.abs(numbers) < 2**31) and np.all(numbers % 1 == 0):
        steps = np.diff(whole := numbers.astype(np.int64))
        if np.all(steps > 0) or np.all(steps < 0):
            return whole
    raise InputError(
        f"{source}: its {kind} must be {count} whole numbers that rise or fall. Number them so."
    )


def vertical_axis(source: object, values: Any, unit: object, name: str = "") -> Axis:
    """From each sample's time or depth. The unit is "" if neither it nor `name` tells it."""
    values, stated = np.asarray(values), UNITS.get(str(unit).lower())
    if values.dtype.kind == "m":
        values, stated = values / np.timedelta64(1, "ms"), "ms"
    usable = values.dtype.kind in "iuf" and values.size > 1 and np.all(np.abs(values) < 1e9)
    values = values.astype(np.float64) * (1000 if stated == "s" else 1) if usable else np.zeros(2)
    interval = (values[-1] - values[0]) / (len(values) - 1)
    if not interval > 1e-6 or np.abs(np.diff(values) - interval).max() > 0.01 * interval:
        raise InputError(
            f"{source}: its samples do not lie at even, rising times or depths. Resample it."
        )
    by_name = {"time": "ms", "twt": "ms", "depth": "m"}.get(name, "")
    axis_unit = "ms" if stated and SIZES[stated][0] == "time" else stated or by_name
    return Axis(round(values[0], 4) + 0.0, float(f"{interval:.6g}"), len(values), axis_unit)
