"""The files of a facies run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seisml.engine.stores import Sink
from seisml.io.surfaces.maps import write_csv, write_rows
from seisml.io.surfaces.wells import Well
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.mapping import Classes, Maps
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.inputs import short_names
from seisml.stages.run import Run


def write_strips(run: Run[ClassificationSettings], layer: Layer, maps: Maps, sink: Sink) -> None:
    """Writes the class on every sample of the interval, whose ends are rounded to samples.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
        maps: The result at each trace.
        sink: Takes (inline, crossline, sample).
    """
    axis, t = run.survey.axis, np.arange(run.survey.axis.count)
    for tile in run.engine.tiles("Writing", 0, 3 * axis.count):
        ends = layer.window.top[tile.core], layer.window.base[tile.core]
        top, base = (np.round((end[..., None] - axis.start) / axis.interval) for end in ends)
        sink.write(
            tile.core, np.nan_to_num(maps.number[tile.core])[..., None] * ((t >= top) & (t <= base))
        )


def write_maps(
    run: Run[ClassificationSettings], layer: Layer, maps: Maps, mispicks: np.ndarray
) -> None:
    """Writes `facies.csv`, and the main maps for an interpretation system.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
        maps: The result at each trace.
        mispicks: True where a horizon has skipped a cycle. If any has, they are a map too.
    """
    main = {"class": maps.number, "confidence": maps.confidence, "similarity": maps.similarity}
    each = {
        f"{kind}_{k + 1}": values
        for kind, by_class in reversed(maps.per_class.items())
        for k, values in enumerate(by_class)
    }
    doubt = {} if (uncertainty := maps.uncertainty) is None else {"uncertainty": uncertainty}
    if mispicks.any():
        doubt["mispicked"] = np.where(layer.live, mispicks, np.nan)
    ends = {"top": layer.window.top, "base": layer.window.base}
    where = {name: np.where(layer.live, values, np.nan) for name, values in ends.items()}
    write_csv(
        run.folder.claim("facies.csv"),
        run.survey,
        main | where | {"traces": maps.traces} | each | doubt,
    )
    run.write_grids(main | doubt | (each if run.settings.save else {}), "maps/")


def class_rows(
    run: Run[ClassificationSettings], classes: Classes, maps: Maps | None
) -> list[dict[str, Any]]:
    """Returns a row for each class, with its size and the place of its best example.

    Args:
        run: The run, which gives the settings and the engine.
        classes: What is shown of each class.
        maps: The result at each trace, or None in a run that only trains.
    """
    rows: list[dict[str, Any]] = [
        {"class": k + 1, "name": name} for k, name in enumerate(classes.names)
    ]
    if maps is None:
        return rows
    merit = maps.similarity + 2.0 * (maps.traces == np.nanmax(maps.traces))
    for row in rows:
        members = maps.number == row["class"]
        row |= {"cells": int(members.sum()), "share": members.sum() / np.isfinite(merit).sum()}
        row |= dict.fromkeys(
            ("mean_similarity", "best_inline", "best_crossline", "best_x", "best_y")
        )
        if members.any():
            lines = run.survey.grid.numbers(np.array([np.where(members, merit, -1).argmax()]))
            row |= {"best_inline": int(lines[0][0]), "best_crossline": int(lines[1][0])}
            row["mean_similarity"] = float(maps.similarity[members].mean())
            if run.survey.geometry:
                row["best_x"], row["best_y"] = (
                    round(float(v[0]), 2) for v in run.survey.geometry.to_xy(*lines)
                )
    return rows


def write_classes(
    run: Run[ClassificationSettings], layer: Layer, classes: Classes, rows: list[dict[str, Any]]
) -> None:
    """Writes the tables of the classes, of their distances, and of their typical waveforms.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
        classes: What is shown of each class.
        rows: From `class_rows`.
    """
    write_rows(run.folder.claim("classes.csv"), [list(rows[0]), *(row.values() for row in rows)])
    numbers = range(1, len(rows) + 1)
    crossed = [[k, *row] for k, row in zip(numbers, classes.cross_distances, strict=True)]
    write_rows(run.folder.claim("cross_distance.csv"), [["class", *numbers], *crossed])

    _, a, b, samples = layer.shape
    inputs = short_names([volume.path for volume in run.survey.volumes])
    times = [float(f"{t:.6g}") for t in np.linspace(0, layer.thickness, samples)]
    traces = [
        [k + 1, inputs[channel], i - a // 2, j - b // 2, *classes.typical[k, channel, i, j]]
        for k, channel, i, j in np.ndindex(classes.typical.shape[:-1])
    ]
    write_rows(
        run.folder.claim("subcubes.csv"),
        [["class", "input", "inline", "crossline", *times], *traces],
    )
    centres = [[k + 1, *cube[0, a // 2, b // 2]] for k, cube in enumerate(classes.typical)]
    write_rows(run.folder.claim("waveforms.csv"), [["class", *times], *centres])


def write_wells(
    run: Run[ClassificationSettings], wells: Sequence[Well], classes: Classes, maps: Maps
) -> None:
    """Writes `wells.csv`, with each well's class beside its properties.

    Args:
        run: The run, which gives the settings and the engine.
        wells: The wells in the layer.
        classes: What is shown of each class.
        maps: The result at each trace.
    """
    grid = run.survey.grid
    rows: list[list[Any]] = [
        ["well", "inline", "crossline", "class", "name", "confidence", *wells[0].properties]
    ]
    for well in wells:
        number, (i, j) = int(maps.number[well.cell]), well.cell
        place = grid.inlines.numbers[i], grid.crosslines.numbers[j]
        rows.append(
            [
                well.name,
                *place,
                number,
                classes.names[number - 1],
                maps.confidence[i, j],
                *well.properties.values(),
            ]
        )
    write_rows(run.folder.claim("wells.csv"), rows)
