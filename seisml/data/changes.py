"""Examples of 4D change: known changes added to windows of a survey's own noise."""

import gc
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from seisml.data.windows import Batches, WindowedVolumeDataModule
from seisml.kernels.tables import upload
from seisml.ops.change import NOISE_FLOOR, SmoothingFilterBank, noise_levels
from seisml.ops.nodes import local_sum
from seisml.synthetic.changes import KINDS, random_change
from seisml.synthetic.fields import band_noise, smooth_field

LEAST_CHANGE = 0.25
"""A sample has changed if the change's RMS around it is this much of the noise's."""
_LEVELS = 1.0, 14.0
"""The range of an added change's peak, in units of the noise's RMS: from unseen to plain."""
_STRONG_SHARE, _STRONG_FACTOR = 0.08, 8
"""This share of the changes is so many times stronger still, as gas can be. Chosen by hand."""
_CHANGED_WEIGHT = 2.0
"""A changed sample's error counts so many times a quiet one's. Chosen by hand."""
_RELATIVE_FROM = 3.0
"""From this size, in units of the noise's RMS, a change counts by its relative error."""
_QUIET = 5
"""One draw in so many is left as it is."""
_SAMPLES, _ROWS_A_SAMPLE = 30_000_000, 0.01
"""The samples to which changes are added for training, and the share of them that becomes rows.
Neighbouring samples are nearly the same, so more rows from each would add little."""
_MOST_DRAWS = 210
"""The most times that changes are added to one window, whose noise would be learned by heart."""
_BATCH = 1024
"""The rows in a training batch."""


class Examples(NamedTuple):
    """A row for each place, in units of the noise's RMS. `size` is the change's RMS around it,
    or -1 if nothing was added to its window."""

    features: Tensor
    parts: Tensor
    change: Tensor
    size: Tensor

    @property
    def changed(self) -> Tensor:
        return (self.size > LEAST_CHANGE).float()

    @property
    def error_weights(self) -> Tensor:
        """A strong change counts by its relative error. Any change counts more than quiet does."""
        return (1 + (_CHANGED_WEIGHT - 1) * self.changed) / (1 + (self.size / _RELATIVE_FROM) ** 2)

    def weights(self, share: float) -> Tensor:
        """With them, that `share` has changed. Windows count as wholes, since the samples beside a
        change are hard too, and are as rare as changes are."""
        is_quiet, changed = self.size < 0, self.changed.sum().clamp(min=1)
        others = share / changed
        quiet = (1 - others * (~is_quiet).sum()).clamp(min=0) / is_quiet.sum().clamp(min=1)
        return torch.where(is_quiet, quiet, others) * len(self.size)

    @classmethod
    def unpacked(cls, rows: Tensor, bank: SmoothingFilterBank) -> "Examples":
        features, parts, change, size = rows.float().split([bank.features, bank.parts, 1, 1], 1)
        return cls(features, parts, change[:, 0], size[:, 0])


def with_floor(window: Tensor, period: float, rng: np.random.Generator) -> tuple[Tensor, ...]:
    """From (2, inline, crossline, sample): the difference, the base, and where they are live.

    No survey repeats exactly, so a little noise is added. Rounding then cannot pass for a change.
    """
    live = window.any(dim=0).float()
    size = NOISE_FLOOR * (window[1].square().sum() / live.sum().clamp(min=1)).sqrt()
    floor = upload(band_noise(rng, live.shape, period).astype(np.float32), window.device)
    return window[0] + size * floor * live, window[1], live


@torch.no_grad()
def example_rows(
    bank: SmoothingFilterBank,
    windows: Tensor,
    samples: float,
    seed: int,
    kinds: Sequence[str] = KINDS,
) -> Tensor:
    """Packed `Examples` from about `samples` samples. A window is the difference and the base."""
    rng, rows = np.random.default_rng(seed), []
    draws = math.ceil(samples / max(windows[:, 0].numel(), _SAMPLES / _MOST_DRAWS))
    for window in (window for window in windows if window.any()):
        noise, base, live = with_floor(window, bank.period, rng)
        by_time = noise_levels([bank(noise, base, live).powers()], by_time=True)[0]
        noise = noise * bank.nodes(live.shape[-1]).expand(by_time.rsqrt())
        levels = noise_levels([bank(noise, base, live).powers()], by_time=False)
        for number in range(max(draws, 2)):
            flipped = [axis for axis in range(3) if rng.random() < 0.5]
            turned = torch.stack([volume.flip(flipped) for volume in (noise, base, live)])
            rows.append(_rows(bank, turned, levels, rng, kinds if number % _QUIET != 1 else ()))
    return torch.cat(rows)


def _rows(
    bank: SmoothingFilterBank,
    window: Tensor,
    levels: Tensor,
    rng: np.random.Generator,
    kinds: Sequence[str],
) -> Tensor:
    noise, base, live = window
    shape, period, on_host = live.shape, bank.period, base.cpu().numpy().astype(float)
    bodies = np.zeros(shape)
    count = (1 + rng.poisson(shape[2] / period / 6)) * bool(kinds)
    for _ in range(count):
        size = np.exp(rng.uniform(*np.log(_LEVELS))) * (
            _STRONG_FACTOR if rng.random() < _STRONG_SHARE else 1
        )
        bodies += size * random_change(rng, on_host, period, str(rng.choice(kinds)))
    # Below the design window the noise is less even, and less well known, than in it.
    factor = np.exp(
        rng.normal(0, 0.08) + rng.uniform(0, 0.2) * smooth_field(rng, shape, (12, 12, period))
    )
    holes = rng.random((*shape[:2], 1)) > rng.choice([0, 0, 0, 0.15])
    change, uneven, kept = (
        upload(array.astype(np.float32), live.device) for array in (bodies, factor, holes)
    )
    live, unit = live * kept, levels[0].sqrt()
    change *= live
    copies = bank((noise * uneven / unit + change) * live, base * live, live)
    nodes, reach = copies.nodes, max(1, round(period / 3))
    places = np.argwhere(copies.live.cpu().numpy())
    places = places[rng.permutation(len(places))[: math.ceil(_ROWS_A_SAMPLE * live.numel())]]
    # A node's factors serve the samples around it.
    times = places[:, 2] * nodes.step + rng.integers(nodes.step, size=len(places)) - nodes.step // 2
    i, j, n, t = upload(np.column_stack([places, times.clip(0, shape[2] - 1)]), live.device).T
    sizes = (local_sum(change.square(), 0, reach) / (reach + 1)).sqrt() - float(not kinds)
    columns = torch.stack([volume[i, j, t] for volume in (*copies.parts(), change, sizes)], dim=1)
    doubt = upload(np.exp(rng.normal(0, 0.05, levels.shape)).astype(np.float32), live.device)
    features = copies.features(levels * doubt / levels[0], at=(i, j, n))
    return torch.cat([features, columns], dim=1).clamp_(-6e4, 6e4).half()


class ChangeDataModule(WindowedVolumeDataModule):
    """Its windows are of the difference and the base, where nothing has changed. Its batches are
    packed `Examples`. The other arguments are those of `WindowedVolumeDataModule`."""

    def __init__(self, bank: SmoothingFilterBank, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._bank = bank
        self._rows: dict[tuple[bool, float], Tensor] = {}

    def rows(self, held_out: bool, share: float = 1.0) -> Tensor:
        """A survey of one window has only that to hold out.

        Args:
            share: Of the usual number of rows.
        """
        if (held_out, share) not in self._rows:
            windows = self.held_out_windows if held_out else self.training_windows
            samples = share * _SAMPLES / (3 if held_out else 1)
            self._rows[held_out, share] = example_rows(
                self._bank, windows, samples, self._seed + held_out
            )
        return self._rows[held_out, share]

    def forget_training(self) -> None:
        """Frees the rows that a network was trained on."""
        self._rows.pop((False, 1.0), None)
        self.trainer = None
        gc.collect()  # a Trainer refers to itself, and holds its batches

    def forget_rows(self) -> None:
        self._rows.clear()

    @property
    def held_out_windows(self) -> Tensor:
        return self.validation_windows if len(self.validation_windows) else self.training_windows

    def train_dataloader(self) -> Batches:
        return Batches(self.rows(held_out=False), _BATCH, self._seed)

    def val_dataloader(self) -> Batches:
        return Batches(self.rows(held_out=True), 16 * _BATCH)
