"""Overlapping sub-windows of paired traces, for the networks that match one to the other."""

import numpy as np
import torch
from torch import Tensor

from seisml.data.cutting import cut_windows
from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError


class SubWindowDataModule(WindowedVolumeDataModule):
    """Batches of (window, channel, 1, 1, sample): the inputs, then the target, then a mask.

    Each sub-window comes with the `margin` of input on either side that the network reaches
    into, so that it is fitted as it will be applied. The mask is 0 there.

    Args:
        inputs: (trace, channel, sample).
        target: (trace, sample).
        training: (trace, sample), 1 on the samples to fit.
        validation: likewise, for the samples to validate on.
        length: of a sub-window, in samples.
        stride: from one to the next.
        count: the most to keep for training; a quarter as many validate.
    """

    def __init__(
        self,
        inputs: Tensor,
        target: Tensor,
        training: Tensor,
        validation: Tensor,
        length: int = 100,
        stride: int = 25,
        margin: int = 0,
        count: int = 2000,
        batch_size: int = 32,
        seed: int = 0,
    ) -> None:
        self._volume = torch.cat([inputs, target[:, None]], dim=1).transpose(0, 1)[:, None]
        window = 1, 1, (length + 2 * margin) | 1
        super().__init__([], np.zeros((0, 1, 1, 2), np.int32), window, count, batch_size, seed=seed)
        self._masks = training, validation
        self._length, self._stride, self._margin = length, stride, margin

    def setup(self, stage: str | None = None) -> None:
        if len(self.training_windows):
            return
        if not all(mask.any() for mask in self._masks):
            raise InputError("No sample is left to train or to validate on. Lengthen the window.")
        rng = np.random.default_rng(self._seed)
        self.training_windows = self._along(self._masks[0], self.sampler.count, rng)
        self.validation_windows = self._along(self._masks[1], self.sampler.count // 4 + 1, rng)

    def _along(self, mask: Tensor, count: int, rng: np.random.Generator) -> Tensor:
        """Sub-windows that start every `stride` samples of each trace's mask, and cover it."""
        rank = mask.cumsum(dim=-1) - 1
        last_start = mask.sum(dim=-1, keepdim=True) - self._length + self._stride
        starts = (mask > 0) & (rank % self._stride == 0) & ((rank == 0) | (rank < last_start))
        places = starts.nonzero()
        chosen = np.sort(rng.permutation(len(places))[:count])
        trace, start = places[torch.from_numpy(chosen).to(mask.device)].T
        size = self.sampler.window[2]
        centres = torch.stack([torch.zeros_like(trace), trace, start - self._margin + size // 2], 1)
        volume = torch.cat([self._volume, mask[None, None]])
        windows = cut_windows(
            torch.nn.functional.pad(volume, (0, size)), centres, self.sampler.window
        )
        windows[:, -1, ..., : self._margin] = 0
        windows[:, -1, ..., self._margin + self._length :] = 0
        return windows.contiguous()
