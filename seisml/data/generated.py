"""Cells of generated surveys with their truth, for training the weights that seisml ships."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from seisml.ops.cells import row_length, training_rows
from seisml.ops.classical_stack import Classical, filter_stack, filter_volume, weigh
from seisml.ops.disagreement import RUN_TRACES, Weigher, correlation_length
from seisml.ops.local_spectra import LocalSpectra
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.shift_estimation.joint import SIDE, JointShifts
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.spans import live_spans
from seisml.ops.spectrum import dominant_period
from seisml.ops.stacking import total
from seisml.ops.tie.corrections import Corrections, without_reference
from seisml.ops.tie.overlaps import TimeWindows, all_overlaps
from seisml.synthetic.varied.surveys import random_survey

_CUBE, _LINE, _LINE_CHANCE = (32, 32, 72), (1, 160, 120), 0.08
"""The shapes of a generated cube and line, which hold a few of the filter's windows, and the share
that are lines. Chosen by hand."""
_GROUPS = 1, 3, 6, 12
"""Rows are padded to the next of these numbers of stacks, so that surveys can share a batch."""
_COUNT_CHANCES = {1: 0.2, 2: 0.14, 3: 0.17, 4: 0.17, 5: 0.17, 6: 0.1, 8: 0.035, 12: 0.015}
"""How often each number of stacks is drawn. Chosen by hand, as about how often users have it."""


def classical_flow(stacks: Tensor) -> tuple[Classical, float]:
    """`preset=classical` in memory, on (stack, inline, crossline, sample) of about unit RMS, and
    the dominant period."""
    spans = live_spans(stacks)
    period = float(dominant_period(stacks[:, ::3, ::3].flatten(0, 2).double()))
    nodes = Nodes(stacks.shape[-1], period)
    spectra = LocalSpectra(stacks.shape[1:3], period, stacks.device)
    if len(stacks) == 1:
        return filter_volume(stacks[0], spans[0], spectra), period
    runs = stacks[:, ::4].unfold(2, RUN_TRACES, RUN_TRACES).flatten(1, 2).transpose(2, 3)
    length = correlation_length(runs.contiguous(), nodes)
    method = JointShifts(Picker(nodes, period, 2.5 * period, side=SIDE), length)
    aligned = method.align(stacks, spans)
    if (corrections := _corrections(aligned, nodes, length)).changed:
        aligned = method.align(corrections.apply(stacks.clone(), spans), spans)
    weights = Weigher.for_noise(nodes, length)(aligned, spans)
    return filter_stack(weigh(aligned, weights, spans, nodes), spans, spectra), period


def _corrections(aligned: Tensor, nodes: Nodes, noise_length: float) -> Corrections:
    """The gains and wavelets of the tie, from every third inline."""
    runs, windows = aligned[:, ::3].contiguous(), TimeWindows(nodes)
    overlaps = all_overlaps(runs, (runs.shape[2], aligned.shape[1]), windows)
    none = Corrections.of_phases(np.zeros(len(runs)), runs.flatten(1, 2), windows)
    return none.then(*without_reference(overlaps, noise_length))


def _rows(cells: int, seed: int) -> np.ndarray:
    torch.set_num_threads(1)
    rng = np.random.default_rng(seed)
    count = int(rng.choice(list(_COUNT_CHANCES), p=list(_COUNT_CHANCES.values())))
    survey = random_survey(seed, _LINE if rng.random() < _LINE_CHANCE else _CUBE, count)
    classical, period = classical_flow(torch.from_numpy(survey.stacks).contiguous())
    # Dimming that all the stacks share cannot be told from the earth's own amplitude.
    truth = torch.from_numpy(survey.truth)
    error = (
        truth * ratio((truth * classical.weighted).sum(), truth.square().sum()) - classical.filtered
    )
    rows = training_rows(classical, period, error, total(classical.shares).round(), cells, seed)
    group = next(size for size in _GROUPS if size >= count)
    return np.pad(rows.numpy(), [(0, 0), (0, row_length(group) - rows.shape[1])])


class _MixedBatches:
    """Each batch is a list, with rows from every group in proportion to its size."""

    def __init__(self, groups: list[Tensor], size: int, count: int) -> None:
        self._groups, self._count = groups, count
        self._sizes = [max(size * len(group) // sum(map(len, groups)), 1) for group in groups]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[list[Tensor]]:
        for _ in range(self._count):
            pairs = zip(self._groups, self._sizes, strict=True)
            yield [rows[torch.randint(len(rows), (size,))] for rows, size in pairs]


class GeneratedSurveys(LightningDataModule):
    """`cells` rows from each of `surveys`, of which the first `held_out` are for validation.

    Rows with few stacks are padded with dead ones, in groups, so that many surveys share a batch.
    """

    def __init__(
        self, surveys: int, held_out: int, cells: int, batch_size: int, seed: int, workers: int
    ) -> None:
        super().__init__()
        seeds, self._batch_size = range(seed * surveys, (seed + 1) * surveys), batch_size
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            rows = [*map(torch.from_numpy, pool.map(partial(_rows, cells), seeds))]
        self._validation, self._training = _grouped(rows[:held_out]), _grouped(rows[held_out:])

    def train_dataloader(self) -> _MixedBatches:
        return _MixedBatches(self._training, self._batch_size, 1000)

    def val_dataloader(self) -> _MixedBatches:
        return _MixedBatches(self._validation, self._batch_size, 100)


def _grouped(rows: list[Tensor]) -> list[Tensor]:
    lengths = sorted({part.shape[1] for part in rows})
    return [torch.cat([part for part in rows if part.shape[1] == length]) for length in lengths]
