"""The sections and the slice that a report shows, collected as the tiles go by."""

from dataclasses import dataclass

import numpy as np

from seisml.engine.ledger import Ledger
from seisml.engine.stores import Array, Source
from seisml.io.grid import Region
from seisml.io.survey import Survey

_MOST_TRACES, _MOST_SAMPLES = 500, 1000


@dataclass(frozen=True)
class Cut:
    """A plane through the volume: indices along its three axes, of which `fixed` has one."""

    indices: tuple[Array, Array, Array]
    fixed: int


@dataclass(frozen=True)
class View:
    """One volume on each cut, as arrays that end in (inline, crossline, sample)."""

    planes: list[Array]

    def __sub__(self, other: "View") -> "View":
        return View([a - b for a, b in zip(self.planes, other.planes, strict=True)])

    def channel(self, number: int) -> "View":
        return View([plane[number] for plane in self.planes])


class Views:
    """Cuts through the middle of the live data, thinned so that their size is bounded.

    Args:
        spans: (volume, inline, crossline, 2).
        through: the indices of a point to cut through instead.
    """

    def __init__(
        self,
        survey: Survey,
        spans: Array,
        sections_only: bool = False,
        through: tuple[int, int, int] | None = None,
    ) -> None:
        self.survey, self.planes = survey, Ledger()
        live = spans[..., 1] > 0
        shape, fold = (*survey.grid.shape, survey.axis.count), live.sum(axis=0)
        depth = int(np.median(spans[live].mean(axis=-1))) if live.any() else 0
        middle = through or (_fullest(fold.sum(axis=1)), _fullest(fold.sum(axis=0)), depth)
        limits = _MOST_TRACES, _MOST_TRACES, _MOST_SAMPLES
        every = [np.arange(0, n, -(-n // most)) for n, most in zip(shape, limits, strict=True)]
        self.cuts = []
        planes = (0, 1) if sections_only else (0, 2, 1)
        for fixed in planes if min(shape[:2]) > 1 else (int(shape[0] > 1),):
            i, j, t = (np.array([middle[k]]) if k == fixed else every[k] for k in range(3))
            self.cuts.append(Cut((i, j, t), fixed))

    def __getitem__(self, name: str) -> View:
        return View([self.planes[name, number] for number in range(len(self.cuts))])

    def __contains__(self, name: str) -> bool:
        return (name, 0) in self.planes

    def sink(self, name: str) -> "_Collector":
        return _Collector(self, name)

    def capture(self, name: str, source: Source) -> None:
        """Reads a volume that no stage writes, one shown inline at a time."""
        for row in np.unique(np.concatenate([cut.indices[0] for cut in self.cuts])):
            region = slice(row, row + 1), slice(0, self.survey.grid.shape[1])
            self.sink(name).write(region, source.read(region))


def _fullest(counts: Array) -> int:
    """Of the lines that are nearly as full as any, the one nearest the middle."""
    full = np.flatnonzero(counts >= 0.9 * counts.max())
    return int(full[np.argmin(np.abs(full - len(counts) // 2))])


@dataclass(frozen=True)
class _Collector:
    views: Views
    name: str

    def write(self, region: Region, block: Array) -> None:
        for number, cut in enumerate(self.views.cuts):
            (i, j, t), (rows, columns) = cut.indices, region
            a = slice(*np.searchsorted(i, [rows.start, rows.stop]))
            b = slice(*np.searchsorted(j, [columns.start, columns.stop]))
            down, across, along = np.ix_(i[a] - rows.start, j[b] - columns.start, t)
            shape = *block.shape[:-3], len(i), len(j), len(t)
            values = block[..., down, across, along].astype(np.float32)
            self.views.planes.put((self.name, number), np.s_[..., a, b, :], values, shape)
