"""The files that set the dates of a study side by side: its table, its maps and its increments."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.surfaces.maps import write_csv, write_outlines, write_rows
from seisml.io.surfaces.window import overlap
from seisml.stages.change.study import Findings
from seisml.stages.change.volumes import INCREMENTS
from seisml.stages.matching.pipeline import repeatability_maps
from seisml.stages.run import Run

COLUMNS = "name", "date", "nrms", "area", "weakest_change", "traces", "anomalies", "delay", "used"


def monitor_row(run: Run[Any], name: str, date: object, found: Findings | None) -> dict[str, Any]:
    """Returns the row of `monitors.csv` for the monitor of this `name` and `date`.

    Args:
        run: Gives the survey's geometry.
        name: The monitor's.
        date: As the user gave it, or None.
        found: What it shows, or None if it could not be matched at all.
    """
    row = dict.fromkeys(COLUMNS) | {"name": name, "date": date, "used": "no"}
    if not found:
        return row
    result, geometry = found.monitor.result, run.survey.geometry
    row |= {"nrms": round(result.held_out[1], 2), "used": "yes" if found.is_used else "no"}
    if found.anomalies and result.change:
        changed, weakest = found.anomalies.changed, result.change.weakest
        row |= {"traces": int(changed.sum()), "anomalies": len(found.anomalies.rows)}
        row["weakest_change"] = weakest and float(f"{weakest:.3g}")
        if isinstance(geometry, AffineGeometry):
            row["area"] = float(f"{geometry.bin_area * changed.sum():.6g}")
        if len(delays := found.maps["delay"][changed & ~np.isnan(found.maps["delay"])]):
            row["delay"] = round(float(delays.mean()), 2)
    return row


def write_table(run: Run[Any], rows: Sequence[dict[str, Any]]) -> None:
    """Writes the `rows` of `monitor_row` into the folder of `run`."""
    write_rows(run.folder.claim("monitors.csv"), [COLUMNS, *(row.values() for row in rows)])


def first_changes(findings: Sequence[Findings]) -> np.ndarray:
    """Returns, for each trace, the number of the first of `findings` with a change, or NaN."""
    first = np.full(findings[0].monitor.pair.grid.shape, np.nan, np.float32)
    for found in reversed(findings):
        if found.anomalies and found.is_used:
            first[found.anomalies.changed] = found.number
    return first


def write_maps(run: Run[Any], findings: Sequence[Findings]) -> None:
    """Writes the maps and outlines of the `findings` of `run`, and the map of first arrival."""
    for found in findings:
        name, result = found.monitor.pair.name, found.monitor.result
        maps = repeatability_maps(result) | found.maps
        write_csv(run.folder.claim(f"maps/{name}.csv"), run.survey, maps)
        run.write_grids(found.maps, f"maps/{name}/")
        if found.anomalies and isinstance(run.survey.geometry, AffineGeometry):
            areas = [
                ({"monitor": name} | row, found.anomalies.traces[row["anomaly"]])
                for row in found.anomalies.rows
            ]
            path = run.folder.claim(f"maps/{name}/outlines.geojson")
            write_outlines(path, run.survey.geometry, areas)
    if any(found.anomalies for found in findings):
        history = {"first_change": first_changes(findings)}
        covered = np.any([found.monitor.pair.shared[..., 1] > 0 for found in findings], axis=0)
        write_csv(run.folder.claim("maps/history.csv"), run.survey, history, covered)
        run.write_grids(history, "maps/")


def write_increments(run: Run[Any], findings: Sequence[Findings]) -> None:
    """Writes each of the `findings` of `run` less the one before it.

    All are on the base's axis, so the steps between any three dates add up.
    """
    for earlier, later in itertools.pairwise(found for found in findings if found.is_used):
        pair, writers = later.monitor.pair, later.files.writers
        shared = overlap(earlier.monitor.pair.shared, pair.shared)[None]
        for tile in run.engine.tiles("Increments", 0, 5 * len(pair.times)):
            for name in (name for name in INCREMENTS if name in writers):
                step = tile.read(writers[name]) - tile.read(earlier.files.writers[name])
                tile.hand_over(writers[f"{name}_increment"], step * pair.mask(shared, tile.core))
