"""Where the volumes of a multi-azimuth run go: to SEG-Y, into the offset stack, to the report."""

from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from seisml.engine.stores import Array, Scaled, Sink, Split, Store, Tee
from seisml.engine.tile_results import TileResults
from seisml.io.geometry.grid import Region
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.views import Views
from seisml.stages.run import Run
from seisml.stages.stacking.layers import Layers
from seisml.stages.stacking.settings import StackingSettings

STACKS = {
    "plain": "stack_plain.sgy",
    "prepared_mean": "stack_prepared.sgy",
    "uvq": "stack_uvq.sgy",
    "stack": "stack.sgy",
}
_AMPLITUDES = {
    *STACKS,
    "inputs",
    "filtered_mean",
    "aligned_mean",
    "weighted",
    "classical",
    "prepared",
}
_SINGLE = {*STACKS, "segments"}
_UNSHOWN = {"dips", "prepared", "attributes", "probabilities"}


@dataclass(frozen=True)
class _OffsetSum:
    """Adds to the (sum, fold) of the offsets so far. Mutes are exact zeros, and add no fold.

    Two stores take turns, so that a tile which is done twice adds only once.
    """

    stores: tuple[Store, Store]
    turn: int

    def write(self, region: Region, block: Array) -> None:
        sums = np.stack([block, block != 0])
        if self.turn:
            sums += self.stores[(self.turn - 1) % 2].read(region)
        self.stores[self.turn % 2].write(region, sums)


@dataclass(frozen=True)
class _WindowSum:
    """Adds each trace's samples inside `spans` to "sums", of (channel, inline, crossline)."""

    spans: Array
    tile_results: TileResults

    def write(self, region: Region, block: Array) -> None:
        t, spans = np.arange(block.shape[-1]), self.spans[region]
        inside = (t >= spans[..., :1]) & (t < spans[..., 1:])
        self.tile_results.add_to("sums", block.sum(axis=-1, where=inside), (slice(None), *region))


class Outputs:
    """The files and pictures of a run. All are claimed at once, so a clash stops it early.

    Args:
        run: The run, which gives the settings and the engine.
        layers: The inputs.
        views: Keeps sections for the report.
        scale: The working scale, which is taken out of the amplitudes.
        window: (inline, crossline, 2), the samples over which the maps of weights are averaged.
    """

    def __init__(
        self, run: Run[StackingSettings], layers: Layers, views: Views, scale: float, window: Array
    ) -> None:
        self._run, self._layers, self._views, self._scale = run, layers, views, scale
        self._files: dict[tuple[str, int], Sink] = {}
        self._offset_stacks: dict[str, tuple[tuple[Store, Store], Sink]] = {}
        wants_maps = run.infers and "maps" in run.settings.save
        self._means = (
            _WindowSum(window, TileResults(sums=np.zeros((len(layers.names), *window.shape[:2]))))
            if wants_maps
            else None
        )
        if not run.infers:
            return
        settings, survey = run.settings, run.survey
        wanted = {"plain": "plain" in settings.save, "uvq": settings.segments}
        stacks = {kind: name for kind, name in STACKS.items() if wanted.get(kind, True)}
        classes = [f"class_{number + 1}" for number in range(settings.model.classes)]
        channels = {"dips": ["inline", "crossline"], "probabilities": classes}
        names = ({"segments": ["segments.sgy"]} if settings.segments else {}) | {
            kind: [f"{kind}/{name}.sgy" for name in channels.get(kind, layers.names)]
            for kind in settings.save
            if kind not in ("plain", "maps")
        }
        if layers.form == "stacks":
            self._open(names | {kind: [name] for kind, name in stacks.items()}, [0])
            return
        if layers.form == "gathers":
            self._open(names | {"stack": ["gathers.sgy"]}, list(range(len(layers.classes))))
        else:
            for number, layer in enumerate(layers.classes):
                folder = PurePosixPath(f"offset_{round(layer.offset)}")
                by_kind = (names | {"stack": ["stack.sgy"]}).items()
                self._open(
                    {kind: [str(folder / n) for n in files] for kind, files in by_kind}, [number]
                )
        gathers = layers.form == "gathers"
        planes = [survey.plane(volume, volume.index[..., :1]) for volume in survey.volumes]
        output_traces = OutputTraces(
            survey, [planes], [0] if gathers or len(layers.stacked) > 1 else None
        )
        for kind in (kind for kind in STACKS if kind != "uvq" or settings.segments):
            file = Tee(run.writer(stacks[kind], output_traces)) if kind in stacks else Tee()
            first, second = (run.engine.store(2, length=survey.axis.count) for _ in range(2))
            self._offset_stacks[kind] = (first, second), file

    def _open(self, names: dict[str, list[str]], numbers: list[int]) -> None:
        classes = [self._layers.classes[number] for number in numbers]
        offsets = [c.offset for c in classes] if self._run.settings.offsets.bin else None
        output_traces = OutputTraces(self._run.survey, [c.planes for c in classes], offsets)
        for kind, files in names.items():
            writers = [self._run.writer(name, output_traces) for name in files]
            for layer, number in enumerate(numbers):
                sinks = [writer.layer(layer) for writer in writers]
                self._files[kind, number] = sinks[0] if kind in _SINGLE else Split(sinks)

    def sink(self, kind: str, layer: int) -> Tee:
        """Returns all the sinks of the volume of this `kind` in this `layer`."""
        return Tee(*self.whole(kind, layer).sinks, *self.shown(kind, layer).sinks)

    def whole(self, kind: str, layer: int) -> Tee:
        """Returns the sinks that take every sample of this `kind` in this `layer`."""
        sinks, factor = self._whole_sinks(kind, layer), self._factor(kind)
        return Tee(Scaled(Tee(*sinks), factor)) if sinks and factor != 1 else Tee(*sinks)

    def shown(self, kind: str, layer: int, step: int = 0) -> Tee:
        """Returns the report's sinks for this `kind` and `layer`, at nodes `step` apart."""
        if layer != self._layers.shown or kind in _UNSHOWN:
            return Tee()
        return Tee(self._views.sink(kind, self._factor(kind), step))

    def _factor(self, kind: str) -> float:
        """Amplitudes come at the working scale, and dips and shifts in samples."""
        if kind in ("dips", "shifts"):
            return self._run.survey.axis.interval
        return 1 / self._scale if kind in _AMPLITUDES else 1

    def _whole_sinks(self, kind: str, layer: int) -> list[Sink]:
        sinks = [self._files[kind, layer]] if (kind, layer) in self._files else []
        if kind in self._offset_stacks and layer in self._layers.stacked:
            sinks.append(
                _OffsetSum(self._offset_stacks[kind][0], self._layers.stacked.index(layer))
            )
        if kind == "weights" and self._means and layer in self._layers.stacked:
            sinks.append(self._means)
        return sinks

    def finish(self) -> None:
        """Writes the maps and, for pre-stack inputs, the means over the offset range."""
        if self._means:
            whole = self._means.tile_results["sums"].sum(axis=0)
            shares = self._means.tile_results["sums"] / np.where(whole > 0, whole, np.nan)
            pairs = zip(self._layers.names, shares, strict=True)
            self._run.write_maps({f"weight_{name}": share for name, share in pairs})
        engine, samples = self._run.engine, self._run.survey.axis.count
        for kind, (stores, file) in self._offset_stacks.items():
            store = stores[(len(self._layers.stacked) - 1) % 2]
            for tile in engine.tiles("Stacking offsets", 0, 5 * samples):
                summed, fold = store.read(tile.core)
                sink = Tee(file, self._views.sink(f"offset_{kind}"))
                sink.write(tile.core, summed / np.maximum(fold, 1))
            engine.release(*stores)
