"""The windowed volume DataModule, which feeds every learned component."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from lightning import LightningDataModule
from numpy.typing import NDArray
from torch import Tensor

from seisml.data.sampling import Positions, draw_positions, split_by_blocks
from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore, Source
from seisml.engine.tile_results import TileResults
from seisml.errors import InputError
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
    the tiles, so the survey may be of any size. Windows are zero beyond its edges.

    Args:
        volumes: each is (channel, inline, crossline, sample): a tensor, or a source of tiles.
        spans: (volume, inline, crossline, 2), the samples on which a window may be centred.
            The default, for tensors, is everywhere.
        window: odd sizes along inline, crossline and sample.
        count: how many windows to draw.
        held_out: the share of spatial blocks kept for validation.
    """

    def __init__(
        self,
        volumes: Sequence[Source | Tensor],
        spans: NDArray[np.integer] | None = None,
        window: Shape = (1, 1, 1),
        count: int = 50_000,
        batch_size: int = 1024,
        held_out: float = 0.2,
        seed: int = 0,
        engine: Engine | None = None,
    ) -> None:
        super().__init__()
        if any(size < 1 or size % 2 == 0 for size in window):
            raise ValueError(f"window sizes must be odd and positive; got {window}")
        self._sources = [
            MemoryStore(v.detach().cpu().numpy()) if isinstance(v, Tensor) else v for v in volumes
        ]
        if spans is None:
            if not volumes or not isinstance(volumes[0], Tensor):
                raise ValueError("spans are needed for volumes that are not tensors")
            *_, inlines, crosslines, samples = volumes[0].shape
            spans = np.broadcast_to([0, samples], (len(volumes), inlines, crosslines, 2))
        self._spans, self._engine = spans, engine or Engine((spans.shape[1], spans.shape[2]))
        self._window, self._count, self._held_out = window, count, held_out
        self._batch_size, self._seed = batch_size, seed
        self.training_windows = self.validation_windows = torch.empty(0)

    def setup(self, stage: str | None = None) -> None:
        if len(self.training_windows):
            return
        rng = np.random.default_rng(self._seed)
        positions = draw_positions(self._spans, self._count, rng)
        gap = (self._window[0] - 1, self._window[1] - 1, self._window[2] - 1)
        masks = split_by_blocks(positions, self._held_out, gap, rng) if len(positions) else ()
        if not masks or not all(mask.any() for mask in masks):
            raise InputError(
                f"The inputs have only {len(positions)} places to learn from, too few to hold "
                "some out. Give a larger area or window in which they are live together."
            )
        windows, self.training_positions = self._cut(positions), positions[masks[0]]
        self.validation_positions = positions[masks[1]]
        self.training_windows, self.validation_windows = (
            windows[torch.from_numpy(mask).to(windows.device)] for mask in masks
        )

    def _cut(self, positions: Positions) -> Tensor:
        reach = [size // 2 for size in self._window]
        corner, first = (slice(0, 1), slice(0, 1)), self._sources[0]
        channels, *_, samples = self._engine.journal.once(lambda: first.read(corner).shape)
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
                block = cut_windows(tile.read(self._sources[number]), centres, self._window)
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
