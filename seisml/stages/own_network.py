"""Runs a user's own torch module or function over a survey, tile by tile."""

import copy
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seisml.data.sources import Channels
from seisml.engine.stores import MemoryStore, Sink
from seisml.errors import InputError
from seisml.kernels.tables import upload
from seisml.stages.run import Run
from seisml.stages.statistics import SurveyStatistics

_TRIAL_CORE, _TRIAL_MARGIN, _FLOATS_UNSEEN = 4, 4, 16


@dataclass(frozen=True)
class Trial:
    """`floats` is the count of values held for each input sample. `seam` is the RMS change of the
    result when it sees beyond its halo, as a share of its own RMS."""

    channels: int
    floats: float
    seam: float


class OwnNetwork:
    """A copy of the module runs, in evaluation mode, so the caller's stays as it was."""

    def __init__(
        self, run: Run[Any], statistics: SurveyStatistics, halo: int, multiple: int
    ) -> None:
        self._engine, self._statistics, self._multiple = run.engine, statistics, multiple
        self._halo, self._samples = halo + -halo % multiple, run.survey.axis.count
        self._source = Channels(statistics.planes, (*run.engine.shape, self._samples))
        self._module: Any = run.module
        self.name: str = getattr(run.module, "__name__", type(run.module).__name__)
        if isinstance(run.module, nn.Module):
            self._module = copy.deepcopy(run.module).to(run.engine.device, torch.float32).eval()

    @torch.no_grad()
    def _of_block(self, block: Tensor) -> Tensor:
        """(channel, inline, crossline, sample), in and out."""
        margins = [n for size in block.shape[:0:-1] for n in (0, -size % self._multiple)]
        padded = nn.functional.pad(block, margins)[None]
        result = self._module(padded)
        shape = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        if not (
            isinstance(result, Tensor)
            and result.ndim in (4, 5)
            and len(result) == 1
            and result.shape[-3:] == padded.shape[2:]
        ):
            raise InputError(
                f"{self.name} returned {shape} for {tuple(padded.shape)}. It must return one "
                "tensor of (1, channel, inline, crossline, sample), the size of its input: pad its "
                "convolutions, and set multiple= if it pools."
            )
        own = result.reshape(-1, *padded.shape[2:]).to(block)
        return own[:, : block.shape[1], : block.shape[2], : block.shape[3]]

    def try_out(self) -> Trial:
        """On live traces near the middle of the survey, with the halo and with a wider one."""
        cells = np.argwhere(self._statistics.live.any(axis=0))
        centre = cells[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()]
        core, margin = (
            -(-n // self._multiple) * self._multiple for n in (_TRIAL_CORE, _TRIAL_MARGIN)
        )
        corner, results, held = centre - centre % self._multiple, [], [0]

        def count(_module: nn.Module, _inputs: Any, output: Any) -> None:
            held[0] += output.numel() if isinstance(output, Tensor) else 0

        with ExitStack() as hooks:
            for layer in self._module.modules() if isinstance(self._module, nn.Module) else ():
                if not any(True for _ in layer.children()) and not isinstance(
                    layer, torch.jit.ScriptModule
                ):
                    hooks.enter_context(layer.register_forward_hook(count))
            for halo in (self._halo, self._halo + margin):
                starts = np.maximum(corner - halo, 0)
                stops = np.minimum(corner + core + halo, self._engine.shape)
                rows, columns = map(slice, starts.tolist(), stops.tolist())
                block, held[0] = upload(self._source.read((rows, columns)), self._engine.device), 0
                i, j = corner - starts
                results.append(self._of_block(block)[:, i : i + core, j : j + core].double())
        change, size = (float(own.square().sum()) for own in (results[0] - results[1], results[1]))
        floats = _FLOATS_UNSEEN + 3 * (len(block) + len(results[0])) + held[0] / block[0].numel()
        return Trial(len(results[0]), floats, (change / max(size, 1e-300)) ** 0.5)

    def apply(self, floats: float, sink: Sink) -> None:
        """A trace that is dead in every input stays dead."""
        live = MemoryStore(np.asarray(self._statistics.live.any(axis=0))[..., None])
        for tile in self._engine.tiles(
            "Applying", self._halo, floats * self._samples, self._multiple
        ):
            result = self._of_block(tile.read(self._source))
            tile.hand_over(sink, result.where(tile.read(live), 0))
