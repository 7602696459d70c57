"""`classes=auto`: the number of classes, from how well each number fits held-out blocks."""

import numpy as np
import torch
from torch import Tensor

from seisml.data.windows import WindowedVolumeDataModule
from seisml.models.kmeans import KMeans
from seisml.models.waveform_classes import thinned
from seisml.stages.classification.layer import Layer
from seisml.stages.classification.neighbours import MOST_TRIED_PATCHES, Patches, started
from seisml.stages.classification.settings import ClassificationSettings
from seisml.stages.run import Run

_CLEAR_ELBOW, _FAINT_ELBOW = 2.5, 1.5
"""An elbow is clear, or faint, if its class gains so many times more than any after it. Chosen by
hand."""
_REFITS = 6
"""The refits with which each number of classes is tried. They bound the time."""


@torch.no_grad()
def choose_classes(
    run: Run[ClassificationSettings], layer: Layer, data: WindowedVolumeDataModule, patches: Patches
) -> int:
    """Returns the number of classes at the elbow of the held-out misfit.

    That is the last class which gains far more than any after it.

    Args:
        run: The run, which gives the settings and the engine.
        layer: The interval that is classified.
        data: Sub-cubes of the layer.
        patches: Patches of the layer, for the model of neighbours.
    """
    settings, train = run.settings, thinned(data.training_windows)
    most, misfits = min(settings.model.most_classes + 1, len(train)), []
    with run.engine.progress.stage("Counting classes", most) as advance:
        for count in range(1, most + 1):
            model = KMeans(layer.shape, count, settings.measure, settings.seed).to(train.device)
            model.start(train)
            if settings.uses_neighbours:
                labels = model.classify(train)
                misfits.append(
                    _with_neighbours(layer, settings.measure, train, labels, count, patches)
                )
            else:
                # A geometric mean, or the few mixed sub-cubes along edges would earn classes.
                each = model.distances(thinned(data.validation_windows)).amin(dim=1)
                misfits.append(float(each.clamp(min=1e-4).log().mean()))
            advance()
    misfits = np.exp(np.subtract(misfits, misfits[0] * settings.uses_neighbours)).tolist()
    curve = np.minimum.accumulate(misfits)
    gains = -np.diff(np.log(curve))
    # A hundredth is within the noise of the starts and of the sample.
    elbows = gains[:-1] / (np.maximum.accumulate(gains[::-1])[::-1][1:] + 0.01)
    clear, early = np.flatnonzero(elbows > _CLEAR_ELBOW), elbows[: max(len(elbows) - 2, 1)]
    if len(clear):
        chosen = 2 + int(clear[-1])
    elif early.max() > _FAINT_ELBOW:
        chosen = 2 + int(early.argmax())
        run.warnings.append(f"classes=auto chose {chosen}, but not clearly. See its curve.")
    else:
        chosen = 2 + int(np.argmax(curve[1:-1] <= curve[-1] + 0.1 * np.ptp(curve)))
        run.warnings.append(
            f"classes=auto found no distinct number of classes: the waveforms vary gradually. "
            f"{chosen} give nine tenths of the fit that {most} would."
        )
    run.checkpoint.fitted["misfit_by_classes"] = misfits
    return chosen


def _with_neighbours(
    layer: Layer, measure: str, examples: Tensor, labels: Tensor, count: int, patches: Patches
) -> float:
    """The mean of minus the log-likelihood of a held-out waveform, given its neighbours."""
    model, train = started(layer, measure, examples, labels, count, True), patches.training_windows
    model.start(train := train[:MOST_TRIED_PATCHES])
    for _ in range(_REFITS):
        model.refit(model.sums(train)[0])
    return float(model.loss(patches.validation_windows))
