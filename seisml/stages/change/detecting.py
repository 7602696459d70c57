"""Writes the change of one monitor, its probability and its anomalies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from seisml.engine.stores import Array, Scaled, Sink, Source, Split
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.surfaces.maps import write_rows
from seisml.models.change_estimator import DifferenceTile
from seisml.models.change_network import ChangeNetwork
from seisml.ops.bodies import RUN, find_runs
from seisml.ops.change import SmoothingFilterBank, faded_difference
from seisml.qc.reports.change import Change
from seisml.qc.views import Cut, Views
from seisml.stages.change.anomalies import COLUMNS, find_anomalies
from seisml.stages.change.learning import Detector, best_detector, has_enough_data, train_network
from seisml.stages.change.noise import Difference, levelled_difference, noise_by_time, noise_windows
from seisml.stages.inference import predict_tiles
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.training.tracker import Tracker


class ChangeFiles:
    """The files of one monitor's change, with its headers, on the base's axis and scale.

    Args:
        run: The run, which gives the settings and the engine.
        output_traces: The monitor's traces.
        folder: The start of each file's name.
    """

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
    """Estimates one monitor's 4D change, and lists its anomalies.

    Args:
        run: The run, which gives the settings and the engine.
        tracker: Trains the change network, or None to take it from the checkpoint.
        name: That network's name in the checkpoint.
        result: The matched pair. It is given the change.
        matched: Gives the matched monitor, on the working scale.
        files: Where the change is written, or None in a run that only trains.
    """
    pair, learns = result.pair, run.settings.learns_change
    bank = SmoothingFilterBank(pair.period, min(pair.grid.shape) == 1)
    difference = levelled_difference(run, pair, matched)
    data = noise_windows(run, difference, bank)
    if tracker and learns and has_enough_data(data, pair.period):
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
    result.change = Change(
        detector.method, detector.decision, detector.tests, rows, energy, level, views
    )


def _sections(
    run: Run[Any], difference: Difference, files: ChangeFiles, place: tuple[int, int, int]
) -> Views:
    """Through `place`, which is known only once the volumes are written. They are read back."""
    pair = difference.pair
    views = Views(run.survey, pair.shared[None], sections_only=True, through=place)

    def planes(cut: Cut) -> list[Array]:
        i, j, t = cut.indices
        region = slice(i[0], i[-1] + 1), slice(j[0], j[-1] + 1)
        monitor, base = (
            pair.tensor(source.read(region)) for source in (difference.matched, pair.base)
        )
        faded = faded_difference(monitor, base, pair.tensor(pair.shared[region]), pair.period)
        shown = faded[0].cpu().numpy() / pair.frame.scale
        blocks = shown, files.change.read(region), files.probability.read(region)
        return [block[np.ix_(i - i[0], j - j[0], t)] for block in blocks]

    for number, found in enumerate(run.engine.journal.once(lambda: [*map(planes, views.cuts)])):
        for name, plane in zip(("difference", "change", "probability"), found, strict=True):
            views.planes[name, number] = plane
    return views


def _place(run: Run[Any], row: dict[str, Any]) -> tuple[int, int, int]:
    grid, middle = run.survey.grid, (row["top"] + row["base"]) / 2
    axes = grid.inlines.numbers, grid.crosslines.numbers, run.survey.axis.values
    wanted = zip(axes, (row["inline"], row["crossline"], middle), strict=True)
    i, j, t = (int(np.abs(axis - value).argmin()) for axis, value in wanted)
    return i, j, t


@dataclass(frozen=True)
class _Detecting:
    run: Run[Any]
    difference: Difference
    bank: SmoothingFilterBank
    detector: Detector
    levels: torch.Tensor

    def noise_at(self, i: Array, j: Array, t: Array) -> Array:
        """Its RMS, on the working scale."""
        nodes = np.round(t / self.bank.nodes(len(self.difference.pair.times)).step).astype(int)
        return np.asarray(
            self.difference.level.values[i, j, 0] * self.levels[0].sqrt().cpu().numpy()[nodes]
        )

    def into(self, change: Sink, probability: Sink) -> Array:
        """Writes both volumes, and returns the runs of probable change, sorted."""
        pair, detector, found = self.difference.pair, self.detector, TileResults()

        def read(tile: Tile) -> DifferenceTile:
            live = pair.mask(pair.shared[None], tile.padded)
            return DifferenceTile(
                self.difference.of(tile), live, tile.within, self.levels, detector.calibration
            )

        for tile, batch, volumes in predict_tiles(
            self.run.engine, "4D change", detector.estimator, read, (2, len(pair.times))
        ):
            core, corner = tile.without_halo(), (tile.core[0].start, tile.core[1].start)
            volumes[0] *= tile.crop(tile.read(self.difference.level))
            core.hand_over(Split([change, probability]), volumes)
            runs = find_runs(volumes[1], volumes[0], corner).view(np.int32)
            found.put(corner, ..., runs, runs.shape)
            del batch, volumes
        runs = np.concatenate([found[key] for key in found]).view(RUN)
        return np.sort(runs, order=["inline", "crossline", "first"])
