"""Sums tied surveys as `maz` sums azimuths: by their noise, with a filter and the learned stack."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Sink, Source, Store
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Region
from seisml.kernels.tables import table
from seisml.ops.classical_stack import Classical, filter_stack, weigh
from seisml.ops.local_spectra import HOP, LocalSpectra
from seisml.ops.stacking import mean_stack, normalised, weighted_stack
from seisml.ops.survey_weights import BandWeights, SurveyWeigher, unseen_noise
from seisml.ops.trials import StackFlow
from seisml.qc.measures import Totals
from seisml.stages.merging.overlaps import Comparison
from seisml.stages.merging.summing import Summing, count_shares
from seisml.stages.merging.wavelets import Overlaps
from seisml.stages.refining.correcting import corrections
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
        weights = engine.store(count, length=nodes.count)
        banded = engine.store(count, length=nodes.samples) if self.bands.differ else None
        shares = self._weigh(weights, banded)

        def weighed(tile: Tile) -> Classical:
            stacks = tile.read(banded) if banded else self.tied.matched(tile)
            return weigh(stacks, tile.read(weights), self._spans(tile), nodes)

        model, hop = trials.model if trials.trust else None, self._hop
        kept = engine.store(length=nodes.samples) if model else None
        spectra = LocalSpectra(engine.shape, nodes.period, engine.device, hop)
        for tile in engine.tiles("Summing", hop, (4 * count + 14) * nodes.samples, max(hop, 1)):
            classical = weighed(tile)
            tile.write(self.tied.sinks["summed"], classical.weighted)
            if hop:
                alone = self._noise_alone(tile, classical)
                classical = filter_stack(classical, self._spans(tile), spectra, alone=alone)
            tile.hand_over(kept or sink, classical.filtered)
            del classical
        if model and kept:
            self._correct(sink, model, trials.trust, weighed, kept)
        engine.release(*(own for own in (weights, banded, kept) if own))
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

        def overlaps(tile: Tile) -> bool:
            return bool(live[:, *tile.core].sum(axis=0).max() > 1)

        given = model, estimate, len(live), self.tied.nodes.samples, overlaps
        for tile, classical, change in corrections(engine, "Learned stack", *given):
            result = tile.crop(classical.filtered)
            if change is not None:
                result = result + change * (1 - tile.crop(self._unseen(tile))) * trust
            tile.without_halo().hand_over(sink, result)
            del classical

    def _weigh(self, weights: Store, banded: Store | None) -> np.ndarray:
        tied, nodes, count = self.tied, self.tied.nodes, len(self.tied.gains)
        totals = Totals(shares=np.zeros((count, *tied.run.engine.shape, 1), np.float32))
        floats = (5 * count + 6) * nodes.samples + self._weigher.weigher.floats(count)
        for tile in tied.run.engine.tiles("Weighing", self._weigher.halo, floats, 2):
            stacks, spans, core = tied.matched(tile), self._spans(tile), tile.without_halo()
            coverage = tied.coverage_weights.read(tile, nodes.step, nodes.count)
            at_nodes = self._weigher(stacks, spans, coverage)
            tile.hand_over(weights, at_nodes)
            stacks, shares = tile.crop(stacks), tile.crop(normalised(nodes.expand(at_nodes, spans)))
            plain = mean_stack(stacks, shares.sign())
            for name, block in {"matched": stacks, "weights": shares, "plain": plain}.items():
                core.hand_over(tied.sinks[name], block)
            count_shares(core, totals, shares)
            if banded:
                core.hand_over(banded, self.bands(stacks.contiguous(), shares))
            del stacks, shares, plain
        return np.asarray(totals["shares"][..., 0])

    def _spans(self, tile: Tile) -> Tensor:
        return tile.read(self.tied.coverage_weights.spans)

    def _unseen(self, tile: Tile) -> Tensor:
        return unseen_noise(self.tied.coverage_weights.read(tile))

    def _noise_alone(self, tile: Tile, classical: Classical) -> Tensor | None:
        """Where a survey is alone, as much of its trace-to-trace detail is taken for noise as its
        overlaps show to be."""
        if self.left.floors.max() < _LEAST_FLOOR:
            return None
        floors = table(self.left.floors, tile.device)[:, None, None, None]
        share = weighted_stack(classical.shares, floors).mul_(self._unseen(tile))
        return share.sqrt_().mul_(classical.weighted)
