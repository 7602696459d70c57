"""Sums tied surveys as `maz` sums azimuths: by their noise, with a filter and the learned stack."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Sink, Source, Store, Tee
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Region
from seisml.kernels.tables import table
from seisml.ops.cells import CELL_HALO
from seisml.ops.classical_stack import Classical, weigh
from seisml.ops.local_spectra import HOP
from seisml.ops.stacking import mean_stack, normalised, stack_and_sample, weighted_stack
from seisml.ops.survey_weights import BandWeights, SurveyWeigher, unseen_noise
from seisml.ops.trials import StackFlow
from seisml.qc.measures import Totals
from seisml.stages.merging.overlaps import Comparison
from seisml.stages.merging.summing import Summing, count_shares
from seisml.stages.merging.wavelets import Overlaps
from seisml.stages.refining.correcting import Corrector
from seisml.stages.refining.filtering import filter_survey
from seisml.stages.refining.judging import Adapted, Trials, judged
from seisml.stages.refining.windows import trial_windows

if TYPE_CHECKING:
    from seisml.models.refiner import Refiner

_MOST_SETS, _LEAST_FLOOR = 4, 0.02


@dataclass(frozen=True)
class _Some:
    """Some of the surveys, after their gains."""

    volumes: Source
    gains: Array
    surveys: list[int]

    def read(self, region: Region) -> Array:
        gains = self.gains[self.surveys].astype(np.float32)[:, None, None, None]
        return np.asarray(self.volumes.read(region)[self.surveys] * gains)


@dataclass(frozen=True)
class Stacking:
    """`tied` has the volumes and the sinks, and `left` is what the `overlaps` show of those."""

    tied: Summing
    overlaps: Overlaps
    left: Comparison

    @property
    def bands(self) -> BandWeights:
        return BandWeights.of(self.left.shares, self.left.spectra, self.overlaps.windows)

    @property
    def _weigher(self) -> SurveyWeigher:
        return SurveyWeigher(self.tied.nodes, self.left.noise_length)

    @property
    def _hop(self) -> int:
        return self.tied.run.settings.denoise.radius * HOP // 3

    def trials(self) -> Trials:
        """Has each survey predicted from the others, in overlaps of the most usual fold.

        The network keeps its shipped weights: most overlaps are pairs, which cannot teach it.
        """
        run, spans, weigher = (
            self.tied.run,
            self.tied.coverage_weights.spans.values,
            self._weigher.weigher,
        )
        fold = (spans[..., 1] > 0).sum(axis=0)
        found = Counter(
            tuple(np.flatnonzero(spans[:, i, j, 1]).tolist())
            for own in self.overlaps.links
            for i, j in own.cells
        )
        if not (sizes := {len(own) for own in found} - {0, 1}):
            return Trials()
        size = max(sizes, key=lambda own: int((fold == own).sum()))
        sets = [list(own) for own, _ in found.most_common() if len(own) == size][:_MOST_SETS]
        shared = np.stack(
            [
                np.stack([spans[s, ..., 0].max(axis=0), spans[s, ..., 1].min(axis=0)], -1)
                for s in sets
            ]
        )
        flow = StackFlow(self.tied.nodes.period, weigher.radius, weigher.window, self._hop)
        sources = [_Some(self.tied.volumes, self.tied.gains, own) for own in sets]
        network = None
        if run.settings.method == "learned":
            from seisml.models.learned_stack import LearnedStack

            model = LearnedStack(flow.period, flow.radius).to(run.engine.device).eval()
            network = Adapted(model.requires_grad_(False), changed=False)
        data = trial_windows(run, sources, shared, flow, size, network is not None)
        return judged(run, flow, data, network, run.settings.stack.trust)

    def into(self, sink: Sink, trials: Trials) -> np.ndarray:
        """Returns each survey's mean weight at each trace."""
        engine, nodes, count = self.tied.run.engine, self.tied.nodes, len(self.tied.gains)
        model, hop = trials.model if trials.trust else None, self._hop
        weights, kept, banded = (
            engine.store(*channels, length=length) if wanted else None
            for channels, length, wanted in (
                ([count], nodes.count, model),
                ([], nodes.samples, model),
                ([count], nodes.samples, model and self.bands.differ),
            )
        )
        summed = engine.store(2 + self._has_floor, length=nodes.samples) if hop else None
        shares = self._weigh(weights, banded, summed or kept or sink)
        if summed:
            filter_survey(
                engine, summed, self.tied.coverage_weights.spans, nodes, hop, kept or sink
            )
            engine.release(summed)
        if model and kept and weights:

            def weighed(tile: Tile) -> Classical:
                stacks = tile.read(banded) if banded else self.tied.matched(tile)
                return weigh(stacks, tile.read(weights), self._spans(tile), nodes)

            self._correct(sink, model, trials.trust, weighed, kept)
            engine.release(weights, kept, *[banded] if banded else [])
        return shares

    def _correct(
        self,
        sink: Sink,
        model: "Refiner",
        trust: float,
        weighed: Callable[[Tile], Classical],
        kept: Store,
    ) -> None:
        engine, live = self.tied.run.engine, self.tied.coverage_weights.spans.values[..., 1] > 0

        def estimate(tile: Tile) -> Classical:
            whole, present = weighed(tile), np.flatnonzero(live[:, *tile.padded].any(axis=(1, 2)))
            if 0 < len(present) < len(live):
                stacks, shares = (torch.stack([own[k] for k in present]) for own in whole[:2])
                whole = whole._replace(stacks=stacks, shares=shares)
            return whole._replace(filtered=tile.read(kept))

        def overlaps(region: Region) -> bool:
            return bool(live[:, *region].sum(axis=0).max() > 1)

        def near_overlap(tile: Tile) -> Classical | None:
            reach = tile.without_halo().widened(CELL_HALO, engine.shape).padded
            return estimate(tile) if overlaps(reach) else None

        corrector = Corrector(engine, "Learned stack", model, len(live), self.tied.nodes.samples)
        for tile in corrector.tiles(near_overlap):
            if overlaps(tile.core):
                classical = estimate(tile)
                change = corrector(tile, classical) * (1 - tile.crop(self._unseen(tile))) * trust
                tile.without_halo().hand_over(sink, tile.crop(classical.filtered) + change)
                del classical, change
            else:
                tile.hand_over(sink, tile.read(kept))

    def _weigh(self, weights: Store | None, banded: Store | None, sink: Sink) -> np.ndarray:
        """`sink` takes the weighted stack, with what its filter needs if there is one."""
        tied, nodes, count = self.tied, self.tied.nodes, len(self.tied.gains)
        totals = Totals(shares=np.zeros((count, *tied.run.engine.shape, 1), np.float32))
        floats = (2 * count + 2) * nodes.samples + self._weigher.weigher.floats(count)
        more = (5 * count + 8) * nodes.samples
        for tile in tied.run.engine.tiles("Weighing", self._weigher.halo, floats, 2, more):
            stacks, spans, core = tied.matched(tile), self._spans(tile), tile.without_halo()
            coverage = tied.coverage_weights.read(tile, nodes.step, nodes.count)
            at_nodes = self._weigher(stacks, spans, coverage)
            stacks, spans, at_nodes = (
                tile.crop(own).contiguous() for own in (stacks, spans, at_nodes)
            )
            shares = normalised(nodes.expand(at_nodes, spans))
            plain = mean_stack(stacks, shares.sign())
            for name, block in {"matched": stacks, "weights": shares, "plain": plain}.items():
                core.hand_over(tied.sinks[name], block)
            count_shares(core, totals, shares)
            stacks = self.bands(stacks, shares) if self.bands.differ else stacks
            for store, block in ((weights, at_nodes), (banded, stacks)):
                core.hand_over(store or Tee(), block)
            summed = stack_and_sample(stacks, at_nodes, spans, nodes)
            core.hand_over(tied.sinks["summed"], summed[0])
            if self._hop and self._has_floor:
                summed = torch.cat([summed, self._noise_alone(core, shares, summed[0])[None]])
            core.hand_over(sink, summed if self._hop else summed[0])
            del stacks, shares, plain, summed
        return np.asarray(totals["shares"][..., 0])

    def _spans(self, tile: Tile) -> Tensor:
        return tile.read(self.tied.coverage_weights.spans)

    def _unseen(self, tile: Tile) -> Tensor:
        return unseen_noise(self.tied.coverage_weights.read(tile))

    @property
    def _has_floor(self) -> bool:
        return bool(self.left.floors.max() >= _LEAST_FLOOR)

    def _noise_alone(self, tile: Tile, shares: Tensor, weighted: Tensor) -> Tensor:
        """Where a survey is alone, as much of its trace-to-trace detail is taken for noise as its
        overlaps show to be."""
        floors = table(self.left.floors, tile.device)[:, None, None, None]
        return weighted_stack(shares, floors).mul_(self._unseen(tile)).sqrt_().mul_(weighted)
