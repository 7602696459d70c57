"""The learned denoiser of one volume."""

from seisml.models.refiner import Refiner
from seisml.ops.trials import VolumeFlow


class Denoiser(Refiner):
    """Removes noise that differs from trace to trace. Windows have one channel.

    Args:
        period: The dominant period, in samples.
        learning_rate: Adam's first step size.
    """

    label = "denoiser"

    def __init__(self, period: float, learning_rate: float = 1e-3) -> None:
        super().__init__(VolumeFlow(period), learning_rate)
        self.save_hyperparameters()
