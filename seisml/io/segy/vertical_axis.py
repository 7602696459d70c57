"""Finds a file's sample interval and start from its headers."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Integers
from seisml.io.geometry.resample import Resampler
from seisml.io.limits import MAX_SAMPLES
from seisml.io.notes import Notes
from seisml.io.segy.layout import Layout
from seisml.io.segy.made_headers import DEPTH_UNIT_CARD, UNIT_CODES
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.text_header import cards
from seisml.io.segy.traces import INTERVAL, LEGAL_SCALARS, TRACE_CODE, mapped_headers, scale_factors
from seisml.io.segy.words import Word, word

_SU_DEPTH, _SU_AXIS = 130, ((181, "f4"), (185, "f4"))
"""Seismic Unix's trace code for depth, and its words d1 and f1."""
_LONGEST_STEP = 0.1
"""In seconds. A larger d1 is no time."""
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
    """A store's own, Seismic Unix's trace code, or that of Petrel's card on the axis's range."""
    if layout.cube:
        return {"": None, "ms": "time"}.get(layout.cube.axis.unit, "depth")
    if not layout.head:
        return "depth" if _first_word(layout, TRACE_CODE) == _SU_DEPTH else None
    found = re.search(r"\b(Depth|Time)\s+min\s*:", "\n".join(cards(layout.head)))
    return found[1].lower() if found else None


def stated_depth_unit(layout: Layout) -> str | None:
    """A store's own or that of seisml's card in the text header, or else that of X and Y."""
    if layout.cube:
        units = layout.cube.axis.unit, layout.cube.xy_unit
        return next((unit for unit in units if unit in UNIT_CODES), None)
    found = re.findall(rf"{DEPTH_UNIT_CARD} (m|ft)\b", "\n".join(cards(layout.head)))
    return str(found[-1]) if found else coordinate_unit(layout)


def coordinate_unit(layout: Layout) -> str | None:
    """The unit of X and Y, if byte 3255 gives one."""
    return next((k for k, code in UNIT_CODES.items() if code == layout.binary(3255, "h")), None)


def _first_word(layout: Layout, place: Word) -> float:
    return float(word(mapped_headers(layout, 0, 1), place, layout.order)[0])


def find_unit(
    layout: Layout, domain: str | None, unit: str | None, usual: str, notes: Notes
) -> str:
    """What the user says wins. Without a word from either side, the axis is time."""
    stated = stated_domain(layout)
    if domain and stated and domain != stated:
        notes.warnings.append(f"It says that it is in {stated}, and is read as {domain}, as set.")
    elif stated and not domain:
        notes.detected.append(f"It says that it is in {stated}.")
    domain = domain or stated or "time"
    chosen = vertical_unit(domain, unit)
    if domain == "time":
        return chosen
    written = stated_depth_unit(layout)
    if unit and written and unit != written:
        notes.warnings.append(f"Its header says {written}, and it is read in {unit}, as set.")
    elif written and not unit:
        notes.detected.append(f"Its depths are in {written}, as it says. Set unit if not.")
    elif not unit:
        notes.warnings.append(f"It gives no unit of depth, and {usual} is taken. Set unit if not.")
    return unit or written or usual


def with_unix_axis(layout: Layout, unit: str, options: SegyOptions, notes: Notes) -> SegyOptions:
    """Seismic Unix keeps any axis but time in its floats d1 and f1, and leaves dt as it was."""
    if layout.head or (unit == "ms" and _first_word(layout, INTERVAL)):
        return options
    step, first = (float(f"{_first_word(layout, place):.7g}") for place in _SU_AXIS)
    if not 1e-6 < step < 1e4 or abs(first) > 1e6 or (unit == "ms" and step > _LONGEST_STEP):
        return options
    size = 1000 if unit == "ms" else 1
    notes.detected.append("Its axis is given by d1 and f1, at bytes 181 and 185.")
    start = size * first if options.start is None else options.start
    return replace(options, interval=options.interval or size * step, start=start)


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
) -> tuple[Axis, NDArray[np.float64] | None]:
    """One axis for all traces and, if their delays differ, where on it each starts, in samples."""
    if options.start is not None:
        return Axis(options.start, interval, layout.samples, unit), None
    junk = live & (delays != 0) & ~np.isin(scalars, [0, *LEGAL_SCALARS])
    if junk.any():
        notes.detected.append(f"Byte 215 holds {scalars[junk][0]}, no legal scalar; it is ignored.")
    starts = np.round(delays * scale_factors(scalars), 6)
    first, last = float(starts[live].min()), float(starts[live].max())
    if first == last:
        return Axis(first, interval, layout.samples, unit), None
    steps = np.where(live, (starts - first) / interval, 0).round(3)
    count = layout.samples + math.ceil(steps.max())
    if count > MAX_SAMPLES:
        raise InputError(
            f"{layout.path}: its traces start between {first:g} and {last:g} {unit}, which takes "
            f"over {MAX_SAMPLES} samples. Set segy.start if bytes 109-110 are junk, or export it "
            "with one start."
        )
    how = "interpolated onto" if np.any(steps % 1) else "put on"
    notes.warnings.append(
        f"Traces start between {first:g} and {last:g} {unit}; they are {how} one axis. Set "
        "segy.start if bytes 109-110 are junk."
    )
    return Axis(first, interval, count, unit), steps


def put_delayed(
    out: NDArray[np.float32],
    rows: Integers,
    traces: NDArray[np.float32],
    starts: NDArray[np.float64],
) -> None:
    """Writes `traces` into `out[rows]`, each from its start, which may lie between samples."""
    first, count = np.ceil(starts).astype(np.int64), traces.shape[1]
    early = (first - starts).round(3)
    for fraction in np.unique(early[early > 0]):
        resample = Resampler(Axis(0, 1, count), Axis(fraction, 1, count))
        traces[early == fraction] = resample(traces[early == fraction])
    out[rows[:, None], first[:, None] + np.arange(count)] = traces
