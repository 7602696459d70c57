"""The sections and the slice that a report shows, collected as the tiles go by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from seisml.engine.journal import Journal
from seisml.engine.stores import Array, Source
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.grid import Region
from seisml.io.segy.survey import Survey

_SHOWN_SIZES, _BROWSED_SIZES = (500, 500, 1000), (300, 300, 1000)
"""The most inlines, crosslines and samples of a section in a picture, and in the browser."""
_BROWSED_CUTS = 5
"""The sections along each axis in the browser."""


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
        browsed: the volumes to keep on more cuts as well, for the report's browser.
        cuts: the cuts to keep instead.
    """

    def __init__(
        self,
        survey: Survey,
        spans: Array,
        sections_only: bool = False,
        through: tuple[int, int, int] | None = None,
        browsed: Sequence[str] = (),
        cuts: list[Cut] | None = None,
    ) -> None:
        self.survey, self.spans, self.planes = survey, spans, TileResults()
        live = spans[..., 1] > 0
        shape, fold = (*survey.grid.shape, survey.axis.count), live.sum(axis=0)
        depth = int(np.median(spans[live].mean(axis=-1))) if live.any() else 0
        middle = through or (_fullest(fold.sum(axis=1)), _fullest(fold.sum(axis=0)), depth)
        planes: tuple[int, ...] = (0, 1) if sections_only else (0, 2, 1)
        planes = planes if min(shape[:2]) > 1 else (int(shape[0] > 1),)
        usual = [_cut(shape, _SHOWN_SIZES, fixed, middle[fixed]) for fixed in planes]
        self.cuts = usual if cuts is None else cuts
        used = [np.flatnonzero(fold.any(axis=1)), np.flatnonzero(fold.any(axis=0))]
        used.append(np.arange(spans[live][:, 0].min(initial=depth), spans.max(initial=1)))
        shares = (np.arange(_BROWSED_CUTS) + 0.5) / _BROWSED_CUTS
        self._browsed_names = browsed
        self.browsed = [
            _cut(shape, _BROWSED_SIZES, fixed, at)
            for fixed in (sorted(planes) if browsed else ())
            for at in np.unique(used[fixed][(shares * len(used[fixed])).astype(int)])
        ]

    def cuts_of(self, name: str) -> list[Cut]:
        return self.cuts + self.browsed if name in self._browsed_names else self.cuts

    def browse(self, name: str) -> View:
        return View([self.planes[name, len(self.cuts) + k] for k in range(len(self.browsed))])

    def __getitem__(self, name: str) -> View:
        return View([self.planes[name, number] for number in range(len(self.cuts))])

    def __contains__(self, name: str) -> bool:
        return (name, 0) in self.planes

    def sink(self, name: str, factor: float = 1, step: int = 0) -> "_Collector":
        """With a `step`, for a field at the nodes of each volume, shown where that is live."""
        return _Collector(self, name, factor, step)

    def capture(self, name: str, source: Source) -> None:
        """Reads a volume that no stage writes, one shown inline at a time."""
        for row in np.unique(np.concatenate([cut.indices[0] for cut in self.cuts_of(name)])):
            region = slice(row, row + 1), slice(0, self.survey.grid.shape[1])
            self.sink(name).write(region, source.read(region))

    def read_back(self, sources: Mapping[str, Source], journal: Journal) -> None:
        """Reads the sections of finished volumes, which only the first process may be able to."""

        def plane(source: Source, cut: Cut) -> Array:
            i, j, t = cut.indices
            block = source.read((slice(i[0], i[-1] + 1), slice(j[0], j[-1] + 1)))
            return block[np.ix_(i - i[0], j - j[0], t)]

        self.planes |= journal.once(
            lambda: {
                (name, number): plane(source, cut)
                for name, source in sources.items()
                for number, cut in enumerate(self.cuts)
            }
        )


def _cut(shape: Sequence[int], limits: Sequence[int], fixed: int, at: int) -> Cut:
    i, j, t = (
        np.array([at]) if axis == fixed else np.arange(0, size, -(-size // most))
        for axis, (size, most) in enumerate(zip(shape, limits, strict=True))
    )
    return Cut((i, j, t), fixed)


def _fullest(counts: Array) -> int:
    """Of the lines that are nearly as full as any, the one nearest the middle."""
    full = np.flatnonzero(counts >= 0.9 * counts.max())
    return int(full[np.argmin(np.abs(full - len(counts) // 2))])


@dataclass(frozen=True)
class _Collector:
    views: Views
    name: str
    factor: float
    step: int

    def write(self, region: Region, block: Array) -> None:
        for number, cut in enumerate(self.views.cuts_of(self.name)):
            (i, j, t), (rows, columns) = cut.indices, region
            a = slice(*np.searchsorted(i, [rows.start, rows.stop]))
            b = slice(*np.searchsorted(j, [columns.start, columns.stop]))
            if a.start == a.stop or b.start == b.stop:
                continue
            down, across, along = np.ix_(i[a] - rows.start, j[b] - columns.start, t)
            if self.step:
                spans = self.views.spans[:, i[a, None], j[b]]
                values = self._between_nodes(block, down, across, along)
                values *= (t >= spans[..., :1]) & (t < spans[..., 1:])
            else:
                values = block[..., down, across, along]
            shape = *block.shape[:-3], len(i), len(j), len(t)
            values = values.astype(np.float32) * np.float32(self.factor)
            self.views.planes.put((self.name, number), np.s_[..., a, b, :], values, shape)

    def _between_nodes(self, field: Array, down: Array, across: Array, t: Array) -> Array:
        above, below = (field[..., down, across, n // self.step] for n in (t, t + self.step - 1))
        values: Array = above + (below - above) * (t % self.step / self.step)
        return values
