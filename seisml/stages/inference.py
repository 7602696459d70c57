"""Applies a model to a whole survey, through its `predict_step`, in the tiles that it declares."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import torch

from seisml.engine.engine import Engine
from seisml.engine.tiles import Tile, TileNeeds
from seisml.models.chunks import in_chunks

Batch = TypeVar("Batch")

_GPU_CHUNK_FACTOR = 16
"""Chunks are sized for a CPU's cache. A GPU needs this many times more rows to stay busy."""


class Predictor(Protocol):
    """What tiled inference needs of a model. Every model of seisml has it."""

    @property
    def predict_step(self) -> Callable[..., Any]:
        """Lightning's hook, which takes a batch."""

    def tile_needs(self, channels: int, samples: int) -> TileNeeds:
        """Returns its halo and memory, for so many input `channels` of so many `samples`."""


def predict_tiles(
    engine: Engine,
    stage: str,
    model: Predictor,
    read: Callable[[Tile], Batch | None],
    shape: tuple[int, int],
    chunk: int = 0,
    scores: bool = False,
    more_floats: float = 0,
) -> Iterator[tuple[Tile, Batch | None, Any]]:
    """Yields each tile of a survey with its batch and the model's prediction.

    The caller should drop the batch before it asks for the next tile, or two are held.

    Args:
        engine: Cuts the tiles, shares them between processes, and resumes an interrupted pass.
        stage: The name of the pass in the progress display.
        model: It declares the tiles' halo and memory, and is on the engine's device.
        read: Makes the batch of a tile. If it returns None, the prediction is None too.
        shape: The channels and the samples of the model's input at one trace.
        chunk: As for `predict`, on a CPU.
        scores: As for `predict`.
        more_floats: The values for each trace that the caller holds beside the model's.
    """
    needs = model.tile_needs(*shape)
    chunk *= _GPU_CHUNK_FACTOR if engine.device.type == "cuda" else 1
    floats = needs.floats + more_floats
    for tile in engine.tiles(stage, needs.halo, floats, needs.grain, needs.core_floats):
        batch = read(tile)
        yield tile, batch, None if batch is None else predict(model, batch, chunk, scores)
        del batch


@torch.no_grad()
def predict(model: Any, batch: Any, chunk: int = 0, scores: bool = False) -> Any:
    """Returns a model's prediction for one batch.

    Args:
        model: A LightningModule, or anything else that has a `predict_step`.
        batch: What that takes.
        chunk: If the batch is a tensor of independent rows, so many go through at a time.
        scores: Return a classifier's score for every class, which is its `forward`, where its
            `predict_step` would give the number of the best class.
    """
    step = model if scores else model.predict_step
    # Lightning, too, passes the batch's number only to a hook that takes one.
    arguments = [] if scores or len(inspect.signature(step).parameters) == 1 else [0]
    if chunk:
        return in_chunks(lambda rows: step(rows, *arguments), batch, size=chunk)
    return step(batch, *arguments)
