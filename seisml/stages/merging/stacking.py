"""Sums tied surveys as `maz` sums azimuths: by their noise, with a filter and the learned stack."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Sink, Source, Tee
from seisml.engine.tiles import Tile
from seisml.io.geometry.grid import Region
from seisml.kernels.tables import table
from seisml.models.corrector import Corrector
from seisml.ops.classical_stack import Classical
from seisml.ops.stacking import in_order, mean_stack, normalised, weighted_stack
from seisml.ops.survey_weights import BandWeights, SurveyWeigher, by_coverage, unseen_noise
from seisml.ops.tie.comparison import Comparison
from seisml.ops.tie.shared_noise import SharedNoise
from seisml.ops.trials import StackFlow
from seisml.qc.measures import Totals
from seisml.stages.merging.settings import Denoise
from seisml.stages.merging.summing import Summing, count_shares
from seisml.stages.merging.wavelets import Overlaps
from seisml.stages.refinement import AdaptedNetwork, Refinement, cross_validate, trial_windows
from seisml.stages.weighted_stack import WeightedStack, filter_hop, stacked_tiles

_MOST_SETS = 4
"""The most sets of overlapping surveys in which trials are made. It bounds their time."""
_LEAST_FLOOR = 0.02
"""Below this share of noise in a lone survey's fine detail, filtering it would change under 0.1 dB.
"""


@dataclass(frozen=True)
class _ChosenSurveys:
    """Some of the surveys, after their gains."""

    volumes: Source
    gains: Array
    surveys: list[int]

    def read(self, region: Region) -> Array:
        gains = self.gains[self.surveys].astype(np.float32)[:, None, None, None]
        return np.asarray(self.volumes.read(region)[self.surveys] * gains)


class _OverlapStack(WeightedStack):
    """Surveys that each cover a part of the grid, which spares the network most of its work."""

    def _live(self, region: Region) -> np.ndarray:
        return np.asarray(self.spans.values[:, *region, 1] > 0)

    def is_corrected(self, region: Region) -> bool:
        return bool(self._live(region).sum(axis=0).max() > 1)

    def classical(self, tile: Tile, filtered: Tensor | None = None) -> Classical:
        whole = super().classical(tile, filtered)
        present = np.flatnonzero(self._live(tile.padded)[self.order].any(axis=(1, 2)))
        if not 0 < len(present) < self.count:
            return whole
        stacks, shares = (torch.stack([field[k] for k in present]) for field in whole[:2])
        return whole._replace(stacks=stacks, shares=shares)


@dataclass(frozen=True)
class Stacking:
    """The weighted stack of a merge.

    Args:
        tied: The tied volumes, and the sinks for what is shown of them.
        overlaps: Where the surveys can be compared.
        left: The mismatch that remains after tying the surveys.
        shared: The noise that they share.
    """

    tied: Summing
    overlaps: Overlaps
    left: Comparison
    shared: SharedNoise

    @property
    def bands(self) -> BandWeights:
        """The factors on each survey's weight in each band."""
        return BandWeights.of(self.left.shares, self.left.spectra, self.overlaps.windows)

    @property
    def _weigher(self) -> SurveyWeigher:
        return SurveyWeigher(self.tied.nodes, self.left.noise_length, self.shared.correlations)

    @property
    def _order(self) -> list[int]:
        """An order of the surveys that follows from their spectra, and not from the user's list."""
        return np.argsort(self.left.spectra @ self.overlaps.windows.frequencies).tolist()

    @property
    def _hop(self) -> int:
        return filter_hop(self.tied.run.settings.denoise.radius, Denoise.radius)

    def cross_validate(self) -> Refinement:
        """Predicts each survey from the others, in overlaps of the most usual fold.

        The network keeps its shipped weights: most overlaps are pairs, which cannot teach it.
        """
        run, spans, weigher = (
            self.tied.run,
            self.tied.coverage_weights.spans.values,
            self._weigher.weigher,
        )
        fold, order = (spans[..., 1] > 0).sum(axis=0), self._order
        found = Counter(
            tuple(k for k in order if spans[k, i, j, 1])
            for link in self.overlaps.links
            for i, j in link.cells
        )
        if not (sizes := {len(members) for members in found} - {0, 1}):
            return Refinement()
        size = max(sizes, key=lambda count: int((fold == count).sum()))
        sets = [list(members) for members, _ in found.most_common() if len(members) == size][
            :_MOST_SETS
        ]
        sharing = [s for s in sets if self.shared.correlations[np.ix_(s, s)].sum() > size]
        sets = sharing[:1] or sets
        shared = np.stack(
            [
                np.stack([spans[s, ..., 0].max(axis=0), spans[s, ..., 1].min(axis=0)], -1)
                for s in sets
            ]
        )
        # One flow serves all sets, so a set that shares noise is tried alone.
        among = self.shared.correlations[np.ix_(sets[0], sets[0])]
        flow = StackFlow(
            self.tied.nodes.period, weigher.radius, weigher.window, self._hop, 0, among
        )
        sources = [_ChosenSurveys(self.tied.volumes, self.tied.gains, members) for members in sets]
        network = None
        if run.settings.method == "learned":
            model = Corrector(flow).to(run.engine.device).eval()
            model.is_sparse = True
            network = AdaptedNetwork(model.requires_grad_(False))
        data = trial_windows(run, sources, shared, flow, size, network is not None, trains=False)
        return cross_validate(run.engine, flow, data, network, run.settings.stack.trust)

    def into(self, sink: Sink, refinement: Refinement) -> np.ndarray:
        """Weighs, filters and corrects the surveys.

        Args:
            sink: Takes the result, on the working scale.
            refinement: From `cross_validate`.

        Returns:
            (survey, inline, crossline), each survey's mean weight at each trace.
        """
        tied, engine, corrects = self.tied, self.tied.run.engine, refinement.model is not None
        banded, is_plain = None, refinement.fallback == "plain"
        if corrects and self.bands.differ:
            banded = engine.store(len(tied.gains), length=tied.nodes.samples)
        stack = _OverlapStack(
            engine,
            tied.nodes,
            tied.coverage_weights.spans,
            partial(Tile.read, source=banded) if banded else tied.matched,
            self._order,
            0 if refinement.fallback else self._hop,
            keeps_weights=corrects,
            has_lone_noise=self._has_floor,
        )
        shares = self._weigh(stack, banded or Tee(), is_plain)
        for tile, filtered, result in stacked_tiles(engine, stack, refinement):
            core = tile.without_halo()
            if corrects:  # trials vouch for the network only where surveys overlap
                result = torch.lerp(result, tile.crop(filtered), self._unseen(core))
            core.hand_over(sink, result)
            del filtered, result
        stack.release_weights()
        engine.release(*[banded] if banded else [])
        return shares

    def _weigh(self, stack: WeightedStack, banded: Sink, is_plain: bool) -> np.ndarray:
        """Adds every tile to `stack`. `banded` takes the surveys after their bands are weighed."""
        tied, nodes, count = self.tied, self.tied.nodes, len(self.tied.gains)
        totals = Totals(shares=np.zeros((count, *tied.run.engine.shape, 1), np.float32))
        floats = (2 * count + 2) * nodes.samples + self._weigher.weigher.floats(count)
        core_floats = (5 * count + 8) * nodes.samples
        for tile in tied.run.engine.tiles("Weighing", self._weigher.halo, floats, 2, core_floats):
            stacks, spans, core = tied.matched(tile), tile.read(stack.spans), tile.without_halo()
            coverage = tied.coverage_weights.read(tile, nodes.step, nodes.count)
            weights = (
                by_coverage(coverage, nodes.mask(spans))
                if is_plain
                else self._weigher(stacks, spans, coverage)
            )
            stacks, spans, weights = (
                tile.crop(block).contiguous() for block in (stacks, spans, weights)
            )
            shares = normalised(nodes.expand(weights, spans))
            plain = mean_stack(stacks, shares.sign())
            for name, block in {"matched": stacks, "weights": shares, "plain": plain}.items():
                core.hand_over(tied.sinks[name], block)
            count_shares(core, totals, shares)
            stacks = self.bands(stacks, shares) if self.bands.differ and not is_plain else stacks
            core.hand_over(banded, stacks)
            lone_share = self._lone_share(core, shares) if self._has_floor else None
            core.hand_over(tied.sinks["summed"], stack.add(core, stacks, weights, lone_share))
            del stacks, shares, plain, lone_share
        return np.asarray(totals["shares"][..., 0])

    def _lone_share(self, tile: Tile, shares: Tensor) -> Tensor:
        """Where a survey is alone, as much of its trace-to-trace detail is taken for noise as its
        overlaps show to be."""
        floors = table(self.left.floors, tile.device)[:, None, None, None]
        return weighted_stack(shares, floors).mul_(self._unseen(tile))

    def _unseen(self, tile: Tile) -> Tensor:
        return unseen_noise(in_order(self.tied.coverage_weights.read(tile), self._order))

    @property
    def _has_floor(self) -> bool:
        return bool(self.left.floors.max() >= _LEAST_FLOOR)
