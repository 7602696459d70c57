"""A SEG-Y stack, 2D line or set of gathers, read by line number."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Geometry, fit_geometry
from seisml.io.geometry.grid import ABSENT, EVERYWHERE, Integers, Region, fit_grid, index_traces
from seisml.io.notes import Notes
from seisml.io.segy import traces as raw
from seisml.io.segy.layout import read_layout
from seisml.io.segy.numbering import find_numbering
from seisml.io.segy.options import Domain, SegyOptions
from seisml.io.segy.samples import IBM, decode, is_integer, unnormalised_share
from seisml.io.segy.traces import Word
from seisml.io.segy.vertical_axis import find_axis, find_interval
from seisml.resources import usable_cores
from seisml.schema import build

Floats = NDArray[np.float32]
_MOST_THREADS, _BYTES_PER_THREAD = 4, 1 << 22
_MOST_WEIGHTING = 64


def open_volume(
    path: str | os.PathLike[str], *, domain: Domain = "time", unit: str | None = None, **segy: Any
) -> "Volume":
    """Opens a SEG-Y or Seismic Unix file, and finds its grid and axis.

    Args:
        domain: "depth" for depth data, which the headers cannot tell from time.
        unit: "m" (the default) or "ft", for depth data.
        **segy: any of the `segy.*` settings, such as `inline_byte=9`.
    """
    return Volume(Path(path), build(SegyOptions, segy), vertical_unit(domain, unit))


def vertical_unit(domain: str, unit: str | None) -> str:
    allowed = {"time": ("ms",), "depth": ("m", "ft")}.get(domain, ())
    if not allowed or unit not in (None, *allowed):
        raise InputError(
            f"domain={domain} and unit={unit} do not go together. Time is in ms; for m or ft set "
            "domain=depth."
        )
    return unit or allowed[0]


class Volume:
    """The traces of one file on a regular grid. It holds no open handle and never writes."""

    def __init__(self, path: Path, options: SegyOptions, unit: str = "ms") -> None:
        self.path, self.options, self.notes = path, options, Notes()
        self.layout = layout = read_layout(path, options, self.notes)
        self._previewed = raw.preview_traces(layout)
        preview = raw.preview_headers(layout, self._previewed)
        alive = raw.word(preview, raw.TRACE_CODE, layout.order) != raw.DEAD_CODE
        if alive.any():
            self._previewed, preview = self._previewed[alive], preview[alive]
        self._preview = preview
        self.numbering = numbering = find_numbering(layout, preview, options, self.notes)

        offset: Word = (options.offset_byte, "i4")
        places = {raw.TRACE_CODE, raw.DELAY, raw.TIME_SCALAR, offset}
        if weighs := options.weighting and is_integer(layout.format):
            places.add(raw.WEIGHTING)
        words = raw.scan(layout, places | {w for w in (numbering.inline, numbering.crossline) if w})
        live = words[raw.TRACE_CODE] != raw.DEAD_CODE
        if not live.any():
            raise InputError(f"{path}: every trace is flagged dead (byte 29). Export it again.")
        count = np.arange(1, layout.traces + 1)
        inlines = words[numbering.inline] if numbering.inline else np.ones_like(count)
        crosslines = words[numbering.crossline] if numbering.crossline else count
        self.grid = fit_grid(path, inlines, crosslines, live)
        self.cells = self.grid.cells(inlines, crosslines)
        """The flat grid cell of each trace, in file order."""
        self.trace_offsets = words[offset]
        live_cells = np.where(live, self.cells, ABSENT)
        self.index = index_traces(path, self.grid, live_cells, self.trace_offsets, options.kind)
        """(inline, crossline, fold) numbers of the live traces."""
        self.is_gathers = options.kind == "gathers" or self.index.shape[2] > 1

        stated = raw.word(preview, raw.INTERVAL, layout.order)
        self.stated_intervals = {layout.interval, *np.unique(stated).tolist()}
        """What the headers hold, in their own unit."""
        interval = find_interval(layout, stated, options, unit, self.notes)
        delays = words[raw.DELAY], words[raw.TIME_SCALAR]
        self.axis, self._first_samples = find_axis(
            layout, interval, unit, *delays, live, options, self.notes
        )
        self.is_weighted = weighs and self._check_weighting(words[raw.WEIGHTING][live])
        if layout.format == IBM and options.format is None:
            self._check_ibm()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    @property
    def inlines(self) -> NDArray[np.int64]:
        """The inline number of each row of `read()`, ascending."""
        return self.grid.inlines.numbers

    @property
    def crosslines(self) -> NDArray[np.int64]:
        """The crossline number of each column of `read()`, ascending."""
        return self.grid.crosslines.numbers

    @property
    def samples(self) -> NDArray[np.float64]:
        """The time or depth of each sample, in `unit`."""
        return self.axis.values

    @property
    def unit(self) -> str:
        """That of the vertical axis: "ms", "m" or "ft"."""
        return self.axis.unit

    @property
    def live(self) -> NDArray[np.bool_]:
        """(inline, crossline): true where the file has a trace that is not flagged dead."""
        return self.index[..., 0] != ABSENT

    @property
    def offsets(self) -> NDArray[np.float64] | None:
        """For gathers, (inline, crossline, fold): each trace's own offset, NaN past the fold."""
        return self.offsets_in(EVERYWHERE) if self.is_gathers else None

    def offsets_in(self, region: Region) -> NDArray[np.float64]:
        index = self.index[region]
        return np.where(index != ABSENT, self.trace_offsets[index], np.nan)

    def read(self, region: Region = EVERYWHERE) -> Floats:
        """(inline, crossline, sample), zero where dead; gathers have a fold axis before the last.

        Args:
            region: slices of positions along the inline and crossline axes.
        """
        index = self.index[region]
        return self.read_traces(index if self.is_gathers else index[..., 0])

    def read_traces(self, traces: Integers) -> Floats:
        """The samples of an array of distinct trace numbers; `ABSENT` gives zeros."""
        flat = traces.ravel()
        rows = np.flatnonzero(flat != ABSENT)
        rows = rows[np.argsort(flat[rows], kind="stable")]
        out = np.empty((len(flat), self.axis.count), np.float32)
        out[flat == ABSENT if self._first_samples is None else ...] = 0
        threads = min(_MOST_THREADS, out.nbytes // _BYTES_PER_THREAD)
        if threads > 1 and (threads := min(threads, usable_cores())) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(partial(self._fill, out, flat), np.array_split(rows, threads)))
        else:
            self._fill(out, flat, rows)
        return out.reshape(*traces.shape, self.axis.count)

    def _fill(self, out: Floats, traces: Integers, rows: Integers) -> None:
        """Reads `traces[rows]`, which ascend, into `out[rows]`."""
        layout = self.layout
        in_order = self._first_samples is None and bool(np.all(np.diff(rows) == 1))
        for position, chunk in raw.records(layout, traces[rows]):
            target = rows[position : position + len(chunk)]
            shape = len(chunk), layout.samples
            values = out[target[0] : target[-1] + 1] if in_order else np.empty(shape, np.float32)
            decode(chunk[:, layout.header_bytes :], layout.format, layout.order, values)
            if self.is_weighted:
                np.ldexp(values, -raw.word(chunk, raw.WEIGHTING, layout.order)[:, None], out=values)
            if not np.isfinite(values).all():
                raise self._not_finite(traces[target], values)
            if self._first_samples is not None:
                first = self._first_samples[traces[target], None]
                out[target[:, None], first + np.arange(layout.samples)] = values
            elif not in_order:
                out[target] = values

    def _not_finite(self, traces: Integers, values: Floats) -> InputError:
        row, sample = np.argwhere(~np.isfinite(values))[0]
        return InputError(
            f"{self.path}: NaN or infinite samples, first in trace {traces[row] + 1} "
            f"({self.grid.name(self.cells[traces[row]])}), sample {sample + 1}. Replace them with "
            "zeros or flag those traces dead; if the format is mislabelled, set segy.format."
        )

    def _check_weighting(self, factors: Integers) -> bool:
        """Whether to apply them: the standard makes an integer sample worth 2 ** -factor."""
        low, high = int(factors.min()), int(factors.max())
        if low == high == 0 or self.uses(raw.WEIGHTING):
            return False
        held = f"Bytes 169-170 hold {low}" + (f" to {high}" if high > low else "")
        if low < 0 or high > _MOST_WEIGHTING:
            self.notes.warnings.append(f"{held}, which is no weighting factor; it is ignored.")
            return False
        self.notes.warnings.append(
            f"{held}. That is the weighting factor N, so each trace is scaled by 2^-N. Set "
            "segy.weighting=false if those bytes hold something else."
        )
        return True

    @property
    def own_words(self) -> list[Word]:
        """Where this file keeps its line numbers, offset and coordinates."""
        lines = filter(None, vars(self.numbering).values())
        return [*lines, (self.options.offset_byte, "i4"), *(self.coordinate_words or ())]

    def uses(self, place: Word) -> bool:
        """Whether `place` overlaps one of `own_words`."""
        first, stop = place[0], place[0] + int(place[1][1])
        return any(byte < stop and first < byte + int(kind[1]) for byte, kind in self.own_words)

    def _check_ibm(self) -> None:
        some = self._previewed[:: max(1, len(self._previewed) // 64)]
        start = self.layout.header_bytes
        chunks = [chunk[:, start:].copy() for _, chunk in raw.records(self.layout, some)]
        share = unnormalised_share(np.concatenate(chunks), self.layout.order)
        if share > 0.01:
            self.notes.warnings.append(
                f"It is labelled IBM, but {share:.0%} of its samples are unnormalised, as IEEE "
                "floats would be. Set segy.format=5 if they are IEEE, or segy.format=1 if not."
            )

    @cached_property
    def coordinate_words(self) -> tuple[Word, Word] | None:
        """Where X and Y are: as set, or else the CDP's place, or else the source's."""
        x, y, taken = self.options.x_byte, self.options.y_byte, vars(self.numbering).values()
        if x is not None:
            return ((x, "i4"), (y or min(x + 4, 237), "i4")) if x else None
        for byte in (181,) if self.is_gathers else (181, 73):
            pair = (byte, "i4"), (byte + 4, "i4")
            values = (raw.word(self._preview, place, self.layout.order) for place in pair)
            if pair[0] not in taken and any(np.any(v != v[0]) for v in values):
                return pair
        return None

    @cached_property
    def geometry(self) -> Geometry | None:
        """The map between line numbers and coordinates; None if the headers give none."""
        if self.coordinate_words is None:
            self.notes.detected.append("The trace headers hold no coordinates.")
            return None
        traces, headers, order = self._previewed, self._preview, self.layout.order
        if 1 in self.grid.shape:  # a crooked line needs every trace
            traces = self.index[..., 0][self.live]
            headers = raw.read_headers(self.layout, traces)
        placed = self.cells[traces] != ABSENT
        scalars = raw.word(headers, raw.COORDINATE_SCALAR, order)
        if not np.isin(scalars, [0, *raw.LEGAL_SCALARS]).all():
            self.notes.warnings.append("Byte 71 holds no legal coordinate scalar; 1 is used.")
        factors = raw.scale_factors(scalars)
        points = np.column_stack([raw.word(headers, w, order) for w in self.coordinate_words])
        lines = np.column_stack(self.grid.numbers(self.cells[traces][placed])).astype(np.float64)
        x, y = self.coordinate_words
        self.notes.detected.append(f"Coordinates are at bytes {x[0]} and {y[0]}.")
        return fit_geometry(self.grid, lines, (points * factors[:, None])[placed], self.notes)
