"""What the steps work on."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Scaled, Source
from seisml.engine.tiles import Tile
from seisml.errors import InputError
from seisml.io.geometry.grid import ABSENT, Region
from seisml.io.regrid import Placed, Placement
from seisml.io.segy.gathers import Gathers
from seisml.io.segy.options import options_per_input
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Plane, Survey
from seisml.io.segy.volume import Volume
from seisml.ops.nodes import Nodes
from seisml.ops.spans import union_spans
from seisml.ops.spectrum import dominant_period
from seisml.stages.inputs import input_paths
from seisml.stages.run import Run
from seisml.stages.statistics import measure_survey, require_data, working_scale

if TYPE_CHECKING:
    from seisml.stages.refinement import Refinement

Blocks = Iterator[tuple[Tile, Tensor, Tensor]]
"""Each tile, with its block before and after a step."""
Step = Callable[["Job", Source], Blocks]


@dataclass(frozen=True)
class Job:
    """The input of a chain of steps: a stack, several partitions, or gathers.

    Args:
        run: The run, which gives the settings and the engine.
        source: Gives the input times `scale`.
        scale: The working scale.
        spans: (partition, inline, crossline, 2), the live samples.
        nodes: The coarse vertical grid, with the dominant period.
        output_traces: Lists the traces of a stack that is written.
        partitions: The number of partitions, the fold of gathers, or 0 for a stack.
        gathers: The gathers, if the input is such.
        refinements: Takes how the network of each step fared.
        left_out: Takes the steps that lost to their input on held-out data, and changed nothing.
        found: Takes the way that a step's stripes run, in words, and its further metrics.
    """

    run: Run[Any]
    source: Source
    scale: float
    spans: Array
    nodes: Nodes
    output_traces: Callable[[], OutputTraces]
    partitions: int = 0
    gathers: Gathers | None = None
    refinements: dict[str, "Refinement"] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)
    found: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)

    @property
    def stack_spans(self) -> Array:
        """The (inline, crossline, 2) samples where any partition is live."""
        spans = torch.from_numpy(self.spans.reshape(-1, *self.spans.shape[-3:]))
        return union_spans(spans).numpy()

    def other_volume(self, path: str) -> Source:
        """Opens the stack at `path`, which guides a step, on this job's grid and axis."""
        run = self.run
        options = options_per_input(run.settings.segy, len(input_paths(run.settings)))[0]
        survey = Survey([Volume(Path(path), options, run.survey.axis.unit, run.settings.domain)])
        placement = Placement(survey, survey.live, run.survey)
        covered = np.mean((placement.nearest() != ABSENT)[self.spans[..., 1].any(axis=0)])
        if not covered:
            raise InputError(f"{path}: it covers no trace of {run.survey.grid}. Check its headers.")
        if covered < 1:
            run.warnings.append(f"{Path(path).name} covers only {covered:.0%} of the traces.")
        run.warnings += survey.warnings
        return Placed(survey.plane(survey.volumes[0]), placement)


@dataclass(frozen=True)
class _Partitions:
    planes: Sequence[Plane]

    def read(self, region: Region) -> Array:
        return np.stack([plane.read(region) for plane in self.planes])


def open_job(run: Run[Any], has_partitions: bool) -> Job:
    """Reads the survey of `run` once: as gathers or partitions if it `has_partitions`."""
    survey, first = run.survey, run.survey.volumes[0]
    gathers = Gathers(first) if has_partitions and len(survey.volumes) == 1 else None
    if gathers:
        gathers.largest_offset(2)
    planes = gathers.planes if gathers else [survey.plane(volume) for volume in survey.volumes]
    statistics = measure_survey(run, planes)
    if not gathers or not statistics.live.any():
        require_data([statistics])
    scale = working_scale(statistics.energy.sum(), statistics.live_samples.sum())
    nodes = run.nodes(float(dominant_period(statistics.sample().flatten(0, 1))))
    source: Source = _Partitions(statistics.planes) if has_partitions else statistics.planes[0]
    if gathers and all(map(operator.is_, planes, statistics.planes)):
        source = gathers  # whole gathers are read much faster than one offset at a time

    def output_traces() -> OutputTraces:
        return (
            OutputTraces(survey, [planes[:1]], [0]) if gathers else OutputTraces(survey, [planes])
        )

    partitions = len(planes) if has_partitions else 0
    return Job(
        run,
        Scaled(source, scale),
        scale,
        statistics.spans.values,
        nodes,
        output_traces,
        partitions,
        gathers,
    )
