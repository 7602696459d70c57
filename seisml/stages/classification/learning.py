"""The learning phase: the classes, found automatically, at wells, or from modelled waveforms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from seisml.data.sampling import Positions
from seisml.data.windows import WindowedVolumeDataModule
from seisml.errors import InputError
from seisml.io.surfaces.wells import Well
from seisml.io.tables.text import code_page_warnings
from seisml.io.waveforms import read_waveforms
from seisml.models.kmeans import KMeans
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.som import ORDERING_EPOCHS, SelfOrganizingMap
from seisml.models.waveform_classes import WaveformClasses, thinned
from seisml.ops.strata import interval_positions, sample_at
from seisml.qc.training import History
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.settings import MOST_CLASSES, ClassificationSettings
from seisml.stages.run import Run
from seisml.training.building import new_model, stored_model
from seisml.training.tracker import Tracker

Classifier = WaveformClasses | ModelledClasses
_MOST_TRAINING_VALUES = 12_000_000
_LEAST_ELBOW = 2.5


class _LayerDataModule(WindowedVolumeDataModule):
    """Its windows are sub-cubes that follow a layer."""

    def __init__(self, run: Run[ClassificationSettings], layer: Layer) -> None:
        self._layer, settings = layer, run.settings
        spans = np.stack([np.zeros_like(layer.live), layer.live], axis=-1)[None].astype(np.int32)
        count = min(settings.model.samples, _MOST_TRAINING_VALUES // int(np.prod(layer.shape)))
        window = layer.shape[1], layer.shape[2], 1
        super().__init__(
            [],
            spans,
            window,
            count,
            settings.trainer.batch_size,
            seed=settings.seed,
            engine=run.engine,
        )

    def _cut(self, positions: Positions) -> Tensor:
        return self._layer.at("Sampling", positions[:, 1:3])


def learn(
    run: Run[ClassificationSettings], tracker: Tracker, layer: Layer, wells: Sequence[Well]
) -> History:
    """Puts the model, and its classes' names, in the checkpoint."""
    if run.settings.waveforms.file:
        return _from_waveforms(run, tracker, layer)
    if run.settings.wells.anchor:
        _from_wells(run, layer, wells)
        return {}
    return _automatically(run, tracker, layer)


def learned(run: Run[ClassificationSettings]) -> Classifier:
    settings, device = run.settings, run.engine.device
    if settings.mode == "automatic":
        return stored_model(
            settings.model, WaveformClasses, run.checkpoint, settings.model.name, device
        )
    kind: type[Classifier] = ModelledClasses if settings.waveforms.file else KMeans
    return run.checkpoint.model(kind.label, kind, device)


def _automatically(run: Run[ClassificationSettings], tracker: Tracker, layer: Layer) -> History:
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
    classes = _choose_classes(run, layer, data) if settings.classes == "auto" else settings.classes
    run.checkpoint.fitted["names"] = [str(k + 1) for k in range(classes)]
    ordering = min(ORDERING_EPOCHS, settings.trainer.max_epochs // 2)
    offered = {"shape": list(layer.shape), "classes": classes, "measure": settings.measure}
    offered |= {"rows": settings.model.rows, "ordering_epochs": ordering}
    model = new_model(settings.model, WaveformClasses, settings.seed, offered)
    least_epochs = ordering + 2 if isinstance(model, SelfOrganizingMap) else 0
    return tracker.fit(settings.model.name, model, data, least_epochs)


def _choose_classes(
    run: Run[ClassificationSettings], layer: Layer, data: WindowedVolumeDataModule
) -> int:
    """The elbow of the held-out misfit: the last class that gains far more than any after it."""
    settings, train = run.settings, thinned(data.training_windows)
    most, misfits = min(settings.model.most_classes + 1, len(train)), []
    with run.engine.progress.stage("Counting classes", most) as advance:
        for count in range(1, most + 1):
            model = KMeans(layer.shape, count, settings.measure, settings.seed).to(train.device)
            model.start(train)
            # A geometric mean, or the few mixed sub-cubes along edges would earn classes.
            each = model.distances(thinned(data.validation_windows)).amin(dim=1)
            misfits.append(float(each.clamp(min=1e-4).log().mean().exp()))
            advance()
    curve = np.minimum.accumulate(misfits)
    gains = -np.diff(np.log(curve))
    # A hundredth is within the noise of the starts and of the sample.
    elbows = gains[:-1] / (np.maximum.accumulate(gains[::-1])[::-1][1:] + 0.01)
    clear = np.flatnonzero(elbows > _LEAST_ELBOW)
    chosen = 2 + int(
        clear[-1] if len(clear) else np.argmax(curve[1:-1] <= curve[-1] + 0.1 * np.ptp(curve))
    )
    if not len(clear):
        run.warnings.append(
            f"classes=auto found no distinct number of classes: the waveforms vary gradually. "
            f"{chosen} give nine tenths of the fit that {most} would."
        )
    run.checkpoint.fitted["misfit_by_classes"] = misfits
    return chosen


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


def _from_wells(run: Run[ClassificationSettings], layer: Layer, wells: Sequence[Well]) -> None:
    """A well whose class is empty anchors nothing, and so can serve as a blind test."""
    if not wells:
        raise InputError("wells.anchor=true needs wells. Set wells.file.")
    anchors = [well for well in wells if well.label]
    labels = _numbered(run, run.settings.wells.file, [well.label for well in anchors])
    model = KMeans(list(layer.shape), int(labels.max()) + 1, run.settings.measure).to(labels.device)
    model.anchor(layer.at("Sampling", np.array([well.cell for well in anchors])), labels)
    run.checkpoint.add(model.label, model)


def _from_waveforms(run: Run[ClassificationSettings], tracker: Tracker, layer: Layer) -> History:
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
    return history
