"""From matched monitors to what has changed in each: the rock, the volumes, the anomalies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from seisml.engine.stores import Scaled, Source
from seisml.io.surfaces.maps import write_rows
from seisml.io.surfaces.window import overlap
from seisml.qc.reports.change import Change
from seisml.qc.views import Views
from seisml.stages.change.anomalies import COLUMNS, Anomalies, find_anomalies
from seisml.stages.change.detecting import Detection, fit_detector
from seisml.stages.change.difference import Difference
from seisml.stages.change.maps import ReservoirMaps
from seisml.stages.change.monitor import BIN, Monitor
from seisml.stages.change.volumes import MonitorFiles, write_volumes
from seisml.stages.matching.design import Spans, lengths
from seisml.stages.run import Run
from seisml.training.tracker import Tracker

_SECTIONS = "difference", "change", "change_probability", "velocity_change", "time_shift"
"""The volumes that the report shows through an anomaly."""


@dataclass(frozen=True)
class Findings:
    """What one monitor shows.

    Args:
        monitor: The pair and its noise.
        files: Its volumes.
        maps: Those of `maps.COLUMNS`, in its reservoir window.
        anomalies: Its anomalies, unless no change is sought.
        number: Its place among the monitors that were given, from 1.
        is_used: Whether it is good enough to be part of the study.
        place: The grid indices of its foremost anomaly, or else of the reservoir.
    """

    monitor: Monitor
    files: MonitorFiles
    maps: dict[str, np.ndarray]
    anomalies: Anomalies | None
    number: int
    is_used: bool
    place: tuple[int, int, int]


@dataclass
class Study:
    """Works through the monitors in order, so that an anomaly keeps its number.

    Args:
        run: The run, which gives the settings and the engine.
        tracker: Trains the change networks, or None to take them from the checkpoint.
        names: Those of all monitors that were given.
        files: Where each monitor's volumes go. A run that only trains has none.
        findings: Those of the monitors so far, if they have files.
    """

    run: Run[Any]
    tracker: Tracker | None
    names: Sequence[str]
    files: Mapping[str, MonitorFiles]
    findings: list[Findings] = field(default_factory=list)

    def add(self, monitor: Monitor, inverted: Source | None, network: str, is_used: bool) -> None:
        """Writes all that follows from one monitor.

        Args:
            monitor: The pair and its noise.
            inverted: Gives its `RockChange`, if anything was inverted.
            network: The name of its change network in the checkpoint.
            is_used: Whether it is good enough to be part of the study.
        """
        run, name, maps = self.run, monitor.pair.name, ReservoirMaps(monitor)
        files, anomalies, place = self.files.get(name), None, monitor.result.recovery.place
        run.engine.progress.announce(name if len(self.names) > 1 else "")
        sought, velocity = write_volumes(run, monitor, inverted, files, maps)
        difference = Difference(monitor, sought, _quiet(run, monitor))
        detects = run.settings.change.method != "none"
        detector = fit_detector(run, self.tracker, network, difference) if detects else None
        if detector and files:
            usable = inverted if run.settings.change.remove_delay else None
            runs = Detection(difference, detector, velocity, usable).write(run, files, maps)
            earlier = [f.anomalies for f in self.findings if f.anomalies and f.is_used and is_used]
            anomalies = find_anomalies(run, monitor, difference.quiet, runs, earlier)
            rows = [COLUMNS, *(row.values() for row in anomalies.rows)]
            write_rows(run.folder.claim(f"{files.folder}anomalies.csv"), rows)
            place = _centre(run, anomalies.rows[0]) if anomalies.rows else place
            noise = float(monitor.noise_at(*place)) / monitor.pair.frame.scale
            found = anomalies.rows, anomalies.strength, noise
            views = self._sections(monitor, files, sought, place)
            tested = detector.method, detector.decision, detector.tests
            monitor.result.change = Change(*tested, *found, views)
        if files:
            whose = self.names.index(name) + 1, is_used, place
            self.findings.append(Findings(monitor, files, maps.values, anomalies, *whose))
        run.engine.release(sought, velocity)
        run.engine.progress.announce("")

    def _sections(
        self, monitor: Monitor, files: MonitorFiles, sought: Source, place: tuple[int, int, int]
    ) -> Views | None:
        """Through `place`, which is known only once the volumes are written."""
        if not (monitor.result.pictured and self.run.settings.pictures):
            return None
        pair = monitor.pair
        views = Views(self.run.survey, pair.shared[None], sections_only=True, through=place)
        sources = {name: files.writers[name] for name in _SECTIONS}
        views.read_back(
            sources | {"difference": Scaled(sought, 1 / pair.frame.scale)}, self.run.engine.journal
        )
        return views


def _centre(run: Run[Any], row: dict[str, Any]) -> tuple[int, int, int]:
    grid = run.survey.grid
    axes = grid.inlines.numbers, grid.crosslines.numbers, run.survey.axis.values
    wanted = row["inline"], row["crossline"], (row["top"] + row["base"]) / 2
    i, j, t = (int(np.abs(axis - value).argmin()) for axis, value in zip(axes, wanted, strict=True))
    return i, j, t


def _quiet(run: Run[Any], monitor: Monitor) -> Spans:
    """The design window. Where the user has set none, it ends above the first sign of a change."""
    pair, excess = monitor.pair, monitor.excess
    if not run.settings.measures_only:
        return pair.design.whole
    ends = ndimage.minimum_filter(
        np.where(excess.any(-1), excess.argmax(-1) - 2, len(pair.times)), 3
    )
    stop = (ends * pair.nodes.step).repeat(BIN, 0).repeat(BIN, 1)[*map(slice, pair.grid.shape)]
    quiet = overlap(pair.design.whole, np.stack([0 * stop, stop], axis=-1).astype(np.int32))
    return (
        quiet if 4 * lengths(quiet).sum() > lengths(pair.design.whole).sum() else pair.design.whole
    )
