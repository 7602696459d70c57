"""The frame that holds several surveys whole, on the bins of one of them."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.coordinates import AffineGeometry, joined_geometry
from seisml.io.geometry.grid import ABSENT, Grid, Lines, require_filled
from seisml.io.regrid import Placement, corners, lines_on
from seisml.io.segy.matching import numbered_as
from seisml.io.segy.survey import Plane, Survey
from seisml.io.segy.text_header import cards
from seisml.io.segy.volume import Volume

_SEAM_TRACES, _SEAM_STEP = 200, 1.25
"""Neighbouring lines of one survey are compared on so many traces, and differ by less in level."""
_STATEMENTS = {
    "time": r"\b(TIME DOMAIN|DOMAIN\W+(TIME|TWT)|SAMPL\w+ (INTERVAL|RATE)\W+[\d.]+ ?(MS|US))\b",
    "depth": r"\b(DEPTH DOMAIN|DOMAIN\W+DEPTH|SAMPL\w+ (INTERVAL|RATE)\W+[\d.]+ ?(M|FT|FEET))\b",
}


class Mosaic(Survey):
    """The lines of `parts[chosen]`, extended to cover all `parts`, and the union of their axes
    at the finest interval. `placements` move each part onto it."""

    def __init__(self, parts: Sequence[Survey], chosen: int = 0) -> None:
        self.matched = []
        parts = [_as_vintage(part, parts[chosen], self.matched) for part in parts]
        self.parts, self._chosen = parts, chosen
        self.volumes = [volume for part in parts for volume in part.volumes]
        self.grid, self.axis = _covering_grid(parts[chosen], parts), _covering_axis(parts, chosen)
        maps = [part.geometry for part in (parts[chosen], *parts)]
        self.geometry = maps[0] and joined_geometry(maps, self.grid)
        self._note_unlocated([part.volumes[0] for part in parts], of_one_survey=False)
        cells = sum(math.prod(part.grid.shape) for part in parts)
        remedy = "Give surveys of one area, with coordinates in one system and unit"
        require_filled("The surveys together", self.grid, cells, 1, remedy)
        self.placements = [Placement(part, part.live, self) for part in parts]
        self.regridded = []
        for part, placement in zip(parts, self.placements, strict=True):
            self.matched += part.matched
            if not isinstance(part.geometry, AffineGeometry) or 1 in self.grid.shape:
                self._require_same_place(part.volumes[0])
            if not placement.keeps_numbers:
                self.regridded += part.volumes
            if (placement.nearest() == ABSENT).all():
                raise InputError(
                    f"{part.volumes[0].path}: none of its traces falls on a bin of the merged "
                    f"grid ({self.grid}). Choose finer bins with grid=."
                )

    def donors(self) -> list[Plane]:
        """For a `OutputTraces`: each file's nearest trace to each cell, the chosen part's first."""
        planes = []
        for number in sorted(range(len(self.parts)), key=lambda k: k != self._chosen):
            part, nearest = self.parts[number], self.placements[number].nearest()
            for volume in part.volumes:
                traces = part.placed(volume, volume.index[..., :1]).ravel()[nearest]
                planes.append(
                    Plane(volume, np.where(nearest == ABSENT, ABSENT, traces)[..., None], None)
                )
        return planes


def _as_vintage(part: Survey, chosen: Survey, notes: list[str]) -> Survey:
    """Gives a 2D line the numbers of the `chosen` one. A 3D survey is regridded instead."""
    if part is chosen or isinstance(part.geometry, AffineGeometry):
        return part
    volumes = [numbered_as(volume, chosen.volumes[0], notes) for volume in part.volumes]
    return part if volumes == part.volumes else Survey(volumes)


def _covering_grid(chosen: Survey, parts: Sequence[Survey]) -> Grid:
    reached = np.hstack([lines_on(chosen, part, *corners(part.grid)) for part in parts])
    extended = []
    for lines, numbers in zip((chosen.grid.inlines, chosen.grid.crosslines), reached, strict=True):
        steps = (numbers - lines.first) / lines.step
        first, last = math.ceil(steps.min() - 0.25), math.floor(steps.max() + 0.25)
        extended.append(Lines(lines.first + first * lines.step, lines.step, last - first + 1))
    return Grid(*extended)


def _covering_axis(parts: Sequence[Survey], chosen: int) -> Axis:
    axis, interval = parts[chosen].axis, min(part.axis.interval for part in parts)
    first = math.ceil((min(part.axis.start for part in parts) - axis.start) / interval - 1e-4)
    last = math.floor((max(part.axis.end for part in parts) - axis.start) / interval + 1e-4)
    return Axis(axis.start + first * interval, interval, last - first + 1, axis.unit)


def continuing_pairs(mosaic: Mosaic) -> list[tuple[int, int]]:
    """The pairs of stacks that share no trace, and run into each other without a step."""
    planes = {
        number: Plane(volume, mosaic.placed(volume, volume.index), None)
        for number, (volume, *more) in enumerate(part.volumes for part in mosaic.parts)
        if not (more or volume.is_gathers or volume in mosaic.regridded)
    }
    pairs = itertools.combinations(planes, 2)
    return [(a, b) for a, b in pairs if _continues(planes[a], planes[b])]


def _continues(one: Plane, other: Plane) -> bool:
    if one.volume.axis != other.volume.axis or (one.live & other.live).any():
        return False
    cells = np.arange(one.live.size).reshape(one.live.shape)
    for before, after in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        for near, far in ((before, after), (after, before)):
            seam = one.live[near] & other.live[far]
            if seam.any():
                some = slice(None, None, max(1, int(seam.sum()) // _SEAM_TRACES))
                a = one.read_cells(cells[near][seam][some]).astype(float)
                b = other.read_cells(cells[far][seam][some]).astype(float)
                sizes = sorted([float(np.linalg.norm(a)), float(np.linalg.norm(b))])
                return bool(
                    sizes[1] < _SEAM_STEP * sizes[0] and np.sum(a * b) > 0.5 * math.prod(sizes)
                )
    return False


def require_one_domain(volumes: Sequence[Volume]) -> None:
    """No header word tells time from depth, but text headers often do."""
    stated: dict[str, Volume] = {}
    for volume in volumes:
        text = " ".join(cards(volume.layout.head)).upper() if volume.layout.head else ""
        found = [domain for domain, pattern in _STATEMENTS.items() if re.search(pattern, text)]
        if len(found) == 1:
            stated[found[0]] = volume
    if len(stated) > 1:
        raise InputError(
            f"{stated['depth'].path} is in depth and {stated['time'].path} in time, by their text "
            "headers. Convert one first, or set tie.check_domain=false if a header is wrong."
        )
