"""Which traces an output file has, in what order, and whose headers they carry."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seisml.io.geometry.grid import ABSENT, Integers
from seisml.io.segy import traces as raw
from seisml.io.segy.survey import Plane, Survey
from seisml.io.segy.volume import Volume
from seisml.io.segy.words import Bytes, Preview, put_word, word


class OutputTraces:
    """The first input's traces in its order, plus those that only other inputs have.

    Args:
        layers: for each offset class of the output (one for a stack), the planes that feed it.
        offsets: the offset word to write in each layer; None keeps the input's.
    """

    def __init__(
        self,
        survey: Survey,
        layers: Sequence[Sequence[Plane]],
        offsets: Sequence[float] | None = None,
    ) -> None:
        self.survey, self.template, self._offsets = survey, layers[0][0].volume, offsets
        shape = len(layers), *survey.grid.shape
        owner, trace = np.full(shape, ABSENT, np.int16), np.full(shape, ABSENT, np.int64)
        for layer, planes in enumerate(layers):
            for plane in sorted(planes, key=lambda plane: plane.volume is not self.template):
                free = plane.live & (owner[layer] == ABSENT)
                owner[layer][free] = survey.volumes.index(plane.volume)
                trace[layer][free] = plane.index[..., 0][free]
        has_data = owner.ravel() != ABSENT
        self._template_number = survey.volumes.index(self.template)
        spare = self._place_dead_traces(owner.reshape(-1), trace.reshape(-1), len(layers))

        filled = np.flatnonzero(owner != ABSENT)
        slots = np.concatenate([filled, np.full(len(spare), ABSENT)])
        owners = np.concatenate([owner.ravel()[filled], np.full(len(spare), self._template_number)])
        traces = np.concatenate([trace.ravel()[filled], spare])
        order = self._order(slots, owners, traces, shape)
        self._slots, self._owners, self._traces = slots[order], owners[order], traces[order]
        self._has_data = has_data[self._slots] & (self._slots != ABSENT)
        self.position = np.full(shape, ABSENT, np.int64)
        """(layer, inline, crossline): the trace's number in the output."""
        self.position.reshape(-1)[filled] = np.argsort(order)[: len(filled)]
        self.unplaced = np.flatnonzero(self._slots == ABSENT)
        """Dead traces of the first input that belong to no cell."""

    def __len__(self) -> int:
        return len(self._slots)

    def _place_dead_traces(self, owner: Integers, trace: Integers, layers: int) -> Integers:
        """A trace flagged dead keeps its place in the file; returns those left without a cell."""
        template = self.template
        dead = template.is_dead.copy()
        if template.is_gathers or template.rewritten.fold:
            return np.flatnonzero(dead & (layers > 1))
        numbered = np.flatnonzero(dead & (template.cells != ABSENT))
        cells = self.survey.grid.cells(*template.grid.numbers(template.cells[numbered]))
        cells, first = np.unique(cells, return_index=True)
        free = owner[cells] != self._template_number
        owner[cells[free]], trace[cells[free]] = self._template_number, numbered[first[free]]
        dead[numbered[first[free]]] = False
        return np.flatnonzero(dead)

    def _order(
        self, slots: Integers, owners: Integers, traces: Integers, shape: tuple[int, ...]
    ) -> Integers:
        """Borrowed traces join a sorted file at their place, and follow an unsorted one."""
        borrowed = owners != self._template_number
        order = np.lexsort((traces, owners, borrowed))
        if not borrowed.any() or np.any(slots == ABSENT):
            return order
        layer, i, j = np.unravel_index(slots, shape)
        unborrowed = order[: np.count_nonzero(~borrowed)]
        for slow, fast in ((i, j), (j, i)):
            for slow_sign, fast_sign in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                key = (slow * slow_sign * max(shape[1:]) + fast * fast_sign) * shape[0] + layer
                if np.all(np.diff(key[unborrowed]) > 0):
                    return np.argsort(key)
        return order

    def layers(self, positions: Integers) -> Integers:
        """The offset class of each output trace; 0 for one that belongs to no cell."""
        return self._slots[positions].clip(0) // self.position[0].size

    def headers(self, positions: Integers) -> Bytes:
        """The inputs' headers for output traces, in the first input's layout."""
        layout, order = self.template.layout, self.template.layout.order
        headers = np.empty((len(positions), layout.header_bytes), np.uint8)
        owners = self._owners[positions]
        for number in np.unique(owners):
            volume, owned = self.survey.volumes[number], owners == number
            if _same_header_layout(volume, self.template) and volume not in self.survey.regridded:
                headers[owned] = _read_headers(volume, self._traces[positions[owned]])
            else:
                volume, headers[owned] = (
                    self.template,
                    self._made_headers(self._slots[positions[owned]]),
                )
            if volume.is_weighted:  # the samples that are written need no factor
                put_word(headers, raw.WEIGHTING, order, 0, owned)
        flagged = np.isin(word(headers, raw.TRACE_CODE, order), raw.DEAD_CODES)
        put_word(headers, raw.TRACE_CODE, order, 1, flagged & self._has_data[positions])
        if self._offsets is not None:
            placed = self._slots[positions] != ABSENT
            layers = self.layers(positions[placed])
            offsets = np.asarray(self._offsets)[layers]
            put_word(headers, self.template.offset_word, order, offsets, placed)
        return headers

    def _made_headers(self, slots: Integers) -> Bytes:
        """For an input with other words or bins: the first input's header, moved to the cell."""
        template, order = self.template, self.template.layout.order
        headers = raw.read_headers(template.layout, np.full(len(slots), template.index.max()))
        lines = self.survey.grid.numbers(slots % self.position[0].size)
        _put_numbers(headers, template, lines)
        if self.survey.geometry and (positions := template.positions):
            factors = positions.factors(Preview(headers, order, len(headers)))
            points = self.survey.geometry.to_xy(*lines) * len(positions.pairs)
            for place, values in zip(positions.words, points, strict=True):
                put_word(headers, place, order, values / factors)
        return headers


def _read_headers(volume: Volume, traces: Integers) -> Bytes:
    """With the numbers and the unit that a view of the volume has."""
    headers, order = raw.read_headers(volume.layout, traces), volume.layout.order
    if volume.rewritten.numbers:
        cells = volume.cells[traces]
        lines = volume.grid.numbers(cells[cells != ABSENT])
        _put_numbers(headers, volume, lines, cells != ABSENT)
    if (factor := volume.rewritten.coordinate_factor) != 1 and volume.positions:
        for place in volume.positions.words:
            put_word(headers, place, order, factor * word(headers, place, order))
    return headers


def _put_numbers(
    headers: Bytes, volume: Volume, lines: Sequence[Integers], where: Any = ...
) -> None:
    for place, numbers in zip(volume.numbering.line_words, lines, strict=True):
        if place:
            put_word(headers, place, volume.layout.order, numbers, where)


def _same_header_layout(a: Volume, b: Volume) -> bool:
    def traits(v: Volume) -> tuple[object, ...]:
        return v.layout.order, v.layout.header_bytes, v.numbering, v.positions

    return traits(a) == traits(b)
