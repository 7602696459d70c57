"""Where the traces lie in a SEG-Y or Seismic Unix file, worked out from its headers and size."""

import math
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.grid import Integers
from seisml.io.limits import MAX_SAMPLES, MAX_TEXT_HEADERS
from seisml.io.notes import Notes
from seisml.io.paths import open_input
from seisml.io.segy.made_headers import file_header
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.samples import FORMATS, IEEE, sample_bytes
from seisml.io.stores.cube import Cube
from seisml.io.stores.opening import open_store

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
_ORDERS = {"big": ">", "little": "<", None: "><"}


@dataclass(frozen=True)
class Layout:
    """`head` is all that precedes the first trace; a Seismic Unix file has none."""

    path: Path
    head: bytes
    order: str
    format: int
    samples: int
    traces: int = 0
    header_bytes: int = TRACE_HEADER_BYTES
    trailer_bytes: int = 0
    starts: Integers | None = field(default=None, compare=False)
    """If the traces differ in length: where each starts, and then where the last one ends."""
    cube: Cube | None = field(default=None, compare=False)
    """The store that holds the traces, if this is no SEG-Y file."""
    parts: tuple[tuple["Layout", int], ...] = ()
    """If the survey came in several files: each, and the number of its first trace."""

    @classmethod
    def of_cube(cls, path: Path, cube: Cube) -> "Layout":
        return cls(path, file_header(cube), ">", IEEE, cube.axis.count, len(cube.cells), cube=cube)

    @property
    def container(self) -> str:
        return self.cube.container if self.cube else "SEG-Y" if self.head else "Seismic Unix"

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * sample_bytes(self.format)

    @property
    def is_revision_2(self) -> bool:
        return self.head[3500:3501] == b"\x02"

    def binary(self, byte: int, kind: str) -> int:
        """A word of the binary header, by its byte in the file and its `struct` code."""
        return struct.unpack_from(self.order + kind, self.head, byte - 1)[0] if self.head else 0

    @property
    def interval(self) -> float:
        """The binary header's sample interval, in its own unit; 0 if it has none."""
        exact = self.binary(3273, "d") if self.is_revision_2 else 0
        return exact if math.isfinite(exact) and 1e-6 < exact < 1e9 else self.binary(3217, "H")


def read_layout(files: Sequence[Path], options: SegyOptions, notes: Notes) -> Layout:
    """The traces of several `files` are counted as if they followed each other in the first."""
    first, *others = layouts = [_of_file(path, options, notes) for path in files]
    if not others:
        return first
    for layout in layouts:
        _require_like(layout, first)
    starts = np.cumsum([0, *(layout.traces for layout in layouts)]).tolist()
    names = ", ".join(path.name for path in files)
    notes.warnings.append(f"{len(files)} files are read as parts of one survey: {names}.")
    return replace(first, traces=starts[-1], parts=tuple(zip(layouts, starts, strict=False)))


def _require_like(part: Layout, first: Layout) -> None:
    if part.cube:
        raise InputError(f"{part.path}: a store cannot be part of a survey. Convert it to SEG-Y.")
    traits: dict[str, Callable[[Layout], object]] = {
        "sample count": lambda layout: layout.samples,
        "sample interval": lambda layout: layout.interval,
        "sample format": lambda layout: FORMATS[layout.format][1],
        "byte order": lambda layout: layout.order,
        "header size": lambda layout: layout.header_bytes,
        "unit code at byte 3255": lambda layout: layout.binary(3255, "h"),
    }
    for name, trait in traits.items():
        if trait(part) != trait(first):
            raise InputError(
                f"{part.path}: it cannot be one survey with {first.path}, since its {name} is "
                f"{trait(part)}, and not {trait(first)}. Export them alike, or use task=merge."
            )


def _of_file(path: Path, options: SegyOptions, notes: Notes) -> Layout:
    if cube := open_store(path):
        return Layout.of_cube(path, cube)
    with open_input(path) as file:
        size = file.seek(0, 2)
        if path.suffix.lower() == ".su" and (layout := _seismic_unix(path, file, size, options)):
            return layout
        try:
            return _segy(path, file, size, options, notes)
        except InputError:
            if layout := _seismic_unix(path, file, size, options):
                return layout
            raise


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


def _trace_samples(file: BinaryIO, at: int, order: str) -> int:
    word = _read(file, at + 114, 2)
    return struct.unpack(order + "H", word)[0] if len(word) == 2 else 0


def _seismic_unix(path: Path, file: BinaryIO, size: int, options: SegyOptions) -> Layout | None:
    found = []
    for order in _ORDERS[options.endian]:
        layout = Layout(path, b"", order, IEEE, _trace_samples(file, 0, order))
        traces, rest = divmod(size, layout.trace_bytes)
        probes = {0, traces // 2, max(traces - 1, 0)}
        counts = {_trace_samples(file, n * layout.trace_bytes, order) for n in probes}
        named = path.suffix.lower() == ".su"
        if layout.samples and counts == {layout.samples} and traces > (0 if named else 1):
            if rest and named and traces > 1:
                raise _truncated(layout, size)
            if not rest:
                found.append(replace(layout, traces=traces))
    if len(found) > 1:
        raise InputError(f"{path}: both byte orders fit. Set segy.endian=big or little.")
    return found[0] if found else None


def _segy(path: Path, file: BinaryIO, size: int, options: SegyOptions, notes: Notes) -> Layout:
    if size < FILE_HEADER_BYTES:
        raise InputError(
            f"{path}: not SEG-Y, or truncated: it has {size} bytes, and the file headers alone "
            f"take {FILE_HEADER_BYTES}. Copy or export it again."
        )
    head = _read(file, 0, FILE_HEADER_BYTES)
    readings = [Layout(path, head, order, 0, 0) for order in _ORDERS[options.endian]]
    labelled = [layout for layout in readings if layout.binary(3225, "h") in FORMATS]
    if options.format is not None and options.format not in FORMATS:
        raise InputError(f"segy.format={options.format} is not one of {list(FORMATS)}.")
    if not labelled and options.format is None:
        raise InputError(
            f"{path}: not SEG-Y, or its sample format code ({readings[0].binary(3225, 'h')}) is "
            "unknown. If it is SEG-Y, set segy.format (1 for IBM floats, 5 for IEEE)."
        )
    refusal = None
    for reading in labelled or readings:
        layout = replace(reading, format=options.format or reading.binary(3225, "h"))
        for candidate in _candidates(layout, file, size):
            try:
                return _with_traces(candidate, file, size, notes)
            except InputError as error:
                refusal = refusal or error
    raise refusal or InputError(
        f"{path}: truncated, or not SEG-Y: its {size} bytes end inside the extended text headers "
        "that it announces. Copy or export it again."
    )


def _candidates(layout: Layout, file: BinaryIO, size: int) -> Iterator[Layout]:
    """The layout as announced, then as if the words that old files leave as junk were zero."""
    start = FILE_HEADER_BYTES + TEXT_BYTES * _text_header_count(layout, file)
    if layout.is_revision_2:
        start = max(layout.binary(3521, "Q"), start)
        # Revision 2.0 gave the count of extra trace headers four bytes, and 2.1 two.
        extra = layout.binary(3507, "H") or layout.binary(3507, "I") * (layout.head[3501] == 0)
        trailers = layout.binary(3529, "i")
        trailers = _trailer_count(file, start, size) if trailers == -1 else max(trailers, 0)
        layout = replace(
            layout, header_bytes=240 * (1 + extra), trailer_bytes=TEXT_BYTES * trailers
        )
    if start <= min(size, FILE_HEADER_BYTES + TEXT_BYTES * MAX_TEXT_HEADERS):
        yield replace(layout, head=_read(file, 0, start))
    if start != FILE_HEADER_BYTES and not _is_text(_read(file, FILE_HEADER_BYTES, 240)):
        yield layout


def _is_text(block: bytes) -> bool:
    """A trace header is mostly zero bytes, and a text header hardly ever starts with them."""
    return block[:40].count(0) < 4


def _trailer_count(file: BinaryIO, start: int, size: int) -> int:
    """The blocks of text at the end of a file that does not count them."""
    for count in range(min((size - start) // TEXT_BYTES, MAX_TEXT_HEADERS)):
        block = _read(file, size - (count + 1) * TEXT_BYTES, TEXT_BYTES).rstrip(b"\0")
        texts = (block.decode(encoding) for encoding in ("latin-1", "cp037"))
        if not any(re.fullmatch(r"[ -~\r\n\t\x85]+", text) for text in texts):
            return count
    return 0


def _text_header_count(layout: Layout, file: BinaryIO) -> int:
    count = layout.binary(3505, "h")
    if count != -1:
        return max(count, 0)
    for number in range(MAX_TEXT_HEADERS):
        block = _read(file, FILE_HEADER_BYTES + number * TEXT_BYTES, TEXT_BYTES)
        texts = block.decode("latin-1") + block.decode("cp037")
        if not block or re.search(r"\(\(\s*SEG\s*:\s*END\s*TEXT\s*\)\)", texts, re.IGNORECASE):
            return number + 1
    return MAX_TEXT_HEADERS + 1


def _with_traces(layout: Layout, file: BinaryIO, size: int, notes: Notes) -> Layout:
    start = len(layout.head)
    room = size - start - layout.trailer_bytes
    if room <= 0:
        raise InputError(f"{layout.path}: it has headers but no traces. Export it again.")
    announced = (layout.is_revision_2 and layout.binary(3269, "I")) or layout.binary(3221, "H")
    in_trace = _trace_samples(file, start, layout.order)
    if announced > MAX_SAMPLES:
        raise InputError(
            f"{layout.path}: it announces {announced} samples a trace, and the limit is "
            f"{MAX_SAMPLES}. Mend bytes 3269-3272 of the binary header, or cut the traces."
        )
    if varying := _with_varying_traces(layout, file, start + room, in_trace):
        notes.detected.append(f"Its traces differ in length, and are padded to {varying.samples}.")
        return varying
    for samples in (announced, in_trace):
        sized = replace(layout, samples=samples)
        traces, rest = divmod(room, sized.trace_bytes)
        if not samples or rest:
            continue
        if samples != announced:
            if _trace_samples(file, start + room - sized.trace_bytes, layout.order) != samples:
                continue
            notes.warnings.append(
                f"The binary header says {announced} samples; the trace headers' {samples} fit "
                "the file size and are used."
            )
        elif in_trace not in (0, samples):
            notes.detected.append(
                f"{samples} samples, as the binary header and the file size agree; the trace "
                f"headers' {in_trace} is stale."
            )
        promised = layout.binary(3513, "Q") if layout.is_revision_2 else 0
        if promised > traces:
            raise _truncated(sized, size, promised)
        return replace(sized, traces=traces)
    if not announced and not in_trace:
        raise InputError(f"{layout.path}: no header gives a sample count. Export it again.")
    sized = replace(layout, samples=announced or in_trace)
    second = _trace_samples(file, start + sized.trace_bytes, layout.order)
    if in_trace == sized.samples and second not in (0, in_trace):
        raise InputError(
            f"{layout.path}: its traces differ in length ({in_trace}, then {second} samples), and "
            "do not add up to its size. It is truncated, or its sample format is mislabelled. Copy "
            "it again, or set segy.format."
        )
    raise _truncated(sized, size)


def _with_varying_traces(layout: Layout, file: BinaryIO, end: int, first: int) -> Layout | None:
    """None unless the traces' own sample counts differ, and lead exactly to `end`."""
    at, size, announced = len(layout.head), sample_bytes(layout.format), layout.binary(3221, "H")
    for samples in {first, announced} - {0}:
        step = layout.header_bytes + samples * size
        places = range(at, end, step)
        probes = [*places[:: len(places) // 8 + 1], places[-1]]
        if not (end - at) % step and all(
            _trace_samples(file, k, layout.order) == first for k in probes
        ):
            return None
    starts, counts = [at], set()
    while at < end and (samples := _trace_samples(file, at, layout.order)):
        starts.append(at := at + layout.header_bytes + samples * size)
        counts.add(samples)
    if at != end or len(counts) < 2:
        return None
    return replace(layout, samples=max(counts), traces=len(starts) - 1, starts=np.array(starts))


def _truncated(layout: Layout, size: int, traces: int = 0) -> InputError:
    around = len(layout.head) + layout.trailer_bytes
    traces = traces or (size - around) // layout.trace_bytes + 1
    return InputError(
        f"{layout.path}: truncated. It has {size} bytes, where {traces} traces of "
        f"{layout.samples} samples ({FORMATS[layout.format][1]}) take "
        f"{around + traces * layout.trace_bytes}. Copy or export it again, or set segy.format if "
        "the format is mislabelled."
    )
