"""One layer of a multi-azimuth run, with all that its stages share."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from seisml.engine.tiles import Tile
from seisml.io.surfaces.window import overlap
from seisml.ops.disagreement import Weigher
from seisml.ops.nodes import Nodes
from seisml.ops.spans import span_mask
from seisml.ops.stacking import normalised
from seisml.ops.survey_weights import BandWeights
from seisml.ops.tie.corrections import Corrections
from seisml.ops.tie.shared_noise import SharedNoise, sampling_order
from seisml.ops.trials import StackFlow
from seisml.qc.measures import Totals
from seisml.stages.dips import Steering
from seisml.stages.joint_shifts import Moves, Shifts
from seisml.stages.run import Run
from seisml.stages.stacking.outputs import Outputs
from seisml.stages.stacking.probe import Probe
from seisml.stages.stacking.scaling import Scaling
from seisml.stages.stacking.settings import Denoise, Methods, StackingSettings
from seisml.stages.statistics import SurveyStatistics
from seisml.stages.validation import Decision
from seisml.stages.weighted_stack import filter_hop

_ATTRIBUTE_RADIUS = 4
"""The default half-width, in traces, of the window of a stack's quality. Chosen by hand."""


@dataclass(frozen=True)
class Lengths:
    """The vertical settings, in samples.

    Args:
        search: The largest shift either way.
        align_window: The length of the window in which shifts are picked.
        attribute_window: The length of the window in which quality is measured.
    """

    search: float
    align_window: float
    attribute_window: float

    @classmethod
    def of(cls, run: Run[StackingSettings], period: float) -> "Lengths":
        """Converts the settings of `run`, whose defaults follow the `period` in samples."""
        align, attribute = run.settings.align, run.settings.attribute
        # A correlation near 1 changes little with quality, so it needs more samples.
        periods = {"similarity": 3, "signal_over_noise": 1.5, "weight": 1}[attribute.kind]
        return cls(
            run.in_samples("align.search", align.search, period),
            run.in_samples("align.window", align.window, 2.5 * period),
            run.in_samples("attribute.window", attribute.window, periods * period),
        )


@dataclass(frozen=True)
class Tie:
    """What makes the stacks of one layer images of the same signal.

    Args:
        corrections: Their gains and wavelet filters.
        shifts: Their shifts in time.
        moves: Their lateral moves, if those are removed.
        decision: What validation made of such moves.
        bands: The factors on each stack's weight in each band, if they help.
        shared: The noise that they share.
    """

    corrections: Corrections
    shifts: Shifts
    moves: Moves | None
    decision: Decision
    bands: BandWeights | None
    shared: SharedNoise


@dataclass(frozen=True, kw_only=True)
class Job:
    """One layer of a multi-azimuth run: all the stacks, or all the azimuths of one offset.

    Args:
        run: The settings, the engine and the checkpoint.
        layer: The layer's number.
        statistics: Its input planes and their live samples.
        scaling: What brings the inputs to the working scale.
        nodes: The grid of slow fields.
        lengths: The vertical settings, in samples.
        steering: Measures dips.
        outputs: Takes the volumes that the stages make.
        totals: Takes the sums behind the report's numbers.
        probed: (inline, crossline), true at the traces from which those sums are taken.
        methods: How the stacks are aligned, weighed and filtered.
        noise_length: The noise's correlation length, in traces.
        tie: The tie of the stacks, once it is solved. The published recipe has none.
    """

    run: Run[StackingSettings]
    layer: int
    statistics: SurveyStatistics
    scaling: Scaling
    nodes: Nodes
    lengths: Lengths
    steering: Steering
    outputs: Outputs
    totals: Totals
    probed: np.ndarray
    methods: Methods
    noise_length: float
    tie: Tie | None = None

    @property
    def attribute_radius(self) -> int:
        """The half-width of the window in which quality is measured, in traces."""
        radius = self.run.settings.attribute.radius
        return _ATTRIBUTE_RADIUS if radius is None else radius

    @property
    def weigher(self) -> Weigher:
        """What weighs the stacks by their local noise."""
        attribute = self.run.settings.attribute
        usual = Weigher.for_noise(self.nodes, self.noise_length)
        usual = replace(usual, correlations=self._shared.correlations)
        if attribute.kind != "weight":
            return usual
        radius = usual.radius if attribute.radius is None else attribute.radius
        return replace(usual, radius=radius, window=self.lengths.attribute_window)

    @property
    def _shared(self) -> SharedNoise:
        return self.tie.shared if self.tie else SharedNoise.none(self.azimuths)

    @property
    def order(self) -> list[int]:
        """The order in which the filter and the trials take the stacks, whatever the user's was."""
        return sampling_order(self._shared.correlations, self.statistics.fingerprints)

    @property
    def weighs_by_noise(self) -> bool:
        """Whether the result is weighted by the stacks' local noise, and not by their class."""
        return self.methods.stack != "segments"

    @property
    def flow(self) -> StackFlow:
        """The classical stack that this job makes, for its cross-validation."""
        weigher, radius, kind = self.weigher, self.run.settings.denoise.radius, self.methods.denoise
        hop = filter_hop(radius, Denoise.radius) if kind == "spectral" else 0
        steered = radius if kind == "steered" else 0
        shared = self._shared.correlations[np.ix_(self.order, self.order)]
        return StackFlow(self.nodes.period, weigher.radius, weigher.window, hop, steered, shared)

    @property
    def filters(self) -> bool:
        """Whether the stacks get their dips and a steered median."""
        settings = self.run.settings
        return bool(settings.median.radius or settings.keeps_medians or "dips" in settings.save)

    @property
    def azimuths(self) -> int:
        """The number of stacks."""
        return len(self.statistics.planes)

    def floats(self, per_stack: float, shared: float) -> float:
        """Returns a trace's values in `per_stack` volumes for each stack, and `shared` more."""
        if self.tie and (self.is_untied or self.tie.bands):
            per_stack, shared = per_stack + (6 if self.tie.bands else 2), shared + 4
        return (per_stack * self.azimuths + shared) * self.nodes.samples

    def inputs(self, tile: Tile) -> Tensor:
        """Returns the scaled inputs on `tile`, as (stack, inline, crossline, sample)."""
        shape, gains = [lines.stop - lines.start for lines in tile.padded], self.scaling.gains
        stacks = gains.new_empty(self.azimuths, *shape, self.nodes.samples)
        for plane, gain, stack in zip(self.statistics.planes, gains, stacks, strict=True):
            torch.mul(tile.read(plane), gain, out=stack)
        return stacks

    @property
    def is_untied(self) -> bool:
        """Whether the tie does more to the inputs than shift them in time."""
        return bool(self.tie and (self.tie.moves or self.tie.corrections.changed))

    def stacks(self, tile: Tile) -> Tensor:
        """Returns the inputs on `tile` after all of the tie but its shifts in time."""
        if not (tie := self.tie):
            return self.inputs(tile)

        def corrected(part: Tile) -> Tensor:
            return tie.corrections.apply(self.inputs(part), self.spans(part))

        return tie.moves.moved(tile, corrected) if tie.moves else corrected(tile)

    def banded(self, tile: Tile, aligned: Tensor) -> Tensor:
        """Returns the `aligned` stacks on `tile`, changed so that each gives its best bands."""
        if not (self.tie and self.tie.bands and self.weighs_by_noise):
            return aligned
        return self.tie.bands(aligned, normalised(span_mask(self.spans(tile), self.nodes.samples)))

    def spans(self, tile: Tile) -> Tensor:
        """Returns the live samples on `tile`, as (stack, inline, crossline, 2)."""
        return tile.read(self.statistics.spans)

    def shared_spans(self, window: np.ndarray, at_nodes: bool = True) -> np.ndarray:
        """Returns the (inline, crossline, 2) spans in which at least two stacks are live.

        Args:
            window: Spans of samples to stay within.
            at_nodes: Whether the result counts nodes, or else samples.
        """
        spans = torch.from_numpy(overlap(self.statistics.spans.values, window))
        first, stop = (self.nodes.spans(spans) if at_nodes else spans).unbind(-1)
        first = torch.where(stop > 0, first, self.nodes.count if at_nodes else self.nodes.samples)
        second, last_but_one = first.kthvalue(2, dim=0), stop.kthvalue(self.azimuths - 1, dim=0)
        return torch.stack([second.values, last_but_one.values], dim=-1).numpy()

    def emit(self, tile: Tile, kind: str, volume: Tensor) -> None:
        """Hands the `volume` of this `kind` on `tile` to the outputs, if any of them wants it."""
        tile.hand_over(self.outputs.sink(kind, self.layer), volume)

    def emit_field(self, tile: Tile, kind: str, field: Tensor, shares: bool = False) -> None:
        """Hands a field to the outputs, as `emit` does a volume.

        Args:
            tile: The tile that it covers.
            kind: Its name in `save`.
            field: (stack, inline, crossline, node).
            shares: Whether it is scaled to sum to one over the stacks.
        """
        tile.hand_over(self.outputs.shown(kind, self.layer, self.nodes.step), field)
        sink = self.outputs.whole(kind, self.layer)
        if sink.sinks:
            volume = self.nodes.expand(field, self.spans(tile))
            tile.hand_over(sink, normalised(volume) if shares else volume)

    def probe(self, tile: Tile) -> Probe:
        """Returns what picks out the traces of `tile` from which the report's numbers come."""
        correlations = self._shared.correlations
        return Probe(self.probed, tile, self.spans(tile), self.nodes, self.totals, correlations)
