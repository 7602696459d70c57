"""A SEG-Y stack, 2D line or set of gathers, read by line number."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from seisml.errors import InputError
from seisml.io.geometry.coordinates import Geometry
from seisml.io.geometry.grid import ABSENT, EVERYWHERE, Integers, Region, fit_grid, index_traces
from seisml.io.notes import Notes
from seisml.io.paths import absolute, files_of, joined
from seisml.io.segy import traces as raw
from seisml.io.segy.layout import Layout, read_layout
from seisml.io.segy.locating import Location, locate
from seisml.io.segy.made_headers import CROSSLINE_BYTE, INLINE_BYTE
from seisml.io.segy.nulls import HUGE, clear_nulls
from seisml.io.segy.numbering import find_numbering, number_traces
from seisml.io.segy.options import Domain, SegyOptions
from seisml.io.segy.positions import Positions
from seisml.io.segy.samples import IBM, decode, is_integer, unnormalised_share
from seisml.io.segy.vertical_axis import (
    coordinate_unit,
    find_axis,
    find_interval,
    find_unit,
    put_delayed,
    with_unix_axis,
)
from seisml.io.segy.words import Preview, Word, check_offsets, find_offset_word, overlap, word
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
_OF_STORES = "interval", "start", "null_value", "depth_unit"
"""The options that mean something for a store."""


@dataclass(frozen=True)
class Rewritten:
    """How a view of a volume differs from its headers, so that outputs must state it anew."""

    numbers: bool = False
    fold: bool = False
    coordinate_factor: float = 1.0


def open_volume(
    path: "str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Volume",
    *,
    domain: Domain | None = None,
    unit: str | None = None,
    **segy: Any,
) -> "Volume":
    """Opens a SEG-Y, Seismic Unix, ZGY or NetCDF file or an MDIO store, with its grid and axis.

    Args:
        path: A list or a pattern names the parts of one survey. A volume is returned as it is.
        domain: "time" or "depth". By default it is what a store or Petrel's text header says,
            and otherwise time.
        unit: "m" or "ft", for depth data. By default it is what the file says, and otherwise "m".
        **segy: Any of the `segy.*` settings, such as `inline_byte=9`.
    """
    if isinstance(path, Volume):
        if segy or unit not in (None, path.unit) or domain not in (None, SIZES[path.unit][0]):
            raise InputError(f"{path.path} is open already. Give its path to open it another way.")
        return path
    if not isinstance(path, str | os.PathLike):
        path = joined(absolute(os.fspath(part)) for part in path)
    return Volume(Path(path), build(SegyOptions, segy), unit, domain)


class Volume:
    """The traces of a file or store on a regular grid. It keeps no handle, and never writes.

    Args:
        unit: That of the vertical axis, whatever the file says.
        domain: "time" or "depth", likewise.
        usual_unit: That of depths, if the file gives none.
    """

    def __init__(
        self,
        path: Path,
        options: SegyOptions,
        unit: str | None = None,
        domain: str | None = None,
        usual_unit: str = "m",
    ) -> None:
        self.files = files_of(path)
        self.path, self.options, self.notes = self.files[0], options, Notes()
        self.layout = layout = read_layout(self.files, options, self.notes)
        unit = self.stored_unit = find_unit(
            layout, domain, options.depth_unit or unit, usual_unit, self.notes
        )
        if layout.cube:
            options = _as_stored(layout.cube, options)
            self.options = SegyOptions(
                x_byte=0 if self.options.x_byte == 0 else None,
                **{key: getattr(self.options, key) for key in _OF_STORES},
            )
        self.previewed, self.preview = _live_preview(layout)
        self.offset_word, rivals = find_offset_word(
            self.preview, options.offset_byte, options.offset_type
        )
        numbering = find_numbering(layout, self.preview, self.offset_word, options, self.notes)

        places = {raw.TRACE_CODE, raw.DELAY, raw.TIME_SCALAR, self.offset_word, *numbering.words}
        if weighs := options.weighting and is_integer(layout.format):
            places.add(raw.WEIGHTING)
        words = raw.scan(layout, places)
        self.is_dead = np.isin(words[raw.TRACE_CODE], raw.DEAD_CODES)
        """Whether each trace is flagged dead, in file order."""
        if not (live := ~self.is_dead).any():
            raise InputError(f"{path}: every trace is flagged dead (byte 29). Export it again.")
        self.numbering, inlines, crosslines = number_traces(
            layout, numbering, words, live, self.notes
        )
        self.trace_offsets = words[self.offset_word]
        self.place(inlines, crosslines, live)
        self.is_gathers = options.kind == "gathers" or self.index.shape[2] > 1
        if self.is_gathers:
            check_offsets(path, self.trace_offsets[live], self.offset_word, rivals, self.notes)
        self.rewritten = Rewritten()

        options = with_unix_axis(layout, unit, options, self.notes)
        stated = self.preview[raw.INTERVAL]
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

    def place(self, inlines: Integers, crosslines: Integers, live: NDArray[np.bool_]) -> None:
        """Builds the grid and the index, from each trace's numbers and whether it is live."""
        self.grid = fit_grid(self.source, inlines, crosslines, live)
        self.cells = self.grid.cells(inlines, crosslines)
        """The flat grid cell of each trace, in file order."""
        cells, kind = np.where(live, self.cells, ABSENT), self.options.kind
        self.index = index_traces(self.source, self.grid, cells, self.trace_offsets, kind)
        """(inline, crossline, fold) numbers of the live traces."""

    @property
    def source(self) -> Path:
        """The name that opens this volume again, with all of its files."""
        return Path(joined(self.files))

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
        cube = Cube(self.layout.container, *lines, self.axis, self.read, self.live, points)
        return replace(cube, xy_unit=coordinate_unit(self.layout) or "")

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
                np.ldexp(values, -word(chunk, raw.WEIGHTING, layout.order)[:, None], out=values)
            if self._first_samples is not None:
                put_delayed(out, target, values, self._first_samples[traces[target]])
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
    def numbered_words(self) -> list[Word]:
        """Where this file keeps its line numbers and offset."""
        return [*filter(None, self.numbering.line_words), self.offset_word]

    @property
    def own_words(self) -> list[Word]:
        """Where this file keeps its line numbers, offset and coordinates."""
        return [*self.numbered_words, *(self.positions.words if self.positions else ())]

    def uses(self, place: Word) -> bool:
        """Whether `place` overlaps one of `own_words`."""
        return any(overlap(place, used) for used in self.own_words)

    def _check_ibm(self) -> None:
        some = self.previewed[:: max(1, len(self.previewed) // 64)]
        start = self.layout.header_bytes
        chunks = [chunk[:, start:].copy() for _, chunk in raw.records(self.layout, some)]
        share = unnormalised_share(np.concatenate(chunks), self.layout.order)
        if share > 0.01:
            self.notes.warnings.append(
                f"It is labelled IBM, but {share:.0%} of its samples are unnormalised, as IEEE "
                "floats would be. Set segy.format=5 if they are IEEE, or segy.format=1 if not."
            )

    @cached_property
    def location(self) -> Location:
        return locate(self)

    @property
    def positions(self) -> Positions | None:
        """Where the headers keep X and Y, if they do."""
        return self.location.positions

    @property
    def geometry(self) -> Geometry | None:
        """The map between line numbers and coordinates; None if the headers give none."""
        return self.location.geometry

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


def _live_preview(layout: Layout) -> tuple[Integers, Preview]:
    traces = raw.preview_traces(layout)
    headers = raw.preview_headers(layout, traces)
    alive = ~np.isin(word(headers, raw.TRACE_CODE, layout.order), raw.DEAD_CODES)
    if alive.any() and not alive.all():
        traces, headers = traces[alive], headers[alive]
    return traces, Preview(headers, layout.order, layout.traces)


def _as_stored(cube: Cube, options: SegyOptions) -> SegyOptions:
    """A store has its own line numbers and axis. Of the header settings, only those that mend the
    axis, or ignore the coordinates, mean anything for it."""
    start = cube.axis.start if options.start is None else options.start
    interval = options.interval or cube.axis.interval
    return SegyOptions(
        INLINE_BYTE, CROSSLINE_BYTE, interval=interval, start=start, line_type="int32"
    )
