"""Checks that volumes can be matched to a base, and measures what the operators need."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.io.segy.survey import Plane
from seisml.io.surfaces.window import overlap
from seisml.ops.spans import span_mask
from seisml.ops.spectrum import dominant_period
from seisml.stages.matching.design import Spans, design_spans, lengths, reservoir_spans, split
from seisml.stages.matching.network import new_network, operator_length
from seisml.stages.matching.pair import Frame, Pair
from seisml.stages.run import Run
from seisml.stages.statistics import SurveyStatistics, working_scale

_SAMPLED_TRACES = 300
"""The traces from which the base's period and scale are measured, to within a few percent."""


class Pairing:
    """Reads the windows of `run` and builds its network, so that a mistake stops the run early."""

    def __init__(self, run: Run[Any]) -> None:
        if run.trains and run.settings.network._target_:
            new_network(run.settings, sum(size > 1 for size in run.survey.grid.shape))
        self._run, self._window = run, design_spans(run)
        self._reservoir = reservoir_spans(run, self._window)

    def overlaps(self, statistics: SurveyStatistics, base: int, other: int) -> bool:
        """Returns whether inputs `base` and `other` of `statistics` are both live in the window."""
        spans = statistics.spans.values
        return bool(overlap(self._window, overlap(spans[base], spans[other])).any())

    def pairs(self, statistics: SurveyStatistics, base: int, names: dict[int, str]) -> list[Pair]:
        """Returns a pair for each monitor.

        Args:
            statistics: The inputs and their live samples.
            base: The number of the base among them.
            names: Each monitor's name, by its number.
        """
        run, axis, spans = self._run, self._run.survey.axis, statistics.spans.values
        if trained := run.checkpoint.other_inputs("names", list(names.values())):
            raise InputError(
                f"{run.checkpoint.path} holds operators for {', '.join(trained)}, and the inputs "
                f"are {', '.join(names.values())}. Give as many, in that order, or train again."
            )
        window = overlap(self._window, spans[base])
        traces = _design_traces(statistics.planes[base], window)
        period = run.nodes(float(dominant_period(traces))).period
        frame = self._frame(traces, window)
        pairs = []
        for number, name in names.items():
            shared, planes = overlap(spans[base], spans[number]), statistics.planes
            whole = overlap(window, shared)
            if not self.overlaps(statistics, base, number):
                raise InputError(
                    f"{planes[number].volume.path}: {name} and {planes[base].volume.path.name} "
                    "are nowhere both live in the design window. Move it to where they overlap."
                )
            reservoir = overlap(self._reservoir, shared)
            design = split(run, whole, reservoir, period, operator_length(run, period), name)
            both = planes[base], planes[number]
            common = (
                frame,
                run.survey.grid,
                axis.values,
                period,
                run.engine.device,
                run.engine.tile_bytes,
                run.settings.screen,
            )
            pairs.append(Pair(name, both, spans[number], shared, design, *common))
        return pairs

    def _frame(self, traces: Tensor, window: Spans) -> Frame:
        run, axis, grid = self._run, self._run.survey.axis, self._run.survey.grid
        used = window[window[..., 1] > 0]
        ends = axis.values[[int(np.median(used[:, 0])), int(np.median(used[:, 1])) - 1]]
        if len(window) > 1:
            ends = axis.values[[used[:, 0].min(), used[:, 1].max() - 1]]
        measured = Frame(
            working_scale(float(traces.square().sum()), int(traces.count_nonzero())),
            axis.interval,
            [float(ends.mean()), float(np.ptp(ends)) + axis.interval],
            [
                [(lines.first + lines.last) / 2, max(lines.last - lines.first, 1)]
                for lines in (grid.inlines, grid.crosslines)
            ],
            [k for k, size in zip((-3, -2), grid.shape, strict=True) if size > 1],
        )
        frame = Frame(**run.checkpoint.fitted.setdefault("frame", vars(measured)))
        if not math.isclose(frame.interval, axis.interval):
            raise InputError(
                f"{run.checkpoint.path} holds filters for samples every {frame.interval:g} "
                f"{axis.unit}, and the inputs run from {axis}. Train again on these."
            )
        return frame


def _design_traces(plane: Plane, window: Spans) -> Tensor:
    """Some traces of the base, zero outside the window: nothing else of it may count."""
    cells: Sequence[int] | np.ndarray = np.flatnonzero(lengths(window))
    chosen = np.random.default_rng(0).permutation(cells)[:_SAMPLED_TRACES]
    traces = torch.from_numpy(plane.read_cells(chosen)).double() if len(chosen) else None
    if traces is not None:
        spans = torch.from_numpy(window.reshape(len(window), -1, 2)[:, chosen])
        traces = traces * span_mask(spans, traces.shape[-1]).sum(dim=0)
    if traces is None or not traces.any():
        raise InputError(
            f"{plane.volume.path}: it is dead or muted throughout the design window. Move the "
            "window to where there is data."
        )
    return traces
