"""The settings of training."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from seisml.errors import InputError
from seisml.schema import further_settings, setting, unknown_setting


@dataclass(frozen=True)
class Trainer:
    accelerator: Literal["auto", "cpu", "gpu", "cuda"] = setting(
        "auto", "Where everything runs. auto takes a GPU if torch sees one."
    )
    devices: int | tuple[int, ...] | Literal["auto"] = setting(
        1,
        "How many processes run on each machine, with a GPU each if GPUs are used. A list such as "
        "[0,2] names the GPUs, and auto or -1 takes them all.",
        low=-1,
    )
    nodes: int = setting(1, "How many machines share the run, under torchrun or srun.", low=1)
    precision: Literal["32-true", "bf16-mixed", "16-mixed", "32", 32, "bf16", "16", 16] = setting(
        "32-true", "The precision in which networks train. They are always applied in float32."
    )
    gradient_clip_val: float | None = setting(
        None, "Clip the norm of a network's gradients to this value. null does not clip.", low=0
    )
    max_epochs: int = setting(30, "The most passes over the training windows.", low=1)
    patience: int = setting(
        3, "Training stops after this many epochs without a gain on held-out data.", low=1
    )
    batch_size: int = setting(1024, "The number of windows, or cells, in one training step.", low=1)
    learning_rate: float = setting(
        0.01, "Adam's first step size. Lower it if training diverges.", positive=True, high=1
    )
    arguments: Mapping[str, Any] = further_settings(
        "Any other argument of Lightning's Trainer, as in +trainer.max_steps=500."
    )

    def __post_init__(self) -> None:
        listed = self.devices if isinstance(self.devices, tuple) else None
        if self.devices in (0, ()) or (
            listed and (min(listed) < 0 or len(set(listed)) < len(listed))
        ):
            raise InputError(
                f"trainer.devices={list(listed) if listed else self.devices} cannot be used. Give "
                "at least 1, or a list of distinct GPUs, counted from 0."
            )


@dataclass(frozen=True)
class Components:
    """Objects for Hydra's `instantiate`, by name. A null one is switched off."""

    configs: Mapping[str, Any] = further_settings(
        "The class and arguments of each, as NAME._target_=module.Class and NAME.ARGUMENT=VALUE."
    )

    @property
    def active(self) -> dict[str, Any]:
        return {name: config for name, config in self.configs.items() if config is not None}


@dataclass(frozen=True)
class ModelSettings:
    """What every task that learns says of its model. A task adds the settings of its own."""

    name: str = setting("", "The model's name, which model= sets. It also names its checkpoint.")
    _target_: str | None = setting(
        None, "The model's class, as module.Class. It may lie in the working directory."
    )
    arguments: Mapping[str, Any] = further_settings(
        "Further arguments of that class, as in +model.width=9."
    )

    def __post_init__(self) -> None:
        if not self.name.replace("-", "_").isidentifier():
            raise InputError(f"model.name={self.name} cannot name a file. Use letters and digits.")
        for name in self.arguments if self._target_ is None else ():
            raise unknown_setting(f"model.{name}", self, "model.")
