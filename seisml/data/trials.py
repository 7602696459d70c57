"""Windows of a survey, as the cells that a `Refiner` trains on."""

from typing import Any

import torch
from torch import Tensor

from seisml.data.windows import Batches, WindowedVolumeDataModule
from seisml.ops.cells import row_length
from seisml.ops.prediction_gain import WindowSums, window_sums
from seisml.ops.trials import Flow, trial_rows

_MOST_VALUES = 32_000_000
"""The most values in all training rows together: 64 MB."""


class TrialDataModule(WindowedVolumeDataModule):
    """Makes the trials of `flow` in each window once, and keeps a random share of their cells.

    A batch then mixes cells from all over the survey, so few steps are needed. The other
    arguments are those of `WindowedVolumeDataModule`, but `batch_size` counts cells.

    Attributes:
        flow: The classical method. It may be replaced until the first batch is asked for.
        training_sums: The `window_sums` of each training window, once its trials have been made.
    """

    def __init__(self, flow: Flow, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.flow = flow
        self.training_sums: list[WindowSums] = []
        self._rows: dict[str, Tensor] = {}

    @torch.no_grad()
    def _cells(self, kind: str, windows: Tensor) -> Tensor:
        if kind in self._rows:
            return self._rows[kind]
        count = len(self.training_windows) + len(self.validation_windows)
        each, stacks = self.flow.trial_count(windows[0]), max(windows.shape[1] - 1, 1)
        most, rows, sums = _MOST_VALUES // (row_length(stacks) * count * each), [], []
        for number, window in enumerate(windows):
            trials = list(self.flow.trials(window.contiguous()))
            rows.append(trial_rows(trials, self.flow.period, most, number * each))
            sums += [window_sums(window, trials)] if kind == "train" else []
        self.training_sums = sums or self.training_sums
        self._rows[kind] = torch.cat(rows)
        return self._rows[kind]

    def forget_cells(self) -> None:
        self._rows.clear()

    def train_dataloader(self) -> Batches:
        return Batches(self._cells("train", self.training_windows), self._batch_size, self._seed)

    def val_dataloader(self) -> Batches:
        return Batches(self._cells("val", self.validation_windows), 8 * self._batch_size)
