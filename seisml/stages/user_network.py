"""Makes a user's torch module or function a model that tiled inference can apply."""

import copy
import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from seisml.data.sources import Channels
from seisml.engine.stores import MemoryStore, Sink
from seisml.engine.tiles import Tile, TileNeeds
from seisml.errors import InputError
from seisml.kernels.tables import upload
from seisml.stages.inference import predict, predict_tiles
from seisml.stages.run import Run
from seisml.stages.statistics import SurveyStatistics

_PROBED_TRACES, _WIDER_HALO = 4, 4
"""The width of the block on which the module is probed, and of the ring by which its halo is then
widened, in traces. Both are small, since a probe must fit any memory."""
_UNSEEN_FLOATS = 16
"""The values for each sample that are allowed for what hooks cannot see, such as a function's."""


@dataclass(frozen=True)
class ProbeResult:
    """What running a module on one block has shown.

    Args:
        channels: The number of its outputs.
        floats: The values that it holds for each sample of its input.
        seam: The RMS change of its result when it sees beyond its halo, as a share of the RMS.
    """

    channels: int
    floats: float
    seam: float


class UserNetwork:
    """A copy of a user's module, in evaluation mode, so that the caller's stays as it was.

    A module that has a `predict_step` is applied through it. Its attributes `halo`, `multiple` and
    `floats`, if it has them, count beside the settings of those names.

    Args:
        run: Has the module, the settings and the engine.
        statistics: The input channels, and their live traces.
    """

    def __init__(self, run: Run[Any], statistics: SurveyStatistics) -> None:
        self._run, self._live = run, np.asarray(statistics.live.any(axis=0))
        self._source = Channels(statistics.planes, (*run.engine.shape, run.survey.axis.count))
        self._module: Any = run.module
        self.name: str = getattr(run.module, "__name__", type(run.module).__name__)
        if isinstance(run.module, nn.Module):
            self._module = copy.deepcopy(run.module).to(run.engine.device, torch.float32).eval()
        self._uses_step = hasattr(self._module, "predict_step")
        self._multiple = math.lcm(run.settings.multiple, int(self._declared("multiple") or 1))
        halo = max(run.settings.halo, int(self._declared("halo")))
        self.halo = halo + -halo % self._multiple
        self._floats = run.settings.floats or self._declared("floats")

    def _declared(self, name: str) -> float:
        value = getattr(self._module, name, 0)
        return value if isinstance(value, int | float) and value > 0 else 0

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns the module's halo and memory, for traces of `samples` in all its `channels`."""
        return TileNeeds(self.halo, self._floats * samples, self._multiple)

    def predict_step(self, block: Tensor) -> Tensor:
        """Maps a `block` of (channel, inline, crossline, sample) to one of the output channels."""
        margins = [n for size in block.shape[:0:-1] for n in (0, -size % self._multiple)]
        padded = nn.functional.pad(block, margins)[None]
        result = predict(self._module, padded) if self._uses_step else self._module(padded)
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
        channels = result.reshape(-1, *padded.shape[2:]).to(block)
        return channels[:, : block.shape[1], : block.shape[2], : block.shape[3]]

    def probe(self) -> ProbeResult:
        """Runs the module near the middle of the survey, with its halo and with a wider one.

        A `predict_step` may have been written for other batches, such as pairs of input and
        target. If it fails where `forward` works, the run warns and uses `forward`.
        """
        try:
            found = self._probed()
        except Exception as error:
            if not self._uses_step:
                raise
            self._uses_step = False
            found = self._probed()
            self._run.warnings.append(
                f"The predict_step of {self.name} does not map one tensor to a volume ({error}), "
                "so its forward was applied instead."
            )
        self._floats = self._floats or found.floats
        return found

    def _probed(self) -> ProbeResult:
        engine, multiple, cells = self._run.engine, self._multiple, np.argwhere(self._live)
        centre = cells[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()]
        core, margin = (-(-n // multiple) * multiple for n in (_PROBED_TRACES, _WIDER_HALO))
        corner, results, held = centre - centre % multiple, [], [0]

        def count(_module: nn.Module, _inputs: Any, output: Any) -> None:
            held[0] += output.numel() if isinstance(output, Tensor) else 0

        with ExitStack() as hooks:
            for layer in self._module.modules() if isinstance(self._module, nn.Module) else ():
                if not any(True for _ in layer.children()) and not isinstance(
                    layer, torch.jit.ScriptModule
                ):
                    hooks.enter_context(layer.register_forward_hook(count))
            for halo in (self.halo, self.halo + margin):
                starts = np.maximum(corner - halo, 0)
                stops = np.minimum(corner + core + halo, engine.shape)
                rows, columns = map(slice, starts.tolist(), stops.tolist())
                block, held[0] = upload(self._source.read((rows, columns)), engine.device), 0
                i, j = corner - starts
                results.append(predict(self, block)[:, i : i + core, j : j + core].double())
        change, size = (
            float(part.square().sum()) for part in (results[0] - results[1], results[1])
        )
        floats = _UNSEEN_FLOATS + 3 * (len(block) + len(results[0])) + held[0] / block[0].numel()
        return ProbeResult(len(results[0]), floats, (change / max(size, 1e-300)) ** 0.5)

    def apply(self, sink: Sink) -> None:
        """Writes the output channels to `sink`. A trace that is dead in every input stays dead."""
        live, read = MemoryStore(self._live[..., None]), partial(Tile.read, source=self._source)
        shape = len(self._source.sources), self._source.shape[2]
        for tile, block, result in predict_tiles(self._run.engine, "Applying", self, read, shape):
            tile.hand_over(sink, result.where(tile.read(live), 0))
            del block, result
