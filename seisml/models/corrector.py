"""Applies a network's correction to a classical estimate of the signal.

It needs no Lightning, which takes seconds to load, so a run that trains nothing is spared that.
"""

from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import torch
from torch import Tensor

from seisml.engine.tiles import TileNeeds
from seisml.io.geometry.grid import Region
from seisml.models.chunks import in_chunks
from seisml.models.stack_network import StackNetwork
from seisml.ops.cells import (
    CELL_HALO,
    SIDE,
    STEERING_HALO,
    CellPowers,
    Cells,
    SteeredResiduals,
    in_samples,
    steered_residuals,
)
from seisml.ops.classical_stack import Classical, coarsened, coarsening
from seisml.ops.resampling import interpolated
from seisml.ops.stacking import total
from seisml.ops.trials import Flow

_CHUNK_CELLS = 2048
"""The cells that go through the network at once. Their activations fit a CPU's cache."""


def shipped_network() -> StackNetwork:
    """Returns the network that `configs/pretraining/stack.yaml` trains on generated surveys."""
    with torch.random.fork_rng(devices=[]):
        network = StackNetwork()
    with files("seisml.models").joinpath("weights/stack.pt").open("rb") as file:
        network.load_state_dict(torch.load(file, weights_only=True))
    return network


def _chunked(function: Callable[..., Tensor], *tables: Tensor) -> Tensor:
    return in_chunks(function, *tables, size=_CHUNK_CELLS if tables[0].is_cpu else len(tables[0]))


class RefinerTile(NamedTuple):
    """A tile of a survey whose classical estimate is known, as a batch for `predict_step`.

    Args:
        classical: The estimate on the tile with its halo.
        residuals: What `Corrector.steered_residuals` gives for those traces.
        within: The traces of the tile's core.
    """

    classical: Classical
    residuals: SteeredResiduals
    within: Region


class Corrector(torch.nn.Module):
    """Adds a network's correction to the estimate of `flow`. It starts with the shipped weights.

    Args:
        flow: The classical method, and its trials.
    """

    def __init__(self, flow: Flow) -> None:
        super().__init__()
        self.flow = flow
        self.network: torch.nn.Module = shipped_network()
        self.is_sparse = False
        """Whether `network.factors` is asked in every second cell, and `network` in none."""

    def steered_residuals(self, classical: Classical, within: Region) -> SteeredResiduals:
        """Returns what dip-steered smoothing removes from `classical`, at the traces `within`."""
        factor = coarsening(self.flow.period)
        return steered_residuals(coarsened(classical, factor), self.flow.period / factor, within)

    def coarse_samples(self, samples: int) -> int:
        """Returns the length, on the network's own vertical grid, of a trace of `samples`."""
        return -(-samples // coarsening(self.flow.period))

    def steering_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the halo and memory of `steered_residuals`, for `channels` of `samples`."""
        floats = (2 * channels + 3) * samples + 13 * self.coarse_samples(samples)
        return TileNeeds(STEERING_HALO, floats, SIDE)

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the halo and memory of a `RefinerTile` of `channels` stacks of `samples`."""
        coarse = self.coarse_samples(samples)
        decimated = 2 * channels * coarse if coarse < samples else 0
        floats = (2 * channels + 3) * samples + (0.8 * channels + 10) * coarse + decimated
        return TileNeeds(CELL_HALO, floats, SIDE)

    def predict_step(self, batch: Tensor | RefinerTile) -> Tensor:
        """Returns the estimate in each window of `batch`, or the correction of a tile's core."""
        if isinstance(batch, RefinerTile):
            return self.correction(batch.classical, batch.within, batch.residuals)
        estimates: Tensor = self(batch)
        return estimates

    def correction(
        self,
        classical: Classical,
        within: Region | None = None,
        steered: SteeredResiduals | None = None,
    ) -> Tensor:
        """Returns what to add to a classical estimate, as (inline, crossline, sample).

        Args:
            classical: The estimate, with its halo.
            within: Only these traces, which start on the tiles' grain, are worked out.
            steered: The result of `steered_residuals` for all traces, if it is known.
        """
        inlines, crosslines, samples = classical.weighted.shape
        within = within or (slice(0, inlines), slice(0, crosslines))
        factor = coarsening(self.flow.period)
        coarse = coarsened(classical, factor)
        description = CellPowers(
            coarse, steered or steered_residuals(coarse, self.flow.period / factor)
        )
        rows, columns = (slice(lines.start // SIDE, -(-lines.stop // SIDE)) for lines in within)
        change = torch.cat([self._change(description, s, columns) for s in description.slabs(rows)])
        live = total(classical.shares[:, within[0], within[1]]).round()
        change = change[: live.shape[0], : live.shape[1]]
        change = interpolated(change, factor, samples) if factor > 1 else change[..., :samples]
        return change * live

    def _change(self, description: CellPowers, rows: slice, columns: slice) -> Tensor:
        if self.is_sparse:
            return description.sparse_change(self._factors, rows, columns)
        changes = _chunked(
            lambda *chunk: self.network(Cells(*chunk)), *description.cells(rows, columns)
        )
        return in_samples(changes, rows.stop - rows.start, columns.stop - columns.start)

    def _factors(self, *features: Tensor) -> Tensor:
        def table(*chunk: Tensor) -> Tensor:
            assert isinstance(self.network, StackNetwork)
            gains, changes = self.network.factors(*chunk)
            return torch.cat([gains, changes.flatten(1)], dim=1)

        return _chunked(table, *features)

    def forward(self, windows: Tensor) -> Tensor:
        """Maps (window, stack, inline, crossline, sample) `windows` to one estimate for each."""
        with torch.no_grad(), torch.autocast(windows.device.type, enabled=False):
            estimates = [self.flow.classical(window.float().contiguous()) for window in windows]
        return torch.stack(
            [estimate.filtered + self.correction(estimate) for estimate in estimates]
        )
