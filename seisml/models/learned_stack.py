"""The learned stack of several azimuths or surveys."""

from seisml.models.refiner import Refiner
from seisml.ops.trials import StackFlow


class LearnedStack(Refiner):
    """Stacks any number of aligned stacks, in any order. Some predict the others to train it.

    Args:
        period: The dominant period, in samples.
        radius: The half-width, in traces, of the window that gives the classical weights.
        learning_rate: Adam's first step size.
    """

    label = "stack"

    def __init__(self, period: float, radius: float = 5.0, learning_rate: float = 1e-3) -> None:
        super().__init__(StackFlow(period, radius, period), learning_rate)
        self.save_hyperparameters()
