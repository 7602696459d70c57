"""The settings of a network that refines a classical estimate."""

from dataclasses import dataclass

from seisml.schema import setting
from seisml.training.settings import ModelSettings

TRUST = (
    "The share of the network's correction that is applied. null takes the share that is best on "
    "held-out data."
)


@dataclass(frozen=True)
class Network(ModelSettings):
    """The settings of a network that corrects a classical result."""

    # A second pass mostly learns the windows' own noise.
    epochs: int = setting(
        1, "Passes over this survey's windows that adapt the shipped weights. 0 keeps them.", low=0
    )
    learning_rate: float = setting(
        1e-3, "Adam's first step size while the network adapts.", positive=True, high=1
    )
    trust: float | None = setting(None, TRUST, low=0, high=1)


@dataclass(frozen=True)
class StackingNetwork(Network):
    """The settings of the learned stack."""

    name: str = setting("stack", "The network's name, which also names its checkpoint.")


@dataclass(frozen=True)
class DenoisingNetwork(Network):
    """The settings of the learned denoiser."""

    name: str = setting("denoiser", "The network's name, which also names its checkpoint.")
