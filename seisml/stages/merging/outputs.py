"""Where the volumes of a merge go: to SEG-Y and to the report."""

import numpy as np

from seisml.engine.stores import Scaled, Sink, Split, Tee
from seisml.io.mosaic import Mosaic
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.views import Views
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run
from seisml.stages.steps.horizon import HorizonAmplitudes


class MergeOutputs:
    """The files and the pictures of a merge. It is made first, so that a bad name stops it early.

    Args:
        run: Opens the files.
        mosaic: The surveys and their common grid.
        names: The surveys' short names.
    """

    def __init__(self, run: Run[MergingSettings], mosaic: Mosaic, names: list[str]) -> None:
        self._run, self._names = run, names
        has_gathers = any(volume.is_gathers for volume in mosaic.volumes)
        self.traces = OutputTraces(mosaic, [mosaic.donors()], [0] if has_gathers else None)
        self.amplitudes = HorizonAmplitudes(run)
        self._stack = run.writer("stack.sgy", self.traces)

    def final(self, views: Views) -> Sink:
        """Returns the sink of the finished image, which `views` shows too."""
        return Tee(self._stack, views.sink("final"), self.amplitudes.sink("merged"))

    def intermediate(self, views: Views, scale: float) -> dict[str, Sink]:
        """Returns the sinks of the volumes on the way to the image, by their names in `save`.

        Args:
            views: Keeps sections of each for the report.
            scale: The working scale, which is taken out of the amplitudes.
        """
        sinks: dict[str, Sink] = {}
        for kind in ("matched", "semblance", "weights", "plain", "summed"):
            targets: list[Sink] = [views.sink(kind)]
            if kind in self._run.settings.save:
                files = [f"{kind}/{name}.sgy" for name in self._names]
                targets.append(Split([self._run.writer(file, self.traces) for file in files]))
            if kind == "matched":
                targets.append(Split([self.amplitudes.sink(name) for name in self._names]))
            is_share = kind in ("semblance", "weights")
            sinks[kind] = Scaled(Tee(*targets), 1 if is_share else 1 / scale)
        return sinks

    def write_weights(self, shares: np.ndarray) -> dict[str, np.ndarray]:
        """Writes and returns the maps of the (survey, inline, crossline) `shares` in the image."""
        maps = {
            f"weight_{name}": np.where(shares.any(axis=0), share, np.nan)
            for name, share in zip(self._names, shares, strict=True)
        }
        self._run.write_maps(maps)
        return maps
