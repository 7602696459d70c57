"""Ties the azimuths to each other: their gains, their wavelets and their positions, in turn."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.data.samplers import WindowSampler
from seisml.engine.tiles import Tile
from seisml.ops.bins import at_traces
from seisml.ops.disagreement import RUN_TRACES, correlation_length
from seisml.ops.shift_estimation.joint import SIDE, JointShifts
from seisml.ops.shift_estimation.picking import Picks
from seisml.ops.spans import whole_traces
from seisml.ops.survey_weights import BandWeights
from seisml.ops.tie.comparison import pair_shares, signal_and_power
from seisml.ops.tie.corrections import Corrections, without_reference
from seisml.ops.tie.overlaps import BLOCKS, TimeWindows, all_overlaps, ratios
from seisml.ops.tie.shared_noise import SharedNoise, find_shared_noise
from seisml.ops.tie.wavelets import Filters
from seisml.stages.joint_shifts import MORE_PASSES, PositionSolver
from seisml.stages.stacking.aligning import picker
from seisml.stages.stacking.job import Job, Tie
from seisml.stages.validation import are_bands_worth

_RUN_TRACES = 37
"""The most traces in a run: about three lengths of migrated noise, so that its ends share none."""
_VALUES, _RUN_COUNTS = 2_500_000, (2 * BLOCKS, 96)
"""About the samples of all pairs of stacks together, and the range of the runs that hold them. They
bound the time, and give each block of the jackknife two runs or more."""


def tie_stacks(job: Job) -> Job:
    """Returns `job` with its tie, if its method of alignment solves one.

    A wavelet's phase and a lateral move both pass for a shift in time. So each pass measures the
    positions over the whole survey, and the gains and wavelets on the stacks as it aligned them.
    """
    settings, align = job.run.settings, job.run.settings.align
    if job.methods.align != "joint" or not align.passes:
        return job
    # A large phase is removed first, or the picks would take the wrong cycle.
    phases, related = job.scaling.phases * settings.tie.wavelets, job.scaling.related
    corrections = Corrections.of_phases(phases, job.scaling.traces, TimeWindows(job.nodes))
    timed = related if any(related) else None

    def corrected(tile: Tile) -> Tensor:
        return corrections.apply(job.inputs(tile), job.spans(tile))

    method = JointShifts(picker(job, job.lengths.search, SIDE), job.noise_length, align.stepout)
    solver = PositionSolver(
        job.run.engine, method, corrected, job.statistics.spans, _PickCounter(job), timed
    )
    sample, is_untied = None, False
    for number in range(align.passes + MORE_PASSES):
        windows = _runs(job)
        solver.improve(settings.tie.lateral and not number, windows)
        sample = _Sample(job, windows) if windows else None
        is_last = number == align.passes + MORE_PASSES - 1
        if sample and not is_last and (is_untied or not number):
            corrections = sample.refitted(corrections)
        is_untied = bool(solver.moves or corrections.changed)
        if number == align.passes - 1 and not is_untied:
            break

    bands, shared = (
        sample.noise(corrections.filters) if sample else (None, SharedNoise.none(job.azimuths))
    )
    tie = Tie(corrections, solver.shifts, solver.moves, solver.decision, bands, shared)
    if sample and is_untied and not settings.noise_length:  # mis-ties looked like continuous noise
        return replace(job, tie=tie, noise_length=sample.noise_length())
    return replace(job, tie=tie)


@dataclass(frozen=True)
class _PickCounter:
    """Adds each tile's first picks to the report's sums."""

    job: Job

    def __call__(self, tile: Tile, picks: Picks, live: Tensor) -> None:
        bins, grid = tile.binned(SIDE), [lines.stop - lines.start for lines in tile.padded]
        sums = {"picks": live, "at_limit": picks.at_limit, "confidence": picks.confidence}
        self.job.totals.add_each({name: bins.crop(value * live) for name, value in sums.items()})
        self.job.emit_field(tile, "confidence", at_traces(picks.confidence, SIDE, grid))


def _runs(job: Job) -> Windows | None:
    """Empty windows for runs of whole traces along the survey's longer axis, always the same."""
    engine, samples = job.run.engine, job.nodes.samples
    everywhere = np.broadcast_to(np.array([0, samples], np.int32), (*engine.shape, 2))
    spans = whole_traces(torch.from_numpy(job.shared_spans(everywhere, at_nodes=False)), samples)
    if not spans.any():
        return None
    along = (_RUN_TRACES, 1) if engine.shape[0] > engine.shape[1] else (1, _RUN_TRACES)
    values = _VALUES // math.comb(job.azimuths, 2)
    sampler = WindowSampler.covering(
        (*engine.shape, samples), (*along, samples), values, _RUN_COUNTS
    )
    windows = Windows([], spans[None].numpy(), **vars(sampler), engine=engine)
    windows.expect(job.azimuths)
    return windows


class _Sample:
    """The runs that one pass has collected, and what is estimated from them on the host."""

    def __init__(self, job: Job, windows: Windows) -> None:
        windows.setup()
        self._job, self._once = job, job.run.engine.journal.once
        runs = windows.training_windows.cpu()[..., : job.nodes.samples]
        along = int(runs.shape[3] >= runs.shape[2])
        lines = windows.training_positions[:, 1:3]
        order = torch.from_numpy(np.lexsort([lines[:, 1 - along], lines[:, along]]))
        self._runs = runs[order].flatten(2, 3).transpose(0, 1).contiguous()
        extent = float(job.run.engine.shape[along]), float(job.run.engine.shape[1 - along])
        self._overlaps = all_overlaps(self._runs, extent, TimeWindows(job.nodes))

    def refitted(self, earlier: Corrections) -> Corrections:
        """Returns the `earlier` corrections, followed by those that these runs still need."""
        settings, length = self._job.run.settings, self._job.noise_length

        def fitted() -> list[np.ndarray]:
            wanted = settings.ties_gains, settings.tie.wavelets
            gains, filters = without_reference(self._overlaps, length, *wanted)
            return [gains, filters.responses, filters.knots]

        gains, responses, knots = self._once(fitted)
        return earlier.then(gains, Filters(responses, knots))

    def noise(self, filters: Filters) -> tuple[BandWeights | None, SharedNoise]:
        """Returns the weights by band after `filters`, if they help, and the shared noise."""
        job = self._job

        def measured() -> list[np.ndarray]:
            each = ratios(self._overlaps, job.noise_length)
            # Stacks that were shifted alike lack the same events at a trace's ends.
            ends = min(max(map(abs, job.scaling.bulk_lags)), job.nodes.samples // 4)
            inner = self._runs[..., ends : job.nodes.samples - ends]
            shared = find_shared_noise(functional.pad(inner, (ends, ends)), job.nodes)
            return [*signal_and_power(self._overlaps, each), *shared]

        shares, power, *shared = self._once(measured)
        if filters.change_any and job.azimuths == 2:
            shares = pair_shares(shares, filters)
        bands = BandWeights.of(shares, power, TimeWindows(job.nodes))
        helps = job.run.settings.tie.wavelets and are_bands_worth(
            bands.gain_db(shares, power), filters.change_any
        )
        return bands if helps else None, SharedNoise(*shared)

    def noise_length(self) -> float:
        """Returns the correlation length of what the stacks do not share, in traces."""
        size = min(RUN_TRACES, self._runs.shape[2])
        pieces = self._runs.unfold(2, size, size).mT.flatten(1, 2).contiguous()
        return float(self._once(lambda: round(correlation_length(pieces, self._job.nodes), 1)))
