"""Where the volumes of a merge go: to SEG-Y and to the report."""

from seisml.engine.stores import Scaled, Sink, Split, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.qc.views import Views
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run
from seisml.stages.steps.horizon import HorizonAmplitudes


def merge_sinks(
    run: Run[MergingSettings],
    views: Views,
    names: list[str],
    output_traces: OutputTraces,
    amplitudes: HorizonAmplitudes,
    scale: float,
) -> dict[str, Sink]:
    sinks: dict[str, Sink] = {}
    for kind in ("matched", "semblance", "weights", "plain", "summed"):
        own: list[Sink] = [views.sink(kind)]
        if kind in run.settings.save:
            own.append(Split([run.writer(f"{kind}/{name}.sgy", output_traces) for name in names]))
        if kind == "matched":
            own.append(Split([amplitudes.sink(name) for name in names]))
        sinks[kind] = Scaled(Tee(*own), 1 if kind in ("semblance", "weights") else 1 / scale)
    return sinks
