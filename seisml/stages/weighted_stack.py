"""Weighs, filters and corrects: the stage that `maz`, `merge` and `denoise` share.

Stacks are summed by their weights, the sum goes through the spectral Wiener filter, and a network
adds the share of its correction that validation has allowed. One volume is its own sum.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import torch
from torch import Tensor

from seisml.engine.engine import Engine
from seisml.engine.stores import MemoryStore, Sink, Source, Store, Tee
from seisml.engine.tiles import Tile, TileNeeds
from seisml.io.geometry.grid import Region
from seisml.models.corrector import Corrector, RefinerTile
from seisml.ops.cells import SIDE, SteeredResiduals
from seisml.ops.classical_stack import Classical, filter_by_dip, weigh, without_holes
from seisml.ops.local_spectra import HOP, LocalSpectra
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans, span_mask, union_spans
from seisml.ops.stacking import in_order, stack_and_sample
from seisml.stages.inference import predict_tiles
from seisml.stages.refinement import Refinement


def filter_hop(radius: int, default_radius: int) -> int:
    """Returns the spectral filter's hop in traces for the setting `denoise.radius`.

    Args:
        radius: The setting. 0 gives 0, which filters nothing.
        default_radius: The task's default for it, which gives the filter's usual windows.
    """
    return radius * HOP // default_radius


class StackSource(Protocol):
    """The stacks and weights from which `stacked_tiles` works."""

    nodes: Nodes

    @property
    def count(self) -> int:
        """The number of stacks."""

    @property
    def filter_needs(self) -> TileNeeds:
        """The halo and memory of `filtered`."""

    def filtered(self, tile: Tile) -> Tensor:
        """Returns the filtered sum on `tile`. It need only be finished in the core."""

    def classical(self, tile: Tile, filtered: Tensor) -> Classical:
        """Returns the stacks and their shares on `tile`, with their `filtered` sum."""

    def is_corrected(self, region: Region) -> bool:
        """Returns whether the network has work anywhere in `region`."""

    def release_sums(self) -> None:
        """Frees what only `filtered` reads."""


class WeightedStack:
    """Several stacks. The pass that finds their weights gives each of its tiles to `add`.

    Args:
        engine: Holds the sums and the weights until they are used.
        nodes: The grid of the weights.
        spans: (stack, inline, crossline, 2), the live samples of each stack.
        stacks: Reads the aligned (stack, inline, crossline, sample) of a tile again.
        order: An order of the stacks that follows from their content. The sample of the noise
            negates every other one, so the order in which they were listed would change the result.
        hop: That of the spectral filter, in traces. 0 filters nothing.
        keeps_weights: Whether a later pass needs the weights, as a network's does.
        has_lone_noise: Whether `add` is given the noise of places where one stack is alone.
    """

    def __init__(
        self,
        engine: Engine,
        nodes: Nodes,
        spans: MemoryStore,
        stacks: Callable[[Tile], Tensor],
        order: list[int],
        hop: int,
        keeps_weights: bool,
        has_lone_noise: bool = False,
    ) -> None:
        self._engine, self.nodes, self.spans, self.stacks = engine, nodes, spans, stacks
        self.order, self._hop, self.count = order, hop, len(spans.values)
        self.spectra = LocalSpectra(engine.shape, nodes.period, engine.device, hop)
        self.weights = engine.store(self.count, length=nodes.count) if keeps_weights else None
        self.sums = engine.store(2 + has_lone_noise if hop else 1, length=nodes.samples)

    def add(
        self,
        tile: Tile,
        stacks: Tensor,
        weights: Tensor,
        lone_share: Tensor | None = None,
    ) -> Tensor:
        """Sums one tile, keeps what the later passes need, and returns the sum.

        Args:
            tile: The tile that the tensors cover.
            stacks: (stack, inline, crossline, sample), aligned.
            weights: (stack, inline, crossline, node).
            lone_share: (inline, crossline, sample), the share of the trace-to-trace detail's power
                that is noise which the stacks' disagreement cannot show.
        """
        sums = stack_and_sample(stacks, weights, tile.read(self.spans), self.nodes, self.order)
        if lone_share is not None:
            sums = torch.cat([sums, lone_share.sqrt().mul_(sums[0])[None]])
        tile.hand_over(self.sums, sums if self._hop else sums[:1])
        if self.weights:
            tile.hand_over(self.weights, weights)
        return sums[0]

    @property
    def filter_needs(self) -> TileNeeds:
        """The halo and memory of `filtered`."""
        copies = self.spectra.copies if self._hop else 0
        return TileNeeds(self._hop, (4 + copies) * self.nodes.samples, max(self._hop, 1))

    def filtered(self, tile: Tile) -> Tensor:
        """Returns the filtered sum on `tile`. It is finished only in the core."""
        volume, *noises = tile.read(self.sums)
        if not self._hop:
            return volume
        lone = noises[1] if len(noises) > 1 else None
        filtered = self.spectra.filter(volume, noises[0], lone, tile.within)
        return span_mask(union_spans(tile.read(self.spans)), self.nodes.samples).mul_(filtered)

    def classical(self, tile: Tile, filtered: Tensor | None = None) -> Classical:
        """Returns the stacks and their shares on `tile`, with their `filtered` sum if known."""
        assert self.weights
        stacks = in_order(self.stacks(tile), self.order)
        weights, spans = (in_order(tile.read(s), self.order) for s in (self.weights, self.spans))
        weighed = weigh(stacks, weights, spans, self.nodes)
        return weighed if filtered is None else weighed._replace(filtered=filtered)

    def is_corrected(self, region: Region) -> bool:
        """Returns true, since the network works on every `region`."""
        return True

    def release_sums(self) -> None:
        """Frees the sums, once they are filtered."""
        self._engine.release(self.sums)

    def release_weights(self) -> None:
        """Frees the weights, after the last pass that reads them."""
        self._engine.release(*[self.weights] if self.weights else [])


class StackByDip:
    """A weighted stack whose filter first weighs the stacks again at each dip and frequency.

    Args:
        stack: It has kept its weights.
        floats: The values that reading its stacks holds for each trace.
    """

    def __init__(self, stack: WeightedStack, floats: float) -> None:
        self.nodes, self.count, self._spectra = stack.nodes, stack.count, stack.spectra
        self.classical, self.is_corrected = stack.classical, stack.is_corrected
        self.release_sums, hop = stack.release_sums, stack.spectra.hop
        volumes = 2 * self.count + self._spectra.copies_by_dip(self.count)
        self.filter_needs = TileNeeds(hop, max(floats, volumes * self.nodes.samples), hop)

    def filtered(self, tile: Tile) -> Tensor:
        """Returns the filtered sum on `tile`. It is finished only in the core."""
        return filter_by_dip(self.classical(tile), self._spectra, tile.within).filtered


class SingleVolume:
    """One volume, whose noise differs from trace to trace.

    Args:
        engine: Gives the grid and the device.
        nodes: Gives the length of a trace and the dominant period.
        source: Gives (inline, crossline, sample), zero where dead.
    """

    count = 1

    def __init__(self, engine: Engine, nodes: Nodes, source: Source) -> None:
        self.nodes, self._source, self._shape = nodes, source, engine.shape
        self._spectra = LocalSpectra(engine.shape, nodes.period, engine.device)
        self.filter_needs = TileNeeds(HOP, (7 + self._spectra.copies) * nodes.samples, HOP)

    def filtered(self, tile: Tile) -> Tensor:
        """Returns the volume on `tile` after the spectral filter, finished only in the core."""
        wider = tile.widened(1, self._shape)  # holes are filled from their neighbours
        volume = wider.read(self._source)
        live = span_mask(live_spans(volume), self.nodes.samples)
        volume = wider.crop(without_holes(volume, live)).contiguous()
        return self._spectra.filter(volume, None, volume, tile.within).mul_(wider.crop(live))

    def classical(self, tile: Tile, filtered: Tensor) -> Classical:
        """Returns the volume on `tile` as a stack of one, with its `filtered` form."""
        volume = tile.read(self._source)
        live = span_mask(live_spans(volume), self.nodes.samples)
        return Classical(volume[None], live[None], volume, filtered)

    def is_corrected(self, region: Region) -> bool:
        """Returns true, since the network works on every `region`."""
        return True

    def release_sums(self) -> None:
        """Does nothing, since the volume is the caller's."""


def stacked_tiles(
    engine: Engine,
    source: StackSource,
    refinement: Refinement,
    titles: tuple[str, str] = ("Stacking", "Learned stack"),
    uncorrected: Sink | None = None,
    halo: int = 0,
) -> Iterator[tuple[Tile, Tensor, Tensor]]:
    """Filters a weighted stack over a whole survey, and adds the network's correction.

    Args:
        engine: Cuts the tiles.
        source: The stacks and their weights.
        refinement: The network, and the share of its correction to apply.
        titles: The names of the filter's pass and of the network's.
        uncorrected: Takes the filtered stack, if a network then corrects it.
        halo: On how many traces around each core the caller needs the filtered stack. The
            network's own halo is as wide.

    Yields:
        Each tile, its filtered stack with the halo, and the result in its core.
    """
    model, needs = refinement.model, source.filter_needs
    kept = engine.store(length=source.nodes.samples) if model or halo else None
    for tile in engine.tiles(titles[0], needs.halo, needs.floats, needs.grain):
        filtered = source.filtered(tile)
        if kept:
            tile.hand_over(Tee(kept, uncorrected or Tee()), filtered)
        else:
            yield tile, filtered, tile.crop(filtered)
        del filtered
    source.release_sums()
    if model and kept:
        yield from _corrected_tiles(
            engine, titles[1], source, kept, model, refinement.decision.share
        )
    elif kept:
        for tile in engine.tiles(titles[0], halo, 10 * source.nodes.samples):
            filtered = tile.read(kept)
            yield tile, filtered, tile.crop(filtered)
    engine.release(*[kept] if kept else [])


def _corrected_tiles(
    engine: Engine, stage: str, source: StackSource, kept: Store, model: Corrector, share: float
) -> Iterator[tuple[Tile, Tensor, Tensor]]:
    """Stores the dip-steered residuals of the filtered stack `kept`, and then corrects it.

    The residuals have a pass of their own. In one pass the two halos would add up, and be most of
    the work.
    """
    shape = source.count, source.nodes.samples
    cells = -(-model.coarse_samples(source.nodes.samples) // SIDE)
    parts, power = engine.store(2, length=SIDE * cells), engine.store(length=cells, side=SIDE)
    needs, reach = model.steering_needs(*shape), model.tile_needs(*shape).halo
    for tile in engine.tiles(f"{stage}: dips", needs.halo, needs.floats, needs.grain):
        core = tile.without_halo()
        if source.is_corrected(core.widened(reach, engine.shape).padded):
            residuals = model.steered_residuals(
                source.classical(tile, tile.read(kept)), tile.within
            )
            core.hand_over(parts, residuals.parts)
            core.binned(SIDE).hand_over(power, residuals.power)
            del residuals

    def read(tile: Tile) -> RefinerTile | None:
        if not source.is_corrected(tile.core):
            return None
        residuals = SteeredResiduals(tile.read(parts), tile.binned(SIDE).read(power))
        return RefinerTile(source.classical(tile, tile.read(kept)), residuals, tile.within)

    for tile, batch, correction in predict_tiles(engine, stage, model, read, shape):
        filtered = batch.classical.filtered if batch else tile.read(kept)
        result = correction.mul_(share).add_(tile.crop(filtered)) if batch else tile.crop(filtered)
        del batch, correction
        yield tile, filtered, result
        del filtered, result
    engine.release(parts, power)
