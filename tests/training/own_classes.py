"""Classes as a user would write them."""

import lightning
import torch

from seisml.models.equalizer import Equalizer
from seisml.models.uvq import VectorQuantizer
from seisml.models.waveform_classes import WaveformClasses

SEEN = []


class Note(lightning.Callback):
    def on_train_end(self, trainer, module):
        SEEN.append((trainer, module))


class Taps(Equalizer):
    """It does not save its hyperparameters."""

    reach = (7, 7)

    def __init__(self, inputs, loss, learning_rate, width=3, activation=None):
        super().__init__(loss, learning_rate)
        self.taps = torch.nn.Conv1d(inputs, 1, width, padding="same", bias=False)
        self.activation = activation or torch.nn.Identity()

    def forward(self, traces):
        return traces[:, 0] + self.activation(self.taps(traces)[:, 0])


class Robust(VectorQuantizer):
    def __init__(self, features, classes, power=1.0):
        super().__init__(features, classes)
        self.power = power

    def misfit(self, vectors):
        return (super().misfit(vectors) + 1e-6) ** self.power


class Damped(WaveformClasses):
    def __init__(self, keep=0.5, **arguments):
        super().__init__(**arguments)
        self.keep = keep

    def refit(self, sums):
        earlier = self.prototypes.clone()
        super().refit(sums)
        self.prototypes.lerp_(earlier, self.keep)
