"""Measures the inputs of a multi-azimuth run, and lays out its work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seisml.io.surfaces.window import WindowSettings
from seisml.qc.measures import Totals
from seisml.qc.views import Views
from seisml.stages.dips import Steering
from seisml.stages.run import Run
from seisml.stages.stacking.job import Job, Lengths
from seisml.stages.stacking.layers import Layers
from seisml.stages.stacking.outputs import Outputs
from seisml.stages.stacking.probe import probed_traces
from seisml.stages.stacking.scaling import Scaling, find_scaling
from seisml.stages.stacking.settings import StackingSettings
from seisml.stages.statistics import measure_noise_length, measure_survey, require_data

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What both recipes start from.

    Args:
        run: The settings, the engine and the checkpoint.
        layers: The inputs, as one layer of stacks or as one for each offset.
        jobs: One for each layer.
        scaling: The inputs' gains.
        window: (inline, crossline, 2), the samples from which the models learn.
        views: The sections and slices that the report shows.
        outputs: The files, which are all claimed already.
    """

    run: Run[StackingSettings]
    layers: Layers
    jobs: list[Job]
    scaling: Scaling
    window: np.ndarray
    views: Views
    outputs: Outputs

    def each(self, items: Sequence[T]) -> Iterator[T]:
        """Yields `items`, of which there is one for each layer, and labels the progress."""
        return _by_offset(self.run, self.layers, items)


def plan_stacking(run: Run[StackingSettings], layers: Layers) -> Plan:
    """Reads the inputs once, and finds their gains, their period and their noise's length.

    Args:
        run: The settings, the engine and the checkpoint.
        layers: The inputs.
    """
    settings = run.settings
    uses_window = run.trains or "maps" in settings.save
    window = run.window(settings.window if uses_window else WindowSettings()).spans
    statistics = [
        measure_survey(run, layer.planes, has_spares=True)
        for layer in _by_offset(run, layers, layers.classes)
    ]
    require_data(statistics)
    scaling, shown = find_scaling(run, statistics), statistics[layers.shown]
    nodes = run.nodes(scaling.period)
    lengths, steering = Lengths.of(run, nodes.period), Steering(run, nodes, settings.dips)
    views = Views(run.survey, shown.spans.values, browsed=layers.compared)
    outputs, totals = Outputs(run, layers, views, scaling.scale, window), Totals()
    noise_length = settings.noise_length or measure_noise_length(shown, scaling.gains, nodes)
    jobs = [
        Job(
            run=run,
            layer=number,
            statistics=statistics[number],
            scaling=scaling,
            nodes=nodes,
            lengths=lengths,
            steering=steering,
            outputs=outputs,
            totals=totals,
            probed=probed,
            methods=settings.methods(is_prestack=layers.form != "stacks"),
            noise_length=noise_length,
        )
        for number, probed in enumerate(probed_traces(statistics))
    ]
    return Plan(
        run=run,
        layers=layers,
        jobs=jobs,
        scaling=scaling,
        window=window,
        views=views,
        outputs=outputs,
    )


def _by_offset(run: Run[StackingSettings], layers: Layers, items: Sequence[T]) -> Iterator[T]:
    for number, (layer, item) in enumerate(zip(layers.classes, items, strict=True), start=1):
        if layers.form != "stacks":
            run.engine.progress.announce(f"offset {layer.offset:g}, {number} of {len(items)}")
        yield item
    run.engine.progress.announce("")
