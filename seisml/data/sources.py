"""The surveys that a DataModule is given, as sources of (channel, inline, crossline, sample)."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seisml.engine.engine import Engine
from seisml.engine.stores import Array, MemoryStore, Source
from seisml.engine.tile_results import TileResults
from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.io.segy.exporting import as_floats
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume, open_volume
from seisml.ops.spans import live_spans


@dataclass(frozen=True)
class Channels:
    """One survey. It reads as zeros beyond its edge, so surveys of several sizes share tiles."""

    sources: Sequence[Source]
    shape: tuple[int, ...]
    is_live_everywhere: bool = False

    def read(self, region: Region) -> Array:
        sizes = [lines.stop - lines.start for lines in region]
        block = np.zeros((len(self.sources), *sizes, self.shape[2]), np.float32)
        for channel, source in zip(block, self.sources, strict=True):
            values_read = source.read(region)
            channel[: values_read.shape[0], : values_read.shape[1]] = values_read
        return block

    def spans(self, engine: Engine) -> NDArray[np.int32]:
        """(inline, crossline, 2) on the engine's grid: where every channel is live."""
        spans = np.zeros((*engine.shape, 2), np.int32)
        if self.is_live_everywhere:
            spans[: self.shape[0], : self.shape[1], 1] = self.shape[2]
            return spans
        tile_results = TileResults(spans=spans)
        for tile in engine.tiles("Reading", 0, 3 * len(self.sources) * self.shape[2]):
            traces = live_spans(tile.read(self))
            traces[0, ..., 0], traces[0, ..., 1] = (
                traces[..., 0].amax(dim=0),
                traces[..., 1].amin(dim=0),
            )
            tile.write(tile_results.sink("spans"), traces[0])
        return spans


def as_channels(survey: Any) -> Channels:
    """From a 4D array or tensor; or a path, a volume or a 3D array; or a list of those."""
    if getattr(survey, "ndim", 0) == 4:
        values = as_floats(survey)
        return Channels([MemoryStore(array) for array in values], values.shape[1:], True)
    listed = (
        list(survey) if isinstance(survey, Sequence) and not isinstance(survey, str) else [survey]
    )
    opened = [open_volume(item) if isinstance(item, str | os.PathLike) else item for item in listed]
    volumes = [item for item in opened if isinstance(item, Volume)]
    frame = Survey(volumes) if volumes else None
    for warning in frame.warnings if frame else ():
        warnings.warn(warning, stacklevel=4)
    sources: list[Source] = []
    matched = iter(frame.volumes if frame else ())
    shapes = [(*frame.grid.shape, frame.axis.count)] if frame else []
    for item in opened:
        if frame and isinstance(item, Volume):
            sources.append(frame.plane(next(matched)))
        else:
            sources.append(store := MemoryStore(as_floats(item)))
            shapes.append(store.values.shape)
    if len(set(shapes)) != 1 or len(shapes[0]) != 3:
        raise InputError(
            f"The channels of a survey have the shapes {shapes}. Give one or more of the same "
            "(inline, crossline, sample)."
        )
    return Channels(sources, shapes[0])
