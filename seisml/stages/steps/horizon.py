"""Maps of the amplitude along a horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisml.engine.stores import Array, Sink, Tee
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.grid import Region
from seisml.io.surfaces.window import WindowSettings
from seisml.qc import map_figures
from seisml.qc.report import Picture
from seisml.stages.run import Run

_AROUND_SAMPLES = 5
"""The default reach of the window each way, in samples: about half a period."""


@dataclass(frozen=True)
class _Map:
    spans: Array
    maps: TileResults
    name: str
    signed: bool

    def write(self, region: Region, block: Array) -> None:
        t, spans = np.arange(block.shape[-1]), self.spans[region]
        inside = np.where((t >= spans[..., :1]) & (t < spans[..., 1:]), block, 0).astype(np.float64)
        if inside.ndim > 3:
            inside = inside.sum(axis=0) / np.maximum(np.count_nonzero(inside, axis=0), 1)
        count = np.diff(spans)[..., 0].clip(1)
        rms = np.sqrt(np.square(inside).sum(axis=-1) / count)
        values = inside.sum(axis=-1) / count if self.signed else rms
        is_known = (spans[..., 1] > spans[..., 0]) & block.any(axis=(*range(block.ndim - 3), -1))
        self.maps.put(
            self.name, region, np.where(is_known if self.signed else rms > 0, values, np.nan)
        )


class HorizonAmplitudes:
    """Maps the RMS along the horizon that `run` names, if any. Gathers are stacked first."""

    def __init__(self, run: Run[Any]) -> None:
        self._run, settings = run, run.settings
        self._maps = TileResults()
        self._reach = settings.around
        if self._reach is None:
            self._reach = _AROUND_SAMPLES * run.survey.axis.interval
        self.spans = None
        if settings.horizon:
            window = WindowSettings(
                settings.horizon,
                length=2 * self._reach,
                top_offset=-self._reach,
                top_file=settings.horizon_file,
            )
            self.spans = run.window(window, "horizon").spans

    def sink(self, name: str, signed: bool = False) -> Sink:
        """Returns a sink that maps a volume's RMS, or if `signed` its mean, under this `name`."""
        if self.spans is None:
            return Tee()
        name = f"{'mean' if signed else 'rms'}_{name}"
        self._maps[name] = np.full(self.spans.shape[:2], np.nan, np.float32)
        return _Map(self.spans, self._maps, name, signed)

    def finish(self) -> list[Picture]:
        """Writes the maps, in the folder `horizon`."""
        if not self._maps:
            return []
        self._run.write_maps(self._maps, "horizon/")
        shown = {name: values for name, values in self._maps.items() if np.isfinite(values).any()}
        caption = f"Within {self._reach:g} {self._run.survey.axis.unit} of it, on one colour scale."
        pixels = [map_figures.maps(self._run.survey.grid, shown, shared=True)] if shown else []
        return [Picture("Amplitude along the horizon", caption, image) for image in pixels]
