"""The windowed volume DataModule, which feeds every learned component."""

import math
from collections.abc import Iterator

import torch
from lightning import LightningDataModule
from torch import Tensor

from seisml.data.cutting import Windows


class Batches:
    """Slices of windows that are already on the device; with a seed, shuffled anew each epoch."""

    def __init__(self, windows: Tensor, size: int, seed: int | None = None) -> None:
        self._windows, self._size = windows, size
        self._generator = None if seed is None else torch.Generator().manual_seed(seed)

    def __len__(self) -> int:
        return math.ceil(len(self._windows) / self._size)

    def __iter__(self) -> Iterator[Tensor]:
        windows = self._windows
        if not self._generator:
            return iter(windows.tensor_split(len(self)))
        order = torch.randperm(len(windows), generator=self._generator).to(windows.device)
        return (windows[rows] for rows in order.tensor_split(len(self)))


class WindowedVolumeDataModule(Windows, LightningDataModule):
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

    def train_dataloader(self) -> Batches:
        return Batches(self.training_windows, self._batch_size, self._seed)

    def val_dataloader(self) -> Batches:
        return Batches(self.validation_windows, 8 * self._batch_size)

    def predict_dataloader(self) -> Batches:
        """The training windows and then the held-out ones, in their own order."""
        windows = torch.cat([self.training_windows, self.validation_windows])
        return Batches(windows, 8 * self._batch_size)
