"""Estimates the change of one monitor, and its probability."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from seisml.engine.stores import Array, Source, Tee
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile, padded
from seisml.models.change_estimator import DifferenceTile
from seisml.models.change_network import ChangeNetwork
from seisml.ops.bodies import RUN, find_runs
from seisml.ops.change import SmoothingFilterBank
from seisml.ops.rock.merging import HALO, blended, checked, probability_by_delay, without_doubtful
from seisml.stages.change.difference import Difference, noise_by_time, noise_windows
from seisml.stages.change.learning import Detector, best_detector, has_enough_data, train_network
from seisml.stages.change.maps import ReservoirMaps
from seisml.stages.change.volumes import MonitorFiles
from seisml.stages.inference import predict_tiles
from seisml.stages.run import Run
from seisml.training.tracker import Tracker


def fit_detector(
    run: Run[Any], tracker: Tracker | None, name: str, difference: Difference
) -> Detector | None:
    """Returns the better estimator of one monitor's change, or None in a run that only trains.

    Args:
        run: The run, which gives the settings and the engine.
        tracker: Trains the change network, or None to take it from the checkpoint.
        name: That network's name in the checkpoint.
        difference: The monitor's, with its noise.
    """
    pair, result, learns = difference.pair, difference.monitor.result, run.settings.learns_change
    bank = SmoothingFilterBank(pair.period, min(pair.grid.shape) == 1)
    data = noise_windows(run, difference, bank)
    if name in run.checkpoint.models or result.is_unrelated:  # no network can help such a pair
        tracker = None
    if tracker and learns and has_enough_data(data, pair.period):
        result.history = result.history | train_network(run, tracker, name, data, bank)
    elif tracker and learns:
        run.warnings.append(
            f"{pair.name}: the design window is too small to learn the 4D noise from, so the "
            "change is the classical estimate, and its probability is rough. Widen the window."
        )
    if not run.infers:
        return None
    network = None
    if learns and name in run.checkpoint.models:
        network = run.checkpoint.model(name, ChangeNetwork, run.engine.device)
    with run.engine.progress.stage("Calibrating", 1):
        return best_detector(run, network if network and network.bank == bank else None, data, bank)


@dataclass(frozen=True)
class Detection:
    """The pass that writes one monitor's change.

    Args:
        difference: The monitor's, with its noise.
        detector: What tells the change from that noise.
        velocity: Gives the change of velocity, in percent.
        inverted: Gives the `RockChange`, if there is one that the estimate may use.
    """

    difference: Difference
    detector: Detector
    velocity: Source
    inverted: Source | None

    def write(self, run: Run[Any], files: MonitorFiles, maps: ReservoirMaps) -> Array:
        """Writes both volumes, and returns the runs of probable change, sorted.

        Args:
            run: Gives the engine.
            files: Where the volumes go.
            maps: They are given the change in the reservoir.
        """
        pair, estimator, found = self.difference.pair, self.detector.estimator, TileResults()
        levels = noise_by_time(run, self.difference, estimator.bank)

        def read(tile: Tile) -> DifferenceTile:
            live = pair.mask(pair.shared[None], tile.padded)
            volumes = self.difference.of(tile)
            return DifferenceTile(volumes, live, tile.within, levels, self.detector.calibration)

        shape = 2, len(pair.times)
        for tile, batch, volumes in predict_tiles(run.engine, "4D change", estimator, read, shape):
            del batch
            core, corner = tile.without_halo(), (tile.core[0].start, tile.core[1].start)
            change, probability = self._with_inversion(tile, *volumes)
            change *= (noise := self.difference.noise(core))
            for name, volume in (("change", change), ("change_probability", probability)):
                core.hand_over(Tee(*files.sinks(name, pair.frame.scale)), volume)
            maps.add_change(core, change, probability)
            runs = find_runs(probability, change, corner, core.read(self.velocity), noise).view(
                np.int32
            )
            found.put(corner, ..., runs, runs.shape)
            del volumes, change, probability, noise
        runs = np.concatenate([found[key] for key in found]).view(RUN)
        return np.sort(runs, order=["inline", "crossline", "first"])

    def _with_inversion(
        self, tile: Tile, change: Tensor, probability: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Adds what the inversion knows to the estimate, which covers the core of `tile`."""
        change, pair = without_doubtful(change, probability), self.difference.pair
        if not self.inverted:
            return change, probability
        near = replace(tile.without_halo(), padded=padded(tile.core, HALO, pair.grid.shape))
        live, noise = pair.mask(pair.shared[None], near.padded), self.difference.noise(near)
        velocity, reflections = near.read(self.inverted).mul_(live)
        difference = near.read(self.difference.sought) / noise
        restored, trust = map(near.crop, checked(reflections / noise, difference, pair.period))
        error = self.difference.monitor.least_delay
        by_delay = probability_by_delay(near.crop(velocity), error, pair.period)
        return blended(change, restored, trust, pair.period), probability.maximum(by_delay)
