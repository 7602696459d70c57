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
from seisml.io.tables.vocabulary import UNITS

UNKNOWN_DEPTH = "depth"
"""Stands for the unit of an axis that is in depth, and does not say in what."""
_MULTIPLES = {
    "s": ("ms", 1000.0),
    **dict.fromkeys(("us", "µs", "μs", "microsecond", "microseconds"), ("ms", 0.001)),
    **dict.fromkeys(("km", "kilometre", "kilometer", "kilometres", "kilometers"), ("m", 1000.0)),
    "cm": ("m", 0.01),
    "mm": ("m", 0.001),
    **dict.fromkeys(("ftus", "usft", "us-ft", "us survey foot"), ("ft", 1.0)),
}
"""The US survey foot is longer by two parts in a million."""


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


def unit_named(name: object) -> tuple[str, float]:
    """Our unit for `name`, or "" if it is unknown, and the factor that converts to it."""
    word = str(name).strip().lower()
    return _MULTIPLES.get(UNITS.get(word, word), (UNITS.get(word, ""), 1.0))


def vertical_axis(source: object, values: Any, unit: object, name: str = "") -> Axis:
    """From each sample's time or depth.

    Without a `unit`, the axis's own is "" or, if its `name` says depth, `UNKNOWN_DEPTH`.
    """
    values, (stated, factor) = np.asarray(values), unit_named(unit)
    if values.dtype.kind == "m":
        values, stated, factor = values / np.timedelta64(1, "ms"), "ms", 1
    elif unit and not stated:
        raise InputError(
            f"{source}: its vertical unit, '{unit}', is unknown. Give it in ms, m or ft."
        )
    usable = values.dtype.kind in "iuf" and values.size > 1 and np.all(np.abs(values) < 1e9)
    values = values.astype(np.float64) * factor if usable else np.zeros(2)
    interval = (values[-1] - values[0]) / (len(values) - 1)
    if not interval > 1e-6 or np.abs(np.diff(values) - interval).max() > 0.01 * interval:
        raise InputError(
            f"{source}: its samples do not lie at even, rising times or depths. Resample it."
        )
    by_name = {"time": "ms", "twt": "ms", "depth": UNKNOWN_DEPTH}.get(name, "")
    return Axis(round(values[0], 4) + 0.0, float(f"{interval:.6g}"), len(values), stated or by_name)
