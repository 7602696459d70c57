"""The learning phase: the classes, found automatically, at wells, or from modelled waveforms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from seisml.data.samplers import Positions, trace_spans
from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError
from seisml.io.surfaces.wells import Well
from seisml.io.tables.text import code_page_warnings
from seisml.io.waveforms import read_waveforms
from seisml.models.kmeans import KMeans
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.models.som import ORDERING_EPOCHS, SelfOrganizingMap
from seisml.models.waveform_classes import STARTING_OBJECTS, WaveformClasses, thinned
from seisml.ops.strata import interval_positions, sample_at
from seisml.qc.training import History
from seisml.stages.classification.counting import choose_classes
from seisml.stages.classification.layer import MOST_TRAINING_VALUES, Layer
from seisml.stages.classification.neighbours import (
    MOST_TRIED_PATCHES,
    Patches,
    fit_neighbours,
    started,
)
from seisml.stages.classification.settings import MOST_CLASSES, ClassificationSettings
from seisml.stages.run import Run
from seisml.training.building import new_model, stored_model
from seisml.training.tracker import Tracker

Classifier = WaveformClasses | ModelledClasses
Learned = tuple[History, Tensor, Tensor]
"""With examples as (example, channel, inline, crossline, sample), and their classes' numbers."""


class _LayerDataModule(WindowedVolumeDataModule):
    """Its windows are sub-cubes that follow a layer."""

    def __init__(self, run: Run[ClassificationSettings], layer: Layer) -> None:
        self._layer, settings = layer, run.settings
        count = min(settings.model.samples, MOST_TRAINING_VALUES // int(np.prod(layer.shape)))
        window = layer.shape[1], layer.shape[2], 1
        super().__init__(
            [],
            trace_spans(layer.live),
            window,
            count,
            settings.trainer.batch_size,
            seed=settings.seed,
            engine=run.engine,
        )

    def _cut(self, positions: Positions) -> Tensor:
        return self._layer.at("Sampling", positions[:, 1:3])


def learn(
    run: Run[ClassificationSettings],
    tracker: Tracker,
    layer: Layer,
    wells: Sequence[Well],
    patches: Patches,
) -> History:
    """Finds the classes, puts the models and the names in the checkpoint, and returns the losses.

    Args:
        run: The run, which gives the settings and the engine.
        tracker: Trains the models and logs their losses.
        layer: The interval that is classified.
        wells: The wells in the layer, which may anchor the classes.
        patches: Patches of the layer, for the model of neighbours.
    """
    settings = run.settings
    if settings.waveforms.file:
        history, examples, labels = _from_waveforms(run, tracker, layer)
    elif settings.wells.anchor:
        history, examples, labels = _from_wells(run, layer, wells)
    else:
        history, examples, labels = _automatically(run, tracker, layer, patches)
    if not settings.uses_neighbours:
        return history
    # Classes that moved would lose their order on a sheet, and their meaning in the other modes.
    is_free = settings.mode == "automatic" and settings.model.rows == 1
    classes = len(run.checkpoint.fitted["names"])
    measure = "l2" if settings.waveforms.file else settings.measure
    model = started(layer, measure, examples, labels, classes, fits_means=is_free)
    if is_free:
        model.try_single_traces(patches.training_windows[:MOST_TRIED_PATCHES])
    history = history | fit_neighbours(tracker, model, patches)
    if is_free:
        _follow(run, layer, model.to(run.engine.device), patches)
    return history


@torch.no_grad()
def _follow(
    run: Run[ClassificationSettings], layer: Layer, model: NeighbourClasses, patches: Patches
) -> None:
    """Makes the typical sub-cubes those of the classes as `model` has refitted them."""
    windows, typical = patches.training_windows, learned(run)
    assert isinstance(typical, WaveformClasses)
    probabilities, sizes = model(windows).cpu(), np.array(windows.shape[2:4])
    places = np.argwhere(probabilities.any(dim=-1).numpy())
    places = places[:: max(1, len(places) // STARTING_OBJECTS)]
    cells = patches.training_positions[places[:, 0], 1:3] + places[:, 1:] - sizes // 2
    labels = probabilities[*places.T].argmax(dim=-1).to(windows.device)
    typical.anchor(layer.at("Sampling", cells), labels)
    typical.hparams.update(run.checkpoint.models[run.settings.model.name]["hyper_parameters"])
    run.checkpoint.add(run.settings.model.name, typical)


def learned(run: Run[ClassificationSettings]) -> Classifier:
    """Returns the model of the classes from the checkpoint of `run`."""
    settings, device = run.settings, run.engine.device
    if settings.mode == "automatic":
        return stored_model(
            settings.model, WaveformClasses, run.checkpoint, settings.model.name, device
        )
    kind: type[Classifier] = ModelledClasses if settings.waveforms.file else KMeans
    return run.checkpoint.model(kind.label, kind, device)


def _automatically(
    run: Run[ClassificationSettings], tracker: Tracker, layer: Layer, patches: Patches
) -> Learned:
    settings, available = run.settings, int(layer.live.sum())
    asked = 3 if settings.classes == "auto" else settings.classes
    data = _LayerDataModule(run, layer)
    if asked <= available:
        data.setup()
    if asked > len(data.training_windows):
        raise InputError(
            f"classes={settings.classes} is more than the objects to learn from: the window has "
            f"{available}, and some are held out. Ask for fewer classes, or widen the area."
        )
    classes = (
        choose_classes(run, layer, data, patches)
        if settings.classes == "auto"
        else settings.classes
    )
    run.checkpoint.fitted["names"] = [str(k + 1) for k in range(classes)]
    ordering = min(ORDERING_EPOCHS, settings.trainer.max_epochs // 2)
    offered = {"shape": list(layer.shape), "classes": classes, "measure": settings.measure}
    offered |= {"rows": settings.model.rows, "ordering_epochs": ordering}
    model = new_model(settings.model, WaveformClasses, settings.seed, offered)
    least_epochs = ordering + 2 if isinstance(model, SelfOrganizingMap) else 0
    history = tracker.fit(settings.model.name, model, data, least_epochs)
    examples = thinned(data.training_windows)
    with torch.no_grad():
        return history, examples, model.to(examples.device).classify(examples)


def _numbered(run: Run[ClassificationSettings], source: object, labels: Sequence[str]) -> Tensor:
    """Classes are numbered as they first appear, or by value if all are whole numbers."""
    spellings = {label.casefold(): label for label in reversed(labels)}
    labels = [spellings[label.casefold()] for label in labels]  # Sand and sand are one class
    names = list(dict.fromkeys(labels))
    if not 2 <= len(names) <= MOST_CLASSES:
        raise InputError(f"{source}: it gives {len(names)} classes. Give 2 to {MOST_CLASSES}.")
    names.sort(key=int if all(name.isdecimal() for name in names) else lambda _: 0)
    run.checkpoint.fitted["names"] = names
    return torch.tensor([names.index(label) for label in labels], device=run.engine.device)


def _from_wells(run: Run[ClassificationSettings], layer: Layer, wells: Sequence[Well]) -> Learned:
    """A well whose class is empty anchors nothing, and so can serve as a blind test."""
    if not wells:
        raise InputError("wells.anchor=true needs wells. Set wells.file.")
    anchors = [well for well in wells if well.label]
    labels = _numbered(run, run.settings.wells.file, [well.label for well in anchors])
    model = KMeans(list(layer.shape), int(labels.max()) + 1, run.settings.measure).to(labels.device)
    examples = layer.at("Sampling", np.array([well.cell for well in anchors]))
    model.anchor(examples, labels)
    run.checkpoint.add(model.label, model)
    return {}, examples, labels


def _from_waveforms(run: Run[ClassificationSettings], tracker: Tracker, layer: Layer) -> Learned:
    settings, path = run.settings.waveforms, Path(str(run.settings.waveforms.file))
    if layer.shape[0] > 1:
        raise InputError(f"{path}: modelled waveforms describe one volume. Give a single input.")
    waveforms = read_waveforms(path, run.survey.axis, settings.class_byte)
    run.warnings += code_page_warnings(path)
    axis = waveforms.axis
    top = axis.start if settings.top is None else settings.top
    ends = (torch.tensor([top, top + layer.thickness]) - axis.start) / axis.interval
    if ends[0] < -0.01 or ends[1] > axis.count - 0.99:
        raise InputError(
            f"{path}: its waveforms run from {axis}, and the window needs {top:g} to "
            f"{top + layer.thickness:g}. Give longer ones, or set waveforms.top."
        )
    if settings.top is None and ends[1] < axis.count - 2:
        run.warnings.append(
            f"The modelled waveforms are longer than the window, which is taken to start with "
            f"them, at {top:g} {axis.unit}. Set waveforms.top if it starts later."
        )
    traces, positions = (
        torch.from_numpy(waveforms.traces.copy()),
        interval_positions(ends[0], ends[1], layer.shape[-1]),
    )
    examples = sample_at(traces, torch.arange(len(traces)), positions).double()
    if not examples.any():
        raise InputError(f"{path}: its waveforms are all zeros in the window. Set waveforms.top.")
    unit = examples.square().mean().rsqrt()
    examples *= unit if settings.gain is None else settings.gain / float(layer.scales)
    labels = _numbered(run, path, waveforms.labels).cpu()
    model = ModelledClasses(layer.shape[-1], int(labels.max()) + 1, settings.gain is None)
    model.describe(examples.float(), labels)
    history = tracker.fit(model.label, model, _LayerDataModule(run, layer))
    fitted = float(model.gain * unit) * float(layer.scales)
    run.checkpoint.fitted["waveform_gain"] = settings.gain or fitted
    means = (model.gain * model.means).to(run.engine.device)
    return history, means[:, None, None, None], torch.arange(len(means), device=means.device)
