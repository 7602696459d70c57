"""A SEG-Y stack, 2D line or set of gathers, read by line number."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Geometry, fit_geometry
from seisml.io.geometry.grid import ABSENT, EVERYWHERE, Integers, Region, fit_grid, index_traces
from seisml.io.notes import Notes
from seisml.io.segy import traces as raw
from seisml.io.segy.layout import read_layout
from seisml.io.segy.made_headers import CROSSLINE_BYTE, INLINE_BYTE
from seisml.io.segy.nulls import HUGE, clear_nulls
from seisml.io.segy.numbering import find_numbering
from seisml.io.segy.options import Domain, SegyOptions
from seisml.io.segy.samples import IBM, decode, is_integer, unnormalised_share
from seisml.io.segy.traces import Word
from seisml.io.segy.vertical_axis import find_axis, find_interval, find_unit
from seisml.io.stores.cube import Cube
from seisml.io.stores.labelled import to_xarray
from seisml.io.tables.vocabulary import SIZES
from seisml.resources import usable_cores
from seisml.schema import build

if TYPE_CHECKING:
    import xarray

Floats = NDArray[np.float32]
_MOST_THREADS, _BYTES_PER_THREAD = 4, 1 << 22
_MOST_WEIGHTING = 64
_UNITS_A_DEGREE = {2: 3600, 3: 1}
"""By the code at byte 89: arc seconds, and degrees."""


def open_volume(
    path: "str | os.PathLike[str] | Volume",
    *,
    domain: Domain | None = None,
    unit: str | None = None,
    **segy: Any,
) -> "Volume":
    """Opens a SEG-Y, Seismic Unix or ZGY file, or an MDIO store, and finds its grid and axis.

    Args:
        path: A volume is returned as it is.
        domain: "time" or "depth". By default it is what a store or Petrel's text header says,
            and otherwise time.
        unit: "m" or "ft", for depth data. By default it is what the file says, and otherwise "m".
        **segy: Any of the `segy.*` settings, such as `inline_byte=9`.
    """
    if isinstance(path, Volume):
        if segy or unit not in (None, path.unit) or domain not in (None, SIZES[path.unit][0]):
            raise InputError(f"{path.path} is open already. Give its path to open it another way.")
        return path
    return Volume(Path(path), build(SegyOptions, segy), unit, domain)


class Volume:
    """The traces of a file or store on a regular grid. It keeps no handle, and never writes."""

    def __init__(
        self, path: Path, options: SegyOptions, unit: str | None = None, domain: str | None = None
    ) -> None:
        self.path, self.options, self.notes = path, options, Notes()
        self.layout = layout = read_layout(path, options, self.notes)
        unit = find_unit(layout, domain, unit, self.notes)
        if layout.cube:
            options = _as_stored(layout.cube, options)
            self.options = SegyOptions(
                x_byte=0 if self.options.x_byte == 0 else None,
                **{key: getattr(self.options, key) for key in ("interval", "start", "null_value")},
            )
        self._previewed = raw.preview_traces(layout)
        preview = raw.preview_headers(layout, self._previewed)
        alive = ~np.isin(raw.word(preview, raw.TRACE_CODE, layout.order), raw.DEAD_CODES)
        if alive.any():
            self._previewed, preview = self._previewed[alive], preview[alive]
        self._preview = preview
        self.numbering = numbering = find_numbering(layout, preview, options, self.notes)

        offset: Word = (options.offset_byte, "i4")
        places = {raw.TRACE_CODE, raw.DELAY, raw.TIME_SCALAR, offset}
        if weighs := options.weighting and is_integer(layout.format):
            places.add(raw.WEIGHTING)
        words = raw.scan(layout, places | {w for w in (numbering.inline, numbering.crossline) if w})
        live = ~np.isin(words[raw.TRACE_CODE], raw.DEAD_CODES)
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

    def to_xarray(self) -> "xarray.DataArray":
        """A lazy array of (inline, crossline, time or depth), which reads only what is used.

        It has the coordinates `cdp_x` and `cdp_y` if the volume does. It needs the extra `xarray`.
        """
        return to_xarray(self.as_cube())

    def as_cube(self) -> Cube:
        if self.is_gathers:
            raise InputError(
                f"{self.path}: it holds gathers, and a stack is needed. Stack it first."
            )
        lines, geometry = (self.inlines, self.crosslines), self.geometry
        points = np.array(geometry.to_xy(*np.meshgrid(*lines, indexing="ij"))) if geometry else None
        return Cube(self.layout.container, *lines, self.axis, self.read, self.live, points)

    def read_traces(self, traces: Integers) -> Floats:
        """The samples of an array of distinct trace numbers; `ABSENT` gives zeros."""
        flat = traces.ravel()
        rows = np.flatnonzero(flat != ABSENT)
        rows = rows[np.argsort(flat[rows], kind="stable")]
        out = np.empty((len(flat), self.axis.count), np.float32)
        out[flat == ABSENT if self._first_samples is None else ...] = 0
        threads = min(_MOST_THREADS, out.nbytes // _BYTES_PER_THREAD)
        if self.layout.cube:
            self.layout.cube.fill(out, flat[rows], rows)
            for part in np.array_split(np.arange(len(out)), out.nbytes // _BYTES_PER_THREAD + 1):
                self._without_nulls(flat[part], out[part[0] : part[-1] + 1] if len(part) else out)
        elif threads > 1 and (threads := min(threads, usable_cores())) > 1:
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
            self._without_nulls(traces[target], values)
            if self.is_weighted:
                np.ldexp(values, -raw.word(chunk, raw.WEIGHTING, layout.order)[:, None], out=values)
            if self._first_samples is not None:
                first = self._first_samples[traces[target], None]
                out[target[:, None], first + np.arange(layout.samples)] = values
            elif not in_order:
                out[target] = values

    def _without_nulls(self, traces: Integers, values: Floats) -> None:
        found, is_sound = clear_nulls(values, self.options.null_value)
        for note in (
            f"Samples of {value} are read as null, and count as muted." for value in found
        ):
            if note not in self.notes.warnings:
                self.notes.warnings.append(note)
        if not is_sound:
            row, sample = np.argwhere(~(np.abs(values) < HUGE))[0]
            raise InputError(
                f"{self.path}: NaN or infinite samples, or ones of 1e30, among live data, first in "
                f"trace {traces[row] + 1} ({self.grid.name(self.cells[traces[row]])}), sample "
                f"{sample + 1}. If that value is a null, set segy.null_value or replace it with "
                "zeros; if the format is mislabelled, set segy.format."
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
        points = (points * factors[:, None])[placed]
        geometry = fit_geometry(self.grid, lines, points, self.notes)
        per_degree = _UNITS_A_DEGREE.get(
            int(np.median(raw.word(headers, raw.COORDINATE_UNITS, order)))
        )
        # Many files in metres carry a wrong code, and lie beyond the poles if it is believed.
        if geometry and per_degree and np.all(np.abs(points) <= np.array([360, 90]) * per_degree):
            kind = "degrees" if per_degree == 1 else "arc seconds"
            self.notes.detected.append(f"They are angles, in {kind}, as byte 89 says.")
            return replace(geometry, per_degree=per_degree)
        return geometry

    @cached_property
    def shotpoints(self) -> NDArray[np.float64] | None:
        """For a 2D line, rows of (crossline, shotpoint): from byte 197, or else from byte 17."""
        if self.grid.shape[0] > 1:
            return None
        words = raw.scan(self.layout, (raw.SHOTPOINT, raw.SHOTPOINT_SCALAR, raw.SOURCE_POINT))
        scaled = words[raw.SHOTPOINT] * raw.scale_factors(words[raw.SHOTPOINT_SCALAR])
        traces = self.index[0, self.live[0], 0]
        for shots in (scaled[traces], words[raw.SOURCE_POINT][traces]):
            steps = np.diff(shots.astype(np.float64))
            if steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)):
                return np.column_stack([self.crosslines[self.live[0]], shots]).astype(np.float64)
        return None


def _as_stored(cube: Cube, options: SegyOptions) -> SegyOptions:
    """A store has its own line numbers and axis. Of the header settings, only those that mend the
    axis, or ignore the coordinates, mean anything for it."""
    start = cube.axis.start if options.start is None else options.start
    interval = options.interval or cube.axis.interval
    return SegyOptions(INLINE_BYTE, CROSSLINE_BYTE, interval=interval, start=start)
