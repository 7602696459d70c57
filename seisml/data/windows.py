"""The windowed volume DataModule, which feeds every learned component."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from numpy.typing import NDArray
from torch import Tensor

from seisml.data.sampling import Positions, disjoint_positions, draw_positions, split_by_blocks
from seisml.data.sources import Channels, as_channels
from seisml.engine.engine import Engine
from seisml.engine.tile_results import TileResults
from seisml.errors import InputError
from seisml.io.segy.volume import Volume
from seisml.kernels.tables import upload

Shape = tuple[int, int, int]


class Batches:
    """Slices of windows that are already on the device; with a seed, shuffled anew each epoch."""

    def __init__(self, windows: Tensor, size: int, seed: int | None = None) -> None:
        self._windows, self._size = windows, size
        self._generator = None if seed is None else torch.Generator().manual_seed(seed)

    def __len__(self) -> int:
        return math.ceil(len(self._windows) / self._size)

    def __iter__(self) -> Iterator[Tensor]:
        windows = self._windows
        if self._generator:
            order = torch.randperm(len(windows), generator=self._generator)
            windows = windows[order.to(windows.device)]
        return iter(windows.tensor_split(len(self)))


class WindowedVolumeDataModule(LightningDataModule):
    """Windows at random live places, as batches of (window, channel, inline, crossline, sample).

    The places depend on the seed and the spans alone, and the windows are cut in one pass over
    the tiles, so a survey may be larger than memory. Only the windows are held. They are zero
    beyond the survey's edges, and have the amplitudes of the input.

    Args:
        volumes: A list of surveys. Each is a path, a volume or an (inline, crossline, sample)
            array, or a list of those as its channels, or a tensor with the channels first. The
            files of one survey are matched by line number and time.
        spans: (survey, inline, crossline, 2), the first sample on which a window may be centred
            and one past the last. The default is where all channels are live; for a 4D tensor it
            is everywhere.
        window: Odd sizes along inline, crossline and sample.
        count: How many windows to draw.
        batch_size: The windows in a training batch.
        held_out: The share of blocks of traces that is kept for validation. No training window
            overlaps them.
        seed: Chooses the places, and the order of the batches.
        disjoint: Draw windows that do not overlap, from a lattice, and hold out whole windows.
            A survey of one window then has none held out.
    """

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
            own if hasattr(own, "read") and not isinstance(own, Volume) else as_channels(own)
            for own in volumes
        ]
        surveys = [own for own in self._sources if isinstance(own, Channels)]
        if len({len(own.sources) for own in surveys}) > 1:
            counts = [len(own.sources) for own in surveys]
            raise InputError(f"The surveys have {counts} channels. Give each the same ones.")
        if spans is None and (not surveys or len(surveys) < len(self._sources)):
            raise ValueError("give at least one survey, and spans for any other source of tiles")
        shapes = [own.shape for own in surveys] if spans is None else [spans.shape[1:3]]
        grid = max(shape[0] for shape in shapes), max(shape[1] for shape in shapes)
        self._spans, self._engine = spans, engine or Engine(grid)
        self._window, self._count, self._held_out = window, count, held_out
        self._batch_size, self._seed, self._disjoint = batch_size, seed, disjoint
        self.training_windows = self.validation_windows = torch.empty(0)

    def setup(self, stage: str | None = None) -> None:
        if len(self.training_windows):
            return
        rng = np.random.default_rng(self._seed)
        if self._spans is None:
            self._spans = np.stack([own.spans(self._engine) for own in self._sources])
        positions, masks = self._drawn(self._spans, rng)
        if not len(positions) or not (self._disjoint or all(mask.any() for mask in masks)):
            raise InputError(
                f"The inputs have only {len(positions)} places to learn from, too few to hold "
                "some out. Give a larger area or window in which they are live together."
            )
        windows, self.training_positions = self._cut(positions), positions[masks[0]]
        self.validation_positions = positions[masks[1]]
        self.training_windows, self.validation_windows = (
            windows[torch.from_numpy(mask).to(windows.device)] for mask in masks
        )

    def _drawn(
        self, spans: NDArray[np.integer], rng: np.random.Generator
    ) -> tuple[Positions, Sequence[NDArray[np.bool_]]]:
        """The positions, and the masks of those for training and of those held out."""
        if self._disjoint:
            positions = disjoint_positions(spans, self._window, self._count, rng)
            count = min(math.ceil(self._held_out * len(positions)), len(positions) - 1)
            held = np.arange(len(positions)) < count
            return positions, (~held, held)
        positions = draw_positions(spans, self._count, rng)
        gap = (self._window[0] - 1, self._window[1] - 1, self._window[2] - 1)
        return positions, split_by_blocks(positions, self._held_out, gap, rng) if len(
            positions
        ) else ()

    def _cut(self, positions: Positions) -> Tensor:
        reach = [size // 2 for size in self._window]
        corner, first = (slice(0, 1), slice(0, 1)), self._sources[0]
        *leading, _, _, samples = self._engine.journal.once(lambda: first.read(corner).shape)
        channels = math.prod(leading)
        tile_results = TileResults(
            windows=np.empty((len(positions), channels, *self._window), np.float32)
        )
        for tile in self._engine.tiles("Sampling", max(reach[:2]), 3 * channels * samples):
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
                block = cut_windows(volume.view(-1, *volume.shape[-3:]), centres, self._window)
                tile_results.put("windows", rows, block.cpu().numpy())
        return torch.from_numpy(tile_results["windows"]).to(self._engine.device)

    def train_dataloader(self) -> Batches:
        return Batches(self.training_windows, self._batch_size, self._seed)

    def val_dataloader(self) -> Batches:
        return Batches(self.validation_windows, 8 * self._batch_size)

    def predict_dataloader(self) -> Batches:
        """The training windows and then the held-out ones, in their own order."""
        windows = torch.cat([self.training_windows, self.validation_windows])
        return Batches(windows, 8 * self._batch_size)


def cut_windows(volume: Tensor, centres: Tensor, window: Shape) -> Tensor:
    """From (channel, inline, crossline, sample), the windows around rows of three indices."""
    margins = [size // 2 for size in reversed(window) for _ in range(2)]
    patches = torch.nn.functional.pad(volume.float(), margins)
    for axis, size in enumerate(window, start=1):
        patches = patches.unfold(axis, size, 1)
    return patches[:, centres[:, 0], centres[:, 1], centres[:, 2]].transpose(0, 1)
