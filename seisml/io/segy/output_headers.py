"""The headers of an output file: the first input's, made true to what is written."""

import itertools
import struct

import numpy as np

from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import Integers
from seisml.io.segy import traces as raw
from seisml.io.segy.layout import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES
from seisml.io.segy.made_headers import DEPTH_UNIT_CARD, UNIT_CODES
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.samples import IEEE
from seisml.io.segy.text_header import blank_header, with_note
from seisml.io.segy.vertical_axis import SMALLEST_DEPTH_STEP, coordinate_unit, stated_depth_unit
from seisml.io.segy.volume import Volume
from seisml.io.segy.words import Bytes, put_word, word

_LARGEST_SHORT, _LARGEST_SIGNED, _STACKED = 65535, 32767, 4
_SU_LONG_WORDS = (*range(1, 29, 4), *range(37, 69, 4), *range(73, 89, 4), *range(181, 209, 4))
"""The other words of a Seismic Unix header have two bytes."""


class OutputHeaders:
    """SEG-Y keeps its byte order, so that header words of the user's own, whose sizes nobody else
    knows, stay readable. Seismic Unix, whose words are known, becomes big-endian."""

    def __init__(self, output_traces: OutputTraces) -> None:
        self._output_traces, self._template, self._axis = (
            output_traces,
            output_traces.template,
            output_traces.survey.axis,
        )
        self._layout = layout = output_traces.template.layout
        self.order = layout.order if layout.head else ">"
        self._swap = None if self.order == layout.order else _byte_swap(self._template)
        self._interval = self._axis.interval * _words_a_unit(self._template, self._axis)
        self._short_words = [
            value * (value <= _LARGEST_SHORT) for value in (self._axis.count, round(self._interval))
        ]
        self._fold = len(output_traces.position)
        self._regrouped = self._template.rewritten.fold or (
            self._template.is_gathers and self._fold != self._template.index.shape[2]
        )

    @property
    def warning(self) -> str | None:
        if 0 < self._short_words[1] <= _LARGEST_SIGNED:
            return None
        return (
            f"The outputs' sample interval, {self._axis.interval:g} {self._axis.unit}, does not "
            "fit a signed two-byte word. Some readers, segyio among them, then take 4: check the "
            "axis when you load them."
        )

    def of_file(self, note: str) -> bytes:
        layout, axis, (count, interval) = self._layout, self._axis, self._short_words
        head = bytearray(layout.head or blank_header() + bytes(400))
        head[:TEXT_BYTES] = with_note(bytes(head[:TEXT_BYTES]), note)

        def put(byte: int, kind: str, value: float) -> None:
            struct.pack_into(self.order + kind, head, byte - 1, value)

        if axis.unit != self._template.stored_unit:
            put(3255, "h", UNIT_CODES[axis.unit])
            if stated_depth_unit(layout) != coordinate_unit(layout):
                head[:TEXT_BYTES] = with_note(
                    bytes(head[:TEXT_BYTES]), f"{DEPTH_UNIT_CARD} {axis.unit}"
                )
        put(3217, "H", interval)
        put(3221, "H", count)
        put(3225, "h", IEEE)
        put(3503, "h", 1)  # all traces have one length
        put(3505, "h", (len(head) - FILE_HEADER_BYTES) // TEXT_BYTES)  # many readers cannot take -1
        fits = count and abs(interval - self._interval) < 1e-6
        if not layout.is_revision_2:
            # IEEE floats came with revision 1, and long words and little-endian order with 2.
            head[3500:3502] = b"\x01\x00"
            if not fits or self.order == "<":
                head[3260:3300], head[3500], head[3506:3532] = bytes(40), 2, bytes(26)
        long_words = {3269: ("I", axis.count), 3273: ("d", self._interval)}
        if self._regrouped:
            for byte in (3213, 3227):
                put(byte, "h", min(self._fold, _LARGEST_SIGNED))
            if self._fold == 1:
                put(3229, "h", _STACKED)
        if head[3500] == 2:
            put(3297, "I", 0x01020304)
            stated = long_words | {3513: ("Q", len(self._output_traces))}
            stated |= dict.fromkeys((3261, 3293) if self._regrouped else (), ("I", self._fold))
            # They override the short words wherever they are not zero.
            for byte, (kind, value) in stated.items():
                used = layout.is_revision_2 and layout.binary(byte, kind)
                if used or (byte in long_words and not fits):
                    put(byte, kind, value)
        return bytes(head)

    def of_traces(self, positions: Integers) -> Bytes:
        headers, order = self._output_traces.headers(positions), self._layout.order
        for place, value in zip((raw.SAMPLE_COUNT, raw.INTERVAL), self._short_words, strict=True):
            put_word(headers, place, order, value)
        if headers.shape[1] > TRACE_HEADER_BYTES and self._axis.count != self._layout.samples:
            put_word(headers, (240 + 137, "u4"), order, 0)  # the extension's own sample count
        _set_delay(headers, order, self._axis.start)
        if self._regrouped:
            numbers = {1: positions, 5: positions, 25: self._output_traces.layers(positions)}
            for byte, values in numbers.items():
                if not self._template.uses((byte, "i4")):
                    put_word(headers, (byte, "i4"), order, values + 1)
        return headers if self._swap is None else headers[:, self._swap]


def _words_a_unit(template: Volume, axis: Axis) -> int:
    """1 if the interval is written in whole units of depth, or 1000: as the input has it."""
    is_whole = axis.unit != "ms" and axis.interval == round(axis.interval)
    if not is_whole or 1000 * template.axis.interval in template.stated_intervals:
        return 1000
    if template.axis.interval in template.stated_intervals:
        return 1
    return 1 if _LARGEST_SIGNED / 1000 < axis.interval < SMALLEST_DEPTH_STEP else 1000


def _byte_swap(volume: Volume) -> Integers:
    """The order of a Seismic Unix header's bytes that reverses each word."""
    known = [(byte, int(kind[1])) for byte, kind in volume.own_words]
    standard = [(byte, 4) for byte in _SU_LONG_WORDS]
    order, free = np.arange(TRACE_HEADER_BYTES), np.ones(TRACE_HEADER_BYTES, bool)
    for byte, size in itertools.chain(known, standard, ((k, 2) for k in range(1, 240, 2))):
        span = slice(byte - 1, byte - 1 + size)
        if free[span].all():
            order[span], free[span] = order[span][::-1].copy(), False
    return order


def _set_delay(headers: Bytes, order: str, start: float) -> None:
    scalars = word(headers, raw.TIME_SCALAR, order)
    if start:  # other readers would multiply the delay by junk
        put_word(headers, raw.TIME_SCALAR, order, 1, ~np.isin(scalars, [0, *raw.LEGAL_SCALARS]))
    factors = raw.scale_factors(scalars)
    wrong = np.abs(word(headers, raw.DELAY, order) * factors - start) > 1e-6
    if not wrong.any():
        return
    # The scalar also applies to other times in the header, so it changes only if it must.
    delays = start / factors
    keeps = wrong & (np.abs(delays) < 2**15) & (np.abs(delays - np.round(delays)) < 1e-6)
    put_word(headers, raw.DELAY, order, np.round(delays[keeps]), keeps)
    legal = np.array(raw.LEGAL_SCALARS)
    steps = raw.scale_factors(legal)
    words = np.clip(np.round(start / steps), -(2**15), 2**15 - 1)
    best = int(np.argmin(np.round(np.abs(words * steps - start), 6)))
    put_word(headers, raw.DELAY, order, words[best], wrong & ~keeps)
    put_word(headers, raw.TIME_SCALAR, order, legal[best], wrong & ~keeps)
