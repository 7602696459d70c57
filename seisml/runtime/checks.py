"""Checks the settings that name classes or go to Lightning, before any work."""

import pkgutil

from seisml.errors import InputError
from seisml.plugins import accepted, load_subclass, require_arguments
from seisml.runtime.registry import Task
from seisml.schema import leaves
from seisml.stages.network_settings import Network
from seisml.stages.settings import RunSettings
from seisml.training.settings import ModelSettings

_LEARNED_STACK = "seisml.models.learned_stack.LearnedStack"


def check_classes(task: Task, settings: RunSettings, trains: bool = True) -> None:
    """Imports Lightning, which takes seconds, unless the task has no use for it."""
    for group in ("logger", "callbacks"):
        for name, config in getattr(settings, group).active.items():
            if not isinstance(config, dict) or not isinstance(config.get("_target_"), str):
                raise InputError(
                    f"{group}.{name} names no class. Add +{group}.{name}._target_=module.Class."
                )
    learns = task.learns(settings) and settings.needs_lightning
    if learns:
        network = getattr(settings, "network", None)
        if isinstance(network, Network):  # beside the quantizer, which is the `model` of maz
            _check_class(network, "network", _LEARNED_STACK, ("period", "radius", "learning_rate"))
            network = None
        _check_model(task, network or vars(settings)["model"])
    if settings.trainer.arguments or (learns and trains):
        _check_training(settings)


def _check_model(task: Task, model: ModelSettings) -> None:
    is_wiener = model.name == "wiener" and task.model_base.endswith("Equalizer")
    if model._target_ is None and not (is_wiener or isinstance(model, Network)):
        raise InputError(
            f"model={model.name} names no class for task={task.name}. Choose another model, "
            "or set model._target_=module.Class."
        )
    _check_class(model, "model", task.model_base, task.model_arguments)


def _check_class(model: ModelSettings, key: str, base: str, offered: tuple[str, ...]) -> None:
    if model._target_ is not None:
        kind = load_subclass(model._target_, f"{key}._target_", pkgutil.resolve_name(base))
        given = accepted(kind, dict.fromkeys(("seed", *offered)))
        require_arguments(kind, key, model.arguments, given, dict(leaves(model)))


def _check_training(settings: RunSettings) -> None:
    from lightning.pytorch.loggers import Logger
    from lightning.pytorch.plugins.environments import LightningEnvironment

    from seisml.runtime.isolation import isolated
    from seisml.training.trainer import (
        build_callbacks,
        build_trainer,
        quiet_lightning,
        trainer_arguments,
    )

    for name, config in settings.logger.active.items():
        kind = load_subclass(config["_target_"], f"logger.{name}._target_", Logger)
        require_arguments(kind, f"logger.{name}", config, accepted(kind, {"save_dir": None}))
    with isolated(), quiet_lightning():
        trial = {"accelerator": "cpu", "devices": 1, "plugins": LightningEnvironment()}
        callbacks = build_callbacks(settings.callbacks, settings.trainer.patience)
        build_trainer(
            trainer_arguments(settings.trainer) | trial | {"callbacks": callbacks, "logger": False}
        )
