"""What the report of a facies run says and shows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seisml.io.surfaces.wells import Well
from seisml.qc import class_charts, map_figures
from seisml.qc.class_measures import explained_share, relations
from seisml.qc.report import Picture, Report
from seisml.qc.training import History, best_epochs, training_picture
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.ops.potts import Continuity
    from seisml.stages.classification.layer import Layer
    from seisml.stages.classification.mapping import Classes, Maps
    from seisml.stages.classification.settings import ClassificationSettings
    from seisml.stages.run import Run
    from seisml.stages.validation import Decision

_FOLLOWS_STRUCTURE = 0.5
"""Classes get a warning if they explain this share of the layer's depth or thickness."""
_POOR_MATCH = 0.75
"""A lower mean similarity gets a warning. It is a correlation of about a half."""
_MOST_SHOWN = 24
"""The most classes whose waveforms are pictured."""
_RANDOM = 0.08
"""A layer whose neighbouring traces correlate less than this gets a warning that it may be noise.
"""
_MIGRATED, _GAUSSIAN = 0.25, 3.3
"""So does a smooth one whose correlation falls to this share at a distance, and whose steps have no
more kurtosis than this. Gaussian noise has up to 3. Chosen by hand."""
_MOST_FOREIGN = 0.05
"""More waveforms than this that fit no class get a warning. Training itself leaves under 2%."""
_ALONE = "Neighbours did not help to predict held-out traces, so each trace was classified alone. "


@dataclass(frozen=True)
class Results:
    run: Run[ClassificationSettings]
    layer: Layer
    classes: Classes
    rows: list[dict[str, Any]]
    maps: Maps | None
    wells: list[Well]
    views: Views
    history: History
    continuity: Continuity | None
    mispicks: np.ndarray
    votes: Decision | None


def facies_report(results: Results) -> Report:
    run, layer, maps = results.run, results.layer, results.maps
    (_, a, b, samples), count = layer.shape, len(results.rows)
    fitted, training = run.checkpoint.fitted, best_epochs(results.history)
    if maps and (foreign := maps.is_foreign.sum() / layer.live.sum()) > _MOST_FOREIGN:
        run.warnings.append(
            f"{foreign:.0%} of the waveforms resemble no class as those in training did, so their "
            "confidence is low and their class means little. Train on this survey and layer."
        )
    metrics: dict[str, Any] = {
        "mode": run.settings.mode,
        "classes": results.rows,
        "training": training,
    }
    metrics |= {key: fitted[key] for key in ("misfit_by_classes", "waveform_gain") if key in fitted}
    thickness = f"{layer.thickness:.3g} {run.survey.axis.unit}"
    numbers = [
        (
            "Objects",
            f"{a} x {b} traces, {samples} samples over {thickness}",
        )
    ]
    run.warnings += _noise_warnings(results.continuity)
    if votes := results.votes:
        state = run.checkpoint.models["neighbours"]["state_dict"]
        metrics["neighbours"] = {key: float(state[key]) for key in ("strength", "continuity")}
        metrics["neighbours"] |= {"used": votes.kept, "held_out_gain": votes.gain}
        numbers += [
            ("Strength of the prior on neighbours, from 0 to 2", f"{state['strength']:.1f}"),
            ("Correlation of the noise between neighbours", f"{state['continuity']:.2f}"),
        ]
    verdict, tables = f"{count} classes were learned, for seisml infer.", []
    if maps:
        metrics |= _of_the_map(results, maps)
        cells = metrics["cells"]
        verdict = _ALONE * bool(votes and not votes.kept) + (
            f"{cells['classified']} traces fall into {count} classes ({run.settings.mode}), with a "
            f"mean similarity of {metrics['similarity']:.2f} and confidence of "
            f"{metrics['confidence']:.2f}."
        )
        numbers += [
            (
                "Classified",
                f"{cells['classified']}, of which {cells['partial']} from partial sub-cubes",
            ),
            ("Unclassified: no window", str(cells["outside_window"])),
            ("Unclassified: window past the data", str(cells["past_the_data"])),
            ("Unclassified: dead or muted", str(cells["dead_or_muted"])),
            ("Variance of the top that the classes explain", f"{metrics['follows']['depth']:.0%}"),
        ]
        tables = [_class_table(results.rows)]
    method = (
        "Similarity is 1 for a class's own typical sub-cube and 0 for its opposite. Confidence is "
        "0 where the two best classes tie, and 1 where the best is certain."
    ) + (
        " Uncertainty is the probability of any other class. It takes the classes as given, so it "
        "does not say whether they mean anything."
    ) * ("uncertainty" in metrics)
    measures = training | {
        key: metrics[key] for key in ("similarity", "confidence") if key in metrics
    }
    objective = next((v for key, v in training.items() if key.endswith("/val_loss")), None)
    pictures = list(_pictures(results, metrics))
    return Report(
        "Waveform facies",
        verdict,
        numbers,
        pictures,
        metrics,
        method,
        tables,
        measures,
        objective=objective,
    )


def _noise_warnings(layer: Continuity | None) -> Iterator[str]:
    if layer and layer.near < _RANDOM and layer.kurtosis:
        yield (
            f"The waveforms change at random from trace to trace (correlation {layer.near:.2f}), "
            "so the classes mean nothing. Check that the window follows a reflector."
        )
    elif (
        layer
        and layer.far < _MIGRATED * layer.near
        and layer.near > 0.8
        and layer.kurtosis < _GAUSSIAN
    ):
        yield (
            "The waveforms vary as migration noise does: smoothly, with no sharp edge, and over "
            "less than ten traces. The classes may mean nothing, however tidy their map looks."
        )


def _of_the_map(results: Results, maps: Maps) -> dict[str, Any]:
    layer, warnings = results.layer, results.run.warnings
    live, window = layer.live, layer.window
    surfaces = {"depth": window.top, "thickness": window.base - window.top}
    follows = {name: explained_share(maps.number[live], z[live]) for name, z in surfaces.items()}
    warnings += [
        f"The class map mostly follows the layer's {name}: the classes explain {share:.0%} of "
        "its variance. They may show structure, a mispick or absorption, and not facies."
        for name, share in follows.items()
        if share > _FOLLOWS_STRUCTURE
    ]
    similarity = float(maps.similarity[live].mean())
    if similarity < _POOR_MATCH:
        warnings.append(
            f"The waveforms match their classes poorly (mean similarity {similarity:.2f}). The "
            "data may be noisy, or differ from the classes in polarity, phase or timing."
        )
    if empty := [row["name"] for row in results.rows if not row["cells"]]:
        warnings.append(f"No trace falls in these classes: {', '.join(empty)}.")
    if lost := layer.counts["past_the_data"] + layer.counts["dead_or_muted"]:
        warnings.append(f"{lost} traces are unclassified, as they have no data in the window.")
    partial = int(np.sum(maps.traces < layer.shape[1] * layer.shape[2]))
    return {
        "cells": {"classified": int(live.sum()), "partial": partial, **layer.counts},
        "similarity": similarity,
        "confidence": float(maps.confidence[live].mean()),
        **(
            {}
            if maps.uncertainty is None
            else {"uncertainty": float(maps.uncertainty[live].mean())}
        ),
        "follows": follows,
        "wells": relations(results.wells, maps.number, results.run.settings.seed),
    }


def _class_table(rows: list[dict[str, Any]]) -> list[list[str]]:
    table = [["Class", "Share", "Mean similarity", "Best example (inline, crossline)"]]
    for row in rows:
        name = str(row["class"]) + (f": {row['name']}" if row["name"] != str(row["class"]) else "")
        found = row["cells"] and [
            f"{row['mean_similarity']:.2f}",
            f"{row['best_inline']}, {row['best_crossline']}",
        ]
        table.append([name, f"{row['share']:.1%}", *(found or ["", ""])])
    return table


def _pictures(results: Results, metrics: dict[str, Any]) -> Iterator[Picture]:
    run, layer, classes, maps = results.run, results.layer, results.classes, results.maps
    grid, unit, count = run.survey.grid, run.survey.axis.unit, len(classes.names)
    if maps:
        wells = {well.name: well.cell for well in results.wells}
        yield Picture(
            "Class map",
            "White is unclassified. A numbered ring marks each class's best example.",
            map_figures.class_map(grid, maps.number, results.rows, wells),
            tracked=True,
        )
        if results.mispicks.any():
            yield Picture(
                "Skipped cycles",
                "1 where the horizon lies a cycle from the reflector that it follows elsewhere.",
                map_figures.maps(
                    grid, {"mispicked": np.where(layer.live, results.mispicks, np.nan)}
                ),
            )
        top, doubt = np.where(layer.live, layer.window.top, np.nan), maps.uncertainty
        yield Picture(
            "Certainty, similarity and structure",
            "Classes are least certain along their edges. Low similarity marks waveforms that no "
            "class fits. Classes that trace the contours of the top are suspect.",
            map_figures.maps(
                grid,
                {
                    **(
                        {"confidence": maps.confidence} if doubt is None else {"uncertainty": doubt}
                    ),
                    "similarity": maps.similarity,
                    f"top ({unit})": top,
                },
            ),
        )
        yield Picture(
            "Classes on a section",
            "The first input, with the classes as strips.",
            map_figures.strips(results.views, count),
        )
        kind, per_class = next(iter(maps.per_class.items()))
        each = {f"class {k + 1}": values for k, values in enumerate(per_class[:_MOST_SHOWN])}
        yield Picture(
            f"The {kind} of each class",
            "On one scale; facies.csv has them all.",
            map_figures.maps(grid, each, shared=True),
        )
    yield Picture(
        "Typical waveforms",
        "The centre trace of each class's sub-cube in colour, and its other traces in grey, "
        "for the first input.",
        class_charts.waveforms(classes.typical[:, 0], classes.names, layer.thickness, unit),
        tracked=True,
    )
    yield Picture(
        "Cross-distances",
        "Classes at a small distance are hard to tell apart.",
        class_charts.cross_distances(classes.cross_distances),
    )
    for relation in metrics.get("wells", []):
        caption = (
            f"The classes explain {relation['explained']:.0%} of its variance at the wells. "
            f"Shuffled wells do as well {relation['chance']:.1%} of the time."
        )
        caption += (
            " The wells also defined the classes, so this is no independent test."
            * run.settings.wells.anchor
        )
        yield Picture(
            f"{relation['property']} by class", caption, class_charts.by_class(relation, count)
        )
    if "misfit_by_classes" in metrics:
        caption = (
            "The misfit of held-out blocks. The choice is the last class that gains far more than "
            "any after it."
        )
        yield Picture(
            "The number of classes",
            caption,
            class_charts.elbow(metrics["misfit_by_classes"], count),
        )
    if results.history:
        yield training_picture(results.history)
