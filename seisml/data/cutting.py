"""Cuts windows from surveys. A run without a network needs them too, so Lightning is not used."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seisml.data.samplers import Positions, Shape, WindowSampler
from seisml.data.sources import Channels, as_channels
from seisml.engine.engine import Engine
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.errors import InputError
from seisml.io.segy.volume import Volume
from seisml.kernels.tables import to_host, upload


class Windows:
    """The arguments are those of `WindowedVolumeDataModule`."""

    def __init__(
        self,
        volumes: Sequence[Any],
        spans: NDArray[np.integer] | None = None,
        window: Shape = (1, 1, 1),
        count: int = 50_000,
        batch_size: int = 1024,
        held_out: float = 0.2,
        seed: int = 0,
        engine: Engine | None = None,
        disjoint: bool = False,
    ) -> None:
        super().__init__()
        if any(size < 1 or size % 2 == 0 for size in window):
            raise ValueError(f"window sizes must be odd and positive; got {window}")
        if isinstance(volumes, str | os.PathLike | Volume) or getattr(volumes, "ndim", 5) < 5:
            volumes = [volumes]
        self._sources: list[Any] = [
            volume
            if hasattr(volume, "read") and not isinstance(volume, Volume)
            else as_channels(volume)
            for volume in volumes
        ]
        surveys = [source for source in self._sources if isinstance(source, Channels)]
        if len({len(survey.sources) for survey in surveys}) > 1:
            counts = [len(survey.sources) for survey in surveys]
            raise InputError(f"The surveys have {counts} channels. Give each the same ones.")
        if spans is None and (not surveys or len(surveys) < len(self._sources)):
            raise ValueError("give at least one survey, and spans for any other source of tiles")
        shapes = [survey.shape for survey in surveys] if spans is None else [spans.shape[1:3]]
        grid = max(shape[0] for shape in shapes), max(shape[1] for shape in shapes)
        self._spans, self._engine = spans, engine or Engine(grid)
        self.sampler = WindowSampler(window, count, held_out, disjoint)
        self._batch_size, self._seed = batch_size, seed
        self.training_windows = self.validation_windows = torch.empty(0)
        self._pieces: TileResults | None = None
        self._order: list[int] | slice = slice(None)

    def setup(self, stage: str | None = None) -> None:
        if len(self.training_windows):
            return
        windows = self._collected() if self._pieces else self._cut(self._choose())
        self.training_windows, self.validation_windows = (
            windows[torch.from_numpy(mask).to(windows.device)] for mask in self._split
        )

    def expect(self, channels: int, order: Sequence[int] = ()) -> None:
        """For a caller who will `collect` every tile in a pass of its own, before `setup`.

        Args:
            channels: How many channels a tile has.
            order: That in which the windows hold them, if not the tile's.
        """
        self._choose()
        self._make_room(channels)
        self._order = list(order) or slice(None)

    def _make_room(self, channels: int) -> None:
        shape = len(self._positions), channels, *self.sampler.window
        self._pieces = TileResults(windows=np.zeros(shape, np.float32))

    def _collected(self) -> Tensor:
        assert self._pieces
        return torch.from_numpy(self._pieces.pop("windows")).to(self._engine.device)

    def _choose(self) -> Positions:
        if self._spans is None:
            self._spans = np.stack([source.spans(self._engine) for source in self._sources])
        positions, *self._split = self.sampler.draw(self._spans, self._seed)
        if not len(positions) or not (
            self.sampler.disjoint or all(mask.any() for mask in self._split)
        ):
            raise InputError(
                f"The inputs have only {len(positions)} places to learn from, too few to hold "
                "some out. Give a larger area or window in which they are live together."
            )
        self._positions = positions
        self.training_positions, self.validation_positions = (
            positions[part] for part in self._split
        )
        return positions

    def collect_from(self, read: Callable[[Tile], Tensor], channels: int, floats: float) -> None:
        """Cuts disjoint windows from one survey whose tiles are worked out on the device.

        Args:
            read: Gives a tile's (channel, inline, crossline, sample).
            channels: How many channels that has.
            floats: The values that `read` holds for each trace.
        """
        self.expect(channels)
        for tile in self._engine.tiles("Sampling", 0, floats):
            self.collect(tile, 0, functools.partial(read, tile))
        self.setup()

    def collect(self, tile: Tile, survey: int, volume: Callable[[], Tensor]) -> None:
        """Keeps the parts of a few large windows that lie in a tile's core.

        Args:
            tile: The tile.
            survey: The number of the survey that it is cut from.
            volume: Gives the tile's (..., inline, crossline, sample), if any part is needed.
        """
        assert self._pieces
        block, pieces = functools.cache(lambda: tile.crop(volume())), []
        for row in np.flatnonzero(self._positions[:, 0] == survey):
            corner = self._positions[row, 1:] - np.array(self.sampler.window) // 2
            first = corner - [tile.core[0].start, tile.core[1].start, 0]
            stop = first + self.sampler.window
            if (stop[:2] > 0).all() and (corner[:2] < [lines.stop for lines in tile.core]).all():
                i, j, t = map(slice, first.clip(0), stop)
                pieces.append((int(row), (-first).clip(0), block()[..., i, j, t]))
        on_host = to_host([piece.float() for *_, piece in pieces])
        for (number, start, _), piece in zip(pieces, on_host, strict=True):
            inside = map(slice, start.tolist(), (start + piece.shape[-3:]).tolist())
            channels = piece.reshape(math.prod(piece.shape[:-3]), *piece.shape[-3:])
            self._pieces.put("windows", (number, slice(None), *inside), channels[self._order])

    def _cut(self, positions: Positions) -> Tensor:
        corner, first = (slice(0, 1), slice(0, 1)), self._sources[0]
        *leading, _, _, samples = self._engine.journal.once(lambda: first.read(corner).shape)
        self._make_room(channels := math.prod(leading))
        assert self._pieces
        halo = 0 if self.sampler.disjoint else max(self.sampler.window[:2]) // 2
        for tile in self._engine.tiles("Sampling", halo, 3 * channels * samples):
            if self.sampler.disjoint:
                for number, source in enumerate(self._sources):
                    self.collect(tile, number, functools.partial(tile.read, source))
                continue
            inside = np.all(
                [
                    (p >= s.start) & (p < s.stop)
                    for p, s in zip(positions.T[1:3], tile.core, strict=True)
                ],
                axis=0,
            )
            origin = [tile.padded[0].start, tile.padded[1].start, 0]
            for number in np.unique(positions[inside, 0]):
                rows = np.flatnonzero(inside & (positions[:, 0] == number))
                centres = upload(positions[rows, 1:] - origin, tile.device)
                volume = tile.read(self._sources[number])
                block = cut_windows(
                    volume.view(-1, *volume.shape[-3:]), centres, self.sampler.window
                )
                self._pieces.put("windows", rows, block.cpu().numpy())
        return self._collected()


def cut_windows(volume: Tensor, centres: Tensor, window: Shape) -> Tensor:
    """From (channel, inline, crossline, sample), the windows around rows of three indices."""
    margins = [size // 2 for size in reversed(window) for _ in range(2)]
    patches = torch.nn.functional.pad(volume.float(), margins)
    for axis, size in enumerate(window, start=1):
        patches = patches.unfold(axis, size, 1)
    return patches[:, centres[:, 0], centres[:, 1], centres[:, 2]].transpose(0, 1)
