"""The settings of training."""

from dataclasses import dataclass
from typing import Literal

from seisml.schema import setting


@dataclass(frozen=True)
class Trainer:
    accelerator: Literal["auto", "cpu", "gpu"] = setting("auto", "where everything runs")
    devices: int = setting(1, "processes on each machine, with a GPU each if GPUs are used", low=1)
    nodes: int = setting(1, "machines, under torchrun or srun", low=1)
    max_epochs: int = setting(30, "most passes over the training sample", low=1)
    patience: int = setting(3, "epochs without gain on held-out data before stopping", low=1)
    batch_size: int = setting(1024, "windows in a training step", low=1)
    learning_rate: float = setting(0.01, "Adam's first step size", positive=True, high=1)
