"""The weighted sum of Li et al., and the smoothing that the overlaps show to be safe."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Sink, Store, Tee
from seisml.engine.tiles import Tile
from seisml.kernels.tables import table
from seisml.ops.denoise import STATISTICS_RADIUS
from seisml.ops.nodes import Nodes
from seisml.ops.semblance_sum import repeated_detail, semblance_weights
from seisml.ops.smoothing import NOISE_RADIUS, rough_and_share, semblance
from seisml.ops.stacking import mean_stack, normalised, weighted_stack
from seisml.ops.steered import steered_mean
from seisml.qc.measures import Totals
from seisml.stages.dips import Steering
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.run import Run


def count_shares(tile: Tile, totals: Totals, weights: Tensor) -> None:
    """Notes each survey's mean weight at each trace of `tile` in `totals`, from its `weights`."""
    sums = weights.sum(-1, keepdim=True)
    tile.write(totals.sink("shares"), normalised(sums))


@dataclass(frozen=True)
class Summing:
    """The tied surveys, and their published sum.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: (survey, inline, crossline, sample), tied but for their gains.
        gains: (survey,).
        coverage_weights: How far each survey is trusted, and its live samples.
        nodes: The coarse vertical grid, with the dominant period.
        sinks: They take "matched", "semblance" and "weights" for each survey, and "plain" and
            "summed".
    """

    run: Run[MergingSettings]
    volumes: Store
    gains: np.ndarray
    coverage_weights: CoverageWeights
    nodes: Nodes
    sinks: dict[str, Sink]

    def matched(self, tile: Tile) -> Tensor:
        """Returns the gained surveys on `tile`, as (survey, inline, crossline, sample)."""
        volumes = tile.read(self.volumes)
        return volumes.mul_(table(self.gains, volumes.device)[:, None, None, None])

    def into(self, sink: Sink) -> tuple[np.ndarray, float]:
        """Sums the surveys by their semblance, and smooths the sum.

        Args:
            sink: Takes the result, on the working scale.

        Returns:
            Each survey's mean weight at each trace, and the share of a survey's fine detail that
            the others do not repeat.
        """
        engine, settings, nodes = self.run.engine, self.run.settings, self.nodes
        count, radius = len(self.gains), settings.denoise.radius
        cube = self._dips()
        summed, shared = (
            (engine.store(length=nodes.samples), engine.store(2, length=nodes.count))
            if radius
            else (None, None)
        )
        totals = Totals(shares=np.zeros((count, *engine.shape, 1), np.float32))
        halo = max(settings.semblance.radius, radius) + (STATISTICS_RADIUS if radius else 0)
        for tile in engine.tiles("Summing", halo, (10 * count + 12) * nodes.samples):
            volumes, dips = self.matched(tile), nodes.expand(tile.read(cube))
            weights = self._weights(tile, volumes, dips)
            tile.write(Tee(summed or sink, self.sinks["summed"]), weighted_stack(volumes, weights))
            count_shares(tile, totals, weights)
            if shared:
                tile.write(shared, self._repeated(tile, volumes, weights, dips, totals))
            del volumes, dips, weights
        noise = 1 - float(totals["repeated"] / totals["rough"]) if totals.get("rough") else 0.0
        noise = min(max(noise, 0), 1)
        if summed and shared:
            self._denoise(summed, shared, cube, noise, sink)
            engine.release(summed, shared)
        engine.release(cube)
        return totals["shares"][..., 0], noise

    def save_semblance(self) -> None:
        """Writes the semblance alone, for a run that sums by other weights."""
        engine, cube, radius = self.run.engine, self._dips(), self.run.settings.semblance.radius
        for tile in engine.tiles(
            "Semblance", radius, (7 * len(self.gains) + 3) * self.nodes.samples
        ):
            coherence = self._semblance(self.matched(tile), self.nodes.expand(tile.read(cube)))
            tile.write(
                self.sinks["semblance"], coherence * self.coverage_weights.read(tile).sign_()
            )
        engine.release(cube)

    def _dips(self) -> Store:
        return Steering(self.run, self.nodes, self.run.settings.dips).cube(
            lambda tile: weighted_stack(
                self.matched(tile), normalised(self.coverage_weights.read(tile))
            ),
            5 * len(self.gains) * self.nodes.samples,
        )

    def _semblance(self, volumes: Tensor, dips: Tensor) -> Tensor:
        settings, nodes = self.run.settings.semblance, self.nodes
        window = self.run.in_samples("semblance.window", settings.window, nodes.period)
        guide = dips if settings.follow == "dips" else None
        return nodes.expand(semblance(volumes, guide, nodes, settings.radius, window))

    def _weights(self, tile: Tile, volumes: Tensor, dips: Tensor) -> Tensor:
        """Also shows them, and what they come from."""
        settings, coherence = self.run.settings.semblance, self._semblance(volumes, dips)
        coverage_weights = self.coverage_weights.read(tile)
        weights = semblance_weights(coherence, coverage_weights, settings.power)
        live = coverage_weights.sign_()
        shown = {"matched": volumes, "semblance": coherence.mul_(live), "weights": weights}
        for name, block in (shown | {"plain": mean_stack(volumes, live)}).items():
            tile.hand_over(self.sinks[name], block)
        return weights

    def _repeated(
        self, tile: Tile, volumes: Tensor, weights: Tensor, dips: Tensor, totals: Totals
    ) -> Tensor:
        """At the nodes: the share of the sum's fine detail that is noise, and how well the
        overlap there can tell. Detail that two surveys both show is geology."""
        settings, nodes = self.run.settings, self.nodes
        rough = volumes - steered_mean(
            volumes, dips, settings.denoise.radius, settings.dips.steering
        )
        detail = repeated_detail(rough, weights, nodes)
        totals.add("repeated", tile.crop(detail.repeated))
        totals.add("rough", tile.crop(detail.whole))
        return torch.stack([detail.noise, detail.known])

    def _denoise(self, summed: Store, shared: Store, cube: Store, noise: float, sink: Sink) -> None:
        """Where a survey is alone, the overlaps' share of noise stands in, but for faults."""
        settings, nodes = self.run.settings, self.nodes
        radius, steering = settings.denoise.radius, settings.dips.steering
        for tile in self.run.engine.tiles(
            "Smoothing", radius + NOISE_RADIUS + 1, 14 * nodes.samples
        ):
            stack, (local, known) = tile.read(summed), tile.read(shared)
            rough, share = rough_and_share(
                stack, nodes.expand(tile.read(cube)), nodes, radius, steering
            )
            tile.write(sink, stack - nodes.expand(torch.lerp(noise * share, local, known)) * rough)
