"""Finds a file's sample interval and start from its headers."""

import re

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Integers
from seisml.io.limits import MAX_SAMPLES
from seisml.io.notes import Notes
from seisml.io.segy.layout import Layout
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.text_header import cards
from seisml.io.segy.traces import LEGAL_SCALARS, scale_factors
from seisml.io.tables.vocabulary import SIZES

_FEET = 2
SMALLEST_DEPTH_STEP = 100
"""In thousandths of the unit. Writers that mean 5 m put either 5000 or 5 in the header."""


def vertical_unit(domain: str, unit: str | None) -> str:
    allowed = {"time": ("ms",), "depth": ("m", "ft")}.get(domain, ())
    if not allowed or unit not in (None, *allowed):
        raise InputError(
            f"domain={domain} and unit={unit} do not go together. Time is in ms; for m or ft set "
            "domain=depth."
        )
    return unit or allowed[0]


def stated_domain(layout: Layout) -> str | None:
    """A store's own, or that of the card on which Petrel gives the range of the axis."""
    if layout.cube:
        return SIZES[layout.cube.axis.unit][0] if layout.cube.axis.unit else None
    found = re.search(r"\b(Depth|Time)\s+min\s*:", "\n".join(cards(layout.head)))
    return found[1].lower() if found else None


def find_unit(layout: Layout, domain: str | None, unit: str | None, notes: Notes) -> str:
    """What the user says wins. Without a word from either side, the axis is time."""
    stated = stated_domain(layout)
    if domain and stated and domain != stated:
        notes.warnings.append(f"It says that it is in {stated}, and is read as {domain}, as set.")
    elif stated and not domain:
        notes.detected.append(f"It says that it is in {stated}.")
    domain = domain or stated or "time"
    if domain == "depth" and unit is None and layout.binary(3255, "h") == _FEET:
        notes.detected.append("Its depths are in feet, as its header says. Set unit=m if not.")
        return "ft"
    return vertical_unit(domain, unit)


def find_interval(
    layout: Layout, in_traces: Integers, options: SegyOptions, unit: str, notes: Notes
) -> float:
    if options.interval is not None:
        return options.interval
    stated = sorted({layout.interval, *np.unique(in_traces).tolist()} - {0})
    if layout.interval != layout.binary(3217, "H"):
        stated = [layout.interval]  # revision 2's exact interval overrides the short words
    if not stated:
        raise InputError(
            f"{layout.path}: no header gives the sample interval. Set segy.interval, in {unit}."
        )
    if len(stated) > 1:
        values = ", ".join(f"{value / 1000:g}" for value in stated[:5])
        raise InputError(
            f"{layout.path}: its headers disagree on the sample interval ({values} {unit}; the "
            f"binary header says {layout.interval / 1000:g}). Set segy.interval to the right one."
        )
    if not layout.interval and layout.head:
        notes.detected.append("The sample interval is only in the trace headers.")
    if unit != "ms" and stated[0] < SMALLEST_DEPTH_STEP:
        notes.warnings.append(
            f"The depth interval {stated[0]:g} is taken as whole {unit}, not as thousandths. Set "
            "segy.interval if that is wrong."
        )
        return float(stated[0])
    return stated[0] / 1000


def find_axis(
    layout: Layout,
    interval: float,
    unit: str,
    delays: Integers,
    scalars: Integers,
    live: NDArray[np.bool_],
    options: SegyOptions,
    notes: Notes,
) -> tuple[Axis, Integers | None]:
    """One axis for all traces and, if their delays differ, the sample at which each starts."""
    if options.start is not None:
        return Axis(options.start, interval, layout.samples, unit), None
    junk = live & (delays != 0) & ~np.isin(scalars, [0, *LEGAL_SCALARS])
    if junk.any():
        notes.detected.append(f"Byte 215 holds {scalars[junk][0]}, no legal scalar; it is ignored.")
    starts = np.round(delays * scale_factors(scalars), 6)
    first, last = float(starts[live].min()), float(starts[live].max())
    if first == last:
        return Axis(first, interval, layout.samples, unit), None
    steps = np.where(live, (starts - first) / interval, 0)
    count = layout.samples + round(steps.max())
    spread = f"{layout.path}: its traces start between {first:g} and {last:g} {unit}"
    remedy = "Set segy.start if bytes 109-110 are junk, or export it with one start."
    if np.abs(steps - np.round(steps)).max() > 1e-3:
        raise InputError(f"{spread}, and not a whole number of samples apart. {remedy}")
    if count > MAX_SAMPLES:
        raise InputError(f"{spread}, which takes over {MAX_SAMPLES} samples. {remedy}")
    notes.warnings.append(
        f"Traces start between {first:g} and {last:g} {unit}; they are put on one axis. Set "
        "segy.start if bytes 109-110 are junk."
    )
    return Axis(first, interval, count, unit), np.round(steps).astype(np.int32)
