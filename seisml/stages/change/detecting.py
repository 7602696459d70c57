"""Writes the change of one monitor, its probability and its anomalies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from seisml.engine.stores import Array, Scaled, Sink, Source
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.surfaces.maps import write_rows
from seisml.models.change_network import ChangeNetwork
from seisml.ops.bodies import RUN, find_runs
from seisml.ops.change import Bank
from seisml.qc.reports.change import Change
from seisml.qc.views import Cut, Views
from seisml.stages.change.anomalies import COLUMNS, find_anomalies
from seisml.stages.change.learning import Detector, best_detector, can_teach, train_network
from seisml.stages.change.noise import Difference, levelled_difference, noise_by_time, noise_windows
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.training.tracker import Tracker


class ChangeFiles:
    """They carry the monitor's headers, on the base's vertical axis and amplitude scale."""

    def __init__(self, run: Run[Any], output_traces: OutputTraces, folder: str) -> None:
        self.table = f"{folder}anomalies.csv"
        self.change, self.probability = (
            run.writer(f"{folder}{name}.sgy", output_traces)
            for name in ("change", "change_probability")
        )


def detect_change(
    run: Run[Any],
    tracker: Tracker | None,
    name: str,
    result: MatchResult,
    matched: Source,
    files: ChangeFiles | None,
) -> None:
    """Trains the network `name` if there is a `tracker`, and writes `files` if there are any."""
    pair, learns = result.pair, run.settings.learns_change
    bank = Bank(pair.period, min(pair.grid.shape) == 1)
    difference = levelled_difference(run, pair, matched)
    data = noise_windows(run, difference, bank)
    if tracker and learns and can_teach(data, pair.period):
        result.history = result.history | train_network(run, tracker, name, data, bank)
    elif tracker and learns:
        run.warnings.append(
            f"{pair.name}: the design window is too small to learn the 4D noise from, so the "
            "change is the classical estimate, and its probability is rough. Widen the window."
        )
    if not files:
        return
    network = None
    if learns and name in run.checkpoint.models:
        network = run.checkpoint.model(name, ChangeNetwork, run.engine.device)
    with run.engine.progress.stage("Calibrating", 1):
        detector = best_detector(
            run, network if network and network.bank == bank else None, data, bank
        )
    del data
    detecting = _Detecting(run, difference, bank, detector, noise_by_time(run, difference, bank))
    runs = detecting.into(Scaled(files.change, 1 / pair.frame.scale), files.probability)
    noise = detecting.noise_at(
        runs["inline"], runs["crossline"], (runs["first"] + runs["stop"]) // 2
    )
    rows, energy = find_anomalies(run, pair, runs, noise)
    write_rows(run.folder.claim(files.table), [COLUMNS, *(row.values() for row in rows)])
    place = _place(run, rows[0]) if rows else result.recovery.place
    views = (
        _sections(run, difference, files, place)
        if result.pictured and run.settings.pictures
        else None
    )
    level = float(detecting.noise_at(*np.array(place)[:, None])[0]) / pair.frame.scale
    result.change = Change(detector.method, detector.tests, rows, energy, level, views)


def _sections(
    run: Run[Any], difference: Difference, files: ChangeFiles, place: tuple[int, int, int]
) -> Views:
    """Through `place`, which is known only once the volumes are written. They are read back."""
    pair = difference.pair
    views = Views(run.survey, pair.shared[None], sections_only=True, through=place)

    def planes(cut: Cut) -> list[Array]:
        i, j, t = cut.indices
        region = slice(i[0], i[-1] + 1), slice(j[0], j[-1] + 1)
        own = difference.read(region)[0] * difference.level.read(region) / pair.frame.scale
        blocks = own, files.change.read(region), files.probability.read(region)
        return [block[np.ix_(i - i[0], j - j[0], t)] for block in blocks]

    for number, found in enumerate(run.engine.journal.once(lambda: [*map(planes, views.cuts)])):
        for name, plane in zip(("difference", "change", "probability"), found, strict=True):
            views.planes[name, number] = plane
    return views


def _place(run: Run[Any], row: dict[str, Any]) -> tuple[int, int, int]:
    grid, middle = run.survey.grid, (row["top"] + row["base"]) / 2
    axes = grid.inlines.numbers, grid.crosslines.numbers, run.survey.axis.values
    wanted = zip(axes, (row["inline"], row["crossline"], middle), strict=True)
    i, j, t = (int(np.abs(own - value).argmin()) for own, value in wanted)
    return i, j, t


@dataclass(frozen=True)
class _Detecting:
    run: Run[Any]
    difference: Difference
    bank: Bank
    detector: Detector
    levels: torch.Tensor

    def noise_at(self, i: Array, j: Array, t: Array) -> Array:
        """Its RMS, on the working scale."""
        nodes = np.round(t / self.bank.nodes(len(self.difference.pair.times)).step).astype(int)
        return np.asarray(
            self.difference.level.values[i, j, 0] * self.levels[0].sqrt().cpu().numpy()[nodes]
        )

    def _of(self, tile: Tile) -> tuple[torch.Tensor, torch.Tensor]:
        """The change and its probability, in the tile's core."""
        pair, changes, probabilities = self.difference.pair, [], []
        live = pair.mask(pair.shared[None], tile.padded)
        difference, base = tile.read(self.difference)
        copies = self.bank(difference, base, live, tile.within)
        for slab in copies.slabs():
            probability, factors = self.detector(copies.features(self.levels, slab))
            changes.append(copies.estimate(factors, self.levels, slab, self.detector.restoring))
            probabilities.append(copies.nodes.expand(probability))
        level, live = tile.crop(tile.read(self.difference.level)), tile.crop(live)
        return torch.cat(changes).mul_(level).mul_(live), torch.cat(probabilities).mul_(live)

    def into(self, change: Sink, probability: Sink) -> Array:
        """Returns the runs of probable change, sorted."""
        found, (floats, more) = TileResults(), self.bank.floats(len(self.difference.pair.times))
        for tile in self.run.engine.tiles("4D change", self.bank.halo, floats, core_floats=more):
            volumes, corner = self._of(tile), (tile.core[0].start, tile.core[1].start)
            for sink, volume in zip((change, probability), volumes, strict=True):
                tile.without_halo().hand_over(sink, volume)
            runs = find_runs(volumes[1].cpu().numpy(), volumes[0].cpu().numpy(), corner)
            found.put(corner, ..., runs.view(np.int32), (7 * len(runs),))
        runs = np.concatenate([found[key] for key in found]).view(RUN)
        return np.sort(runs, order=["inline", "crossline", "first"])
